"""--backup: an entry that is replaced or deleted is kept, under a suffix or in another folder.

It has its backup's name before it loses its own, and if it cannot have that it stays as it is.
A backup takes the place of an earlier run's, but never of a listed entry or of one of this run's.
"""

import errno
import os
from contextlib import suppress
from functools import cache
from stat import S_IMODE, S_IRWXU, S_ISDIR

from vsync_cli.errors import UsageError
from vsync_cli.limits import reason
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.destination import side_folder
from vsync_cli.receiving.disposal import Disposal
from vsync_cli.receiving.steps import Step
from vsync_cli.receiving.wanted_attributes import WantedAttributes
from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.disk_operations import Changes
from vsync_cli.tree.entry_copy import copy_entry
from vsync_cli.tree.listing import Cover, Listing, Location, join, split
from vsync_cli.tree.run_locks import Locks
from vsync_cli.tree.temp_files import is_temp, stem_of, temp_stem


class Backups(Disposal):
    wants_old_files = True

    def __init__(
        self,
        session: Session,
        changes: Changes,
        locks: Locks,
        listing: Listing,
        wanted: WantedAttributes,
    ) -> None:
        super().__init__(changes)
        options, self._root, self._walker = session.options, changes.root, changes.walker
        self._session, self._locks, self._listing, self._wanted = session, locks, listing, wanted
        self._top = side_folder(session, self._root, "--backup-dir", options.backup_dir or b".")
        self._suffix = options.suffix or b""
        if not (self._top or self._suffix):
            raise UsageError("--backup-dir is the destination itself, so it needs a --suffix.")
        self._kept: set[Location] = set()  # the entries that this run has backed up
        self._made: set[Location] = set()  # and their backups
        self._folders: set[bytes] = {b""}  # those that hold them, at any depth
        self._listed_in = cache(self._read_listed)
        self._temps_in = cache(self._read_temps)
        self.frees_space = False
        with suppress(OSError):
            devices = {self._status(path).st_dev for path in (b"", self._top.partition(b"/")[0])}
            self.frees_space = len(devices) > 1

    def replace(self, step: Step, temp: Location) -> None:
        if not self._is_another_version(step):
            super().replace(step, temp)
            return
        backup = self._prepare(step.location)
        try:
            link = self._changes.make_hard_link(step.location, self._root, step.location)
        except OSError:  # as on a disk that has no hard links
            self._move_aside_for(step, temp, backup)
            return
        try:
            self._send(link, backup)
        finally:
            self._changes.discard(link)
        self._note(step.location, backup)
        super().replace(step, temp)

    def withdraw(self, step: Step) -> None:
        if self._is_another_version(step):
            self._move(step.location)
        self._changes.remove(step.location)

    def copy_before_overwriting(self, step: Step) -> None:
        """For a file that is to be changed where it is."""
        if self._is_another_version(step):
            self._copy(step.location, backup := self._prepare(step.location))
            self._note(step.location, backup)

    def remove(self, location: Location, *, is_folder: bool = False) -> bool:
        if is_folder and location.path in self._folders:
            name = os.fsdecode(location.path)
            self._session.journal.notice(f"cannot delete non-empty directory: {name}")
            return False
        if location in self._made:  # what had this name has gone already
            return True
        if not is_folder and self._is_worth_keeping(location) and self._find(location):
            self._move(location)
        return super().remove(location, is_folder=is_folder)

    def spares(self, path: bytes) -> bool:
        is_within = self._top and (path + b"/").startswith(self._top + b"/")
        return bool(is_within) or Location.of(path) in self._made

    def lingers(self, location: Location) -> bool:
        return not (self._top or self._session.options.dry_run) and self._is_worth_keeping(location)

    def _is_worth_keeping(self, doomed: Location) -> bool:
        """An earlier backup that is deleted is not backed up in its turn."""
        is_backup = not self._top and doomed.name.endswith(self._suffix)
        return not (is_backup or is_temp(doomed.name) or doomed in self._kept)

    def _is_another_version(self, step: Step) -> bool:
        """Not so if the entry is only made anew, or linked, with the contents that it has."""
        if step.old_mode is None or step.code.startswith(".") or step.location in self._kept:
            return False
        if not (status := self._find(step.location)) or S_ISDIR(status.st_mode):
            return False
        return bool(step.code) or not self._wanted.passes_quick_check(step.index, status)

    def _move(self, location: Location) -> None:
        """Across disks, the entry is still there afterwards."""
        self._send(location, backup := self._prepare(location))
        self._note(location, backup)

    def _move_aside_for(self, step: Step, temp: Location, backup: Location) -> None:
        was_renamed = self._send(step.location, backup)
        try:
            self._note(step.location, backup)
            super().replace(step, temp)
        except BaseException:
            if was_renamed and not self._find(step.location):
                self._changes.rename(backup, step.location)
                self._kept.discard(step.location)
                self._made.discard(backup)
            raise

    def _send(self, source: Location, backup: Location) -> bool:
        """Says whether a rename did it."""
        try:
            self._changes.rename(source, backup)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise _explained(error, self._root.show(backup.path)) from None
            self._copy(source, backup)
            return False
        return True

    def _copy(self, source: Location, backup: Location) -> None:
        for temp in self._temps_in(backup.folder):  # a killed run may have left half a copy
            if stem_of(temp.name) == temp_stem(backup.name) and not self._locks.is_live(temp):
                self._changes.discard(temp)
        try:
            copy_entry(self._changes, source, backup)
        except OSError as error:
            raise _explained(error, self._root.show(backup.path)) from None

    def _note(self, location: Location, backup: Location) -> None:
        if self._session.options.fsync:
            self._changes.sync_folder(backup.folder)
        self._kept.add(location)
        self._made.add(backup)
        options = self._session.options
        shown = os.path.join(options.backup_dir or b"", location.path + self._suffix)
        names = map(os.fsdecode, (location.path, shown))
        self._session.journal.mention("backup", "backed up {} to {}".format(*names))

    def _prepare(self, location: Location) -> Location:
        """The name for an entry's backup, in a folder that now exists."""
        folder = join(self._top, location.folder).rstrip(b"/")
        backup = Location(folder, location.name + self._suffix)
        try:
            self._make_folders(folder)
            while self._is_taken(backup):
                backup = Location(folder, backup.name + (self._suffix or b"~"))
            if self._is_folder(backup):
                self._changes.remove_temp(backup)
        except OSError as error:
            raise _explained(error, self._root.show(backup.path)) from None
        return backup

    def _is_taken(self, backup: Location) -> bool:
        if backup in self._made or backup.path in self._folders:
            return True
        if backup.name in self._listed_in(backup.folder):
            return True
        return self._is_folder(backup) and (not self._top or self._holds_destination(backup))

    def _holds_destination(self, folder: Location) -> bool:
        access = self._session.access
        inner, outer = access.real(self._root, b""), access.real(self._root, folder.path)
        return (inner + b"/").startswith(outer + b"/")

    def _make_folders(self, folder: bytes) -> None:
        missing = []
        while folder not in self._folders:
            missing.append(folder)
            folder = split(folder)[0]
        for location in map(Location.of, reversed(missing)):
            if self._top and not self._is_folder(location):
                self._make_folder(location)
            self._folders.add(location.path)

    def _make_folder(self, location: Location) -> None:
        """Below --backup-dir, it is like the folder that it stands for."""
        changes, top = self._changes, self._top + b"/"
        if not location.path.startswith(top):
            changes.make_folder(location, 0o777)
        elif location in self._made:
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        else:
            model = self._folder_attributes(location.path.removeprefix(top))
            changes.remove(location)  # an earlier backup of another kind
            changes.make_folder(location, S_IRWXU)
            with suppress(OSError):
                changes.set_attributes(location, model)
        if self._session.options.fsync:
            changes.sync_folder(location.folder)

    def _folder_attributes(self, path: bytes) -> Attributes:
        """Those that a folder of the destination has once the run is over."""
        status, folder = self._status(path), self._listing.folders.get(path)
        if folder and folder.cover is not Cover.BARE:
            due = self._wanted.attributes(folder.start)
        else:
            due = self._wanted.like_folder(self._root, path)
        mode = self._changes.unlocked.get(path, S_IMODE(status.st_mode))
        return due._replace(mode=mode if due.mode is None else due.mode, time=None)

    def _read_listed(self, path: bytes) -> set[bytes]:
        folder = self._listing.folders.get(path)
        return {*self._listing.leaf_names(folder), *folder.subfolders} if folder else set()

    def _read_temps(self, folder: bytes) -> list[Location]:
        with suppress(OSError):
            temps = (
                Location(folder, n) for n in self._walker.names(self._root, folder) if is_temp(n)
            )
            return [temp for temp in temps if temp not in self._changes.temps]
        return []

    def _is_folder(self, location: Location) -> bool:
        status = self._find(location)
        return bool(status and S_ISDIR(status.st_mode))

    def _find(self, location: Location) -> os.stat_result | None:
        return self._walker.find(self._root, location.path)

    def _status(self, path: bytes) -> os.stat_result:
        return self._walker.status(self._root, path)


def _explained(error: OSError, backup: str) -> OSError:
    return OSError(error.errno, f"{reason(error)}, for its backup {backup}")
