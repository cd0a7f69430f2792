"""--sqlite: the guard's way to replace or back up a database, and to deal with its logs.

A log beside a file is applied to whatever has that file's name when it is next opened. So an old
database is first replaced by a whole copy of itself, to which its logs add nothing. Only then do
the logs go, and after them the copy. Wherever a run stops, the database is wholly old or new.

A database that a program has open is not replaced, but overwritten through SQLite.
"""

import errno
import os
from typing import TYPE_CHECKING

from vsync_cli.limits import reason
from vsync_cli.receiving.changes import Change, Notes
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.databases import through_sqlite
from vsync_cli.tree.databases.locks import Locked, is_open
from vsync_cli.tree.databases.recognition import (
    LOG_SUFFIXES,
    SHM,
    active_log,
    is_database,
    owner_of_log,
)
from vsync_cli.tree.databases.snapshots import snapshot
from vsync_cli.tree.listing import Location, join
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.entry_copy import copy_entry

if TYPE_CHECKING:
    from vsync_cli.receiving.commit.backups import Backups


class Databases:
    def __init__(
        self, wanted: Wanted, real_path: bytes, disk: Disk, backups: "Backups | None", notes: Notes
    ) -> None:
        """`real_path` is that of the root. SQLite opens files only by their paths."""
        self._wanted, self._real_path, self._backups = wanted, real_path, backups
        self._disk, self._root, self._walker, self._notes = disk, disk.root, disk.walker, notes

    def is_database(self, location: Location) -> bool:
        return is_database(self._walker, self._root, location.path)

    def update_or_make_way(self, change: Change, temp: Location) -> bool:
        """Return True if the change is made. Otherwise `temp` may now be renamed into place."""
        location, is_old = change.location, self.is_database(change.location)
        if not (is_old or self.is_database(temp)):
            return False
        logs = self._logs(location)
        if is_old and self._update_if_open(change, temp):
            return True
        self._remove_logs(location, logs)
        return False

    def make_whole(self, location: Location) -> None:
        """Before a database or its log is backed up, put what the log holds into the database."""
        owner = Location(location.folder, owner_of_log(location.name) or location.name)
        for database in filter(self.is_database, {location, owner}):
            self._remove_logs(database, self._logs(database))

    def _logs(self, database: Location) -> list[Location]:
        """Return the logs that are there. A file that the source has is not one."""
        names = (Location(database.folder, database.name + suffix) for suffix in LOG_SUFFIXES)
        logs = [log for log in names if self._exists(log)]
        listing = self._wanted.listing
        folder = listing.folders.get(database.folder) if logs else None
        listed = listing.names_in(folder) if folder else ()
        return [log for log in logs if log.name not in listed]

    def _exists(self, location: Location) -> bool:
        try:
            return self._walker.find(self._root, location.path) is not None
        except OSError as error:
            if error.errno != errno.ENAMETOOLONG:
                raise
            return False

    def _remove_logs(self, database: Location, logs: list[Location]) -> None:
        """Under --backup, logs that SQLite cannot make sense of are kept as they are."""
        is_needless = not logs or not active_log(self._walker, self._root, database.path)
        if not is_needless and self.is_database(database):
            try:
                self._copy_whole(self._disk, database, database)
                is_needless = True
            except OSError as error:
                if error.errno != errno.EIO:
                    raise
        for log in logs:
            if self._backups and not is_needless:
                self._backups.move(log)
            self._disk.remove(log)
        if logs and self._wanted.options.fsync:
            self._disk.sync_folder(database.folder)

    def _copy_whole(self, disk: Disk, database: Location, location: Location) -> None:
        copy = snapshot(self._walker, self._root, database.path, self._real(database))
        try:
            copy_entry(disk, database, location, contents=copy)
        finally:
            os.close(copy)

    def _update_if_open(self, change: Change, temp: Location) -> bool:
        """Where nothing tells whether it is open, SQLite is tried first, as that is always safe."""
        location = change.location
        in_use = is_open(self._walker, self._root, location.path)
        if in_use and self.is_database(temp) and is_open(self._walker, self._root, temp.path):
            in_use = None  # as on NFS, where every file seems to be
        if in_use is False:
            return False
        try:
            self._overwrite(change, temp)
        except OSError as error:
            is_shared = self._exists(Location(location.folder, location.name + SHM))
            if not (in_use or is_shared or isinstance(error, Locked)):
                return False
            why = f"It is a database that a program has open. {reason(error)}"
            raise OSError(errno.EBUSY, why) from None
        self._disk.remove_temp(temp)
        try:
            attributes = self._wanted.fresh_attributes(change.entry, change.old_mode)
            self._disk.set_attributes(location, attributes)
        except OSError as error:
            self._notes.failed(
                f"cannot set the attributes of {self._root.show(location.path)}", error
            )
        return True

    def _overwrite(self, change: Change, temp: Location) -> None:
        if self._walker.status(self._root, change.location.path).st_nlink > 1:
            raise OSError(errno.EMLINK, "Its hard links would change with it")
        if not self.is_database(temp):
            raise OSError(errno.EINVAL, "Its source is not a database")
        if self._backups and change.needs_backup:
            self._backups.copy(change.location, self._copy_whole)
        through_sqlite.overwrite(self._real(change.location), self._real(temp))

    def _real(self, location: Location) -> bytes:
        path = os.path.realpath(join(self._real_path, location.path))
        if not os.path.samestat(os.lstat(path), self._walker.status(self._root, location.path)):
            raise OSError(errno.EAGAIN, "It changed during the run")
        return path
