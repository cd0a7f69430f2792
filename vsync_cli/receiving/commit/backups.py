"""--backup: an entry that is replaced or deleted is kept, under a suffix or in another folder.

An entry gets its backup's name before it loses its own. If the backup fails, the entry stays as it
is. A backup takes the place of an earlier run's backup, but never of a listed entry or of a backup
that this run made.
"""

import errno
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from stat import S_IMODE, S_IRWXU, S_ISDIR

from vsync_cli.limits import reason
from vsync_cli.receiving.changes import Notes
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Cover, Location, join, split
from vsync_cli.tree.read.devices import is_device
from vsync_cli.tree.read.digests import NO_DIGEST, digest_file
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.temp_files import is_temp, stem_of, temp_stem
from vsync_cli.tree.walk import folders_above
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.entry_copy import copy_device, copy_entry
from vsync_cli.tree.write.run_locks import Locks

_Copier = Callable[[Disk, Location, Location], None]


class Backups:
    def __init__(self, wanted: Wanted, top: bytes, disk: Disk, locks: Locks, notes: Notes) -> None:
        """Take `top` as the path of --backup-dir below the root, or empty without that option."""
        self._wanted, self._listing, self._options = wanted, wanted.listing, wanted.options
        self._disk, self._root, self._walker = disk, disk.root, disk.walker
        self._locks, self._notes = locks, notes
        self._top, self._suffix = top, wanted.options.suffix or b""
        self._kept: set[Location] = set()  # the entries that this run has backed up
        self._made: set[Location] = set()  # the backups that this run has made
        self._folders: set[bytes] = {b""}  # folders that hold those backups, at any depth
        self._listed_in = cache(self._read_listed)
        self._temps_in = cache(self._read_temps)
        self.frees_space = False  # whether backups go to another disk
        with suppress(OSError):
            devices = {self._status(path).st_dev for path in (b"", self._top.partition(b"/")[0])}
            self.frees_space = len(devices) > 1

    def has_made(self, location: Location) -> bool:
        return location in self._made

    def replace(self, location: Location, temp: Location) -> None:
        """Back up the entry at `location` and rename `temp` to it. The name is never empty."""
        if self._lacks_backup(location):
            backup = self._prepare(location)
            try:
                link = self._disk.make_hard_link(location, self._root, location)
            except OSError:  # as on a disk that has no hard links
                self._move_aside_for(location, temp, backup)
                return
            try:
                self._rename_or_copy(link, backup)
            finally:
                self._disk.discard(link)
            self._note(location, backup)
        self._disk.rename(temp, location)

    def relink(self, location: Location, temp: Location) -> None:
        """Do as `replace` for a new hard link. If no version is lost, an older backup stays."""
        folder = join(self._top, location.folder).rstrip(b"/")
        has_backup = self._find(Location(folder, location.name + self._suffix))
        if has_backup and self._digest(location) == self._digest(temp) != NO_DIGEST:
            self._disk.rename(temp, location)
        else:
            self.replace(location, temp)

    def move(self, location: Location) -> None:
        """Rename an entry to its backup. Across disks, the entry is still there afterwards."""
        if self._lacks_backup(location):
            self._rename_or_copy(location, backup := self._prepare(location))
            self._note(location, backup)

    def copy(self, location: Location, copier: _Copier = copy_entry) -> None:
        """Back up the contents of a file or a device that is to be changed where it is."""
        if self._lacks_backup(location):
            copy = copy_device if is_device(self._status(location.path).st_mode) else copier
            self._copy(location, backup := self._prepare(location), copy)
            self._note(location, backup)

    def remove(self, location: Location, *, is_folder: bool) -> bool:
        """Back up and remove an entry. Return False for a folder that stays to hold backups."""
        if is_folder and location.path in self._folders:
            self._notes.notice(f"cannot delete non-empty directory: {os.fsdecode(location.path)}")
            return False
        if location not in self._made:  # a new backup there has replaced the old entry already
            if not is_folder and self._is_worth_keeping(location):
                self.move(location)
            self._disk.remove(location, is_folder=is_folder)
        return True

    def _is_worth_keeping(self, deleted: Location) -> bool:
        """Whether a deleted entry gets a backup. Earlier backups and temporary files do not."""
        is_backup = not self._top and deleted.name.endswith(self._suffix)
        return not (is_backup or is_temp(deleted.name))

    def _lacks_backup(self, location: Location) -> bool:
        earlier = self._notes.earlier_backup(location.path)
        is_kept = location in self._kept or (earlier and self._find(Location.of(earlier)))
        status = None if is_kept else self._find(location)
        return bool(status and not S_ISDIR(status.st_mode))

    def _move_aside_for(self, location: Location, temp: Location, backup: Location) -> None:
        was_renamed = self._rename_or_copy(location, backup)
        try:
            self._note(location, backup)
            self._disk.rename(temp, location)
        except BaseException:
            if was_renamed and not self._find(location):
                self._disk.rename(backup, location)
                self._kept.discard(location)
                self._made.discard(backup)
            raise

    def _rename_or_copy(self, source: Location, backup: Location) -> bool:
        """Give `source` the backup's name. Return False if that took a copy."""
        try:
            self._disk.rename(source, backup)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise _explained(error, self._root.show(backup.path)) from None
            self._copy(source, backup)
            return False
        return True

    def _copy(self, source: Location, backup: Location, copy: _Copier = copy_entry) -> None:
        for temp in self._temps_in(backup.folder):  # a killed run may have left half a copy
            if stem_of(temp.name) == temp_stem(backup.name) and not self._locks.is_live(temp):
                self._disk.discard(temp)
        try:
            copy(self._disk, source, backup)
        except OSError as error:
            raise _explained(error, self._root.show(backup.path)) from None

    def _note(self, location: Location, backup: Location) -> None:
        if self._options.fsync:
            self._disk.sync_folder(backup.folder)
        self._kept.add(location)
        self._notes.note_backup(location.path, backup.path)
        self._made.add(backup)
        options = self._options
        shown = os.path.join(options.backup_dir or b"", location.path + self._suffix)
        names = map(os.fsdecode, (location.path, shown))
        self._notes.mention("backup", "backed up {} to {}".format(*names))

    def _prepare(self, location: Location) -> Location:
        """Return the name for an entry's backup, in a folder that now exists."""
        folder = join(self._top, location.folder).rstrip(b"/")
        backup = Location(folder, location.name + self._suffix)
        try:
            self._make_folders(folder)
            while self._is_taken(backup):
                backup = Location(folder, backup.name + (self._suffix or b"~"))
            if self._is_folder(backup):
                self._disk.remove_temp(backup)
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
        status = self._status(folder.path)
        above = folders_above(self._walker.folder(self._root, b""))
        holders = [self._status(b""), *map(os.fstat, above)]
        return any(os.path.samestat(status, holder) for holder in holders)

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
        """Make a folder for backups. Below --backup-dir it gets its original's attributes."""
        disk, top = self._disk, self._top + b"/"
        if not location.path.startswith(top):
            disk.make_folder(location, 0o777)
        elif location in self._made:
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        else:
            model = self._folder_attributes(location.path.removeprefix(top))
            disk.remove(location)  # an earlier backup of another kind
            disk.make_folder(location, S_IRWXU)
            with suppress(OSError):
                disk.set_attributes(location, model)
        if self._options.fsync:
            disk.sync_folder(location.folder)

    def _folder_attributes(self, path: bytes) -> Attributes:
        """Return the attributes that a folder of the destination has once the run is over."""
        status, folder = self._status(path), self._listing.folders.get(path)
        if folder and folder.cover is not Cover.BARE:
            due = self._wanted.attributes(folder.start)
        else:
            due = self._like_folder(path, status)
        mode = self._disk.unlocked.get(path, S_IMODE(status.st_mode))
        return due._replace(mode=mode if due.mode is None else due.mode, time=None)

    def _like_folder(self, path: bytes, status: os.stat_result) -> Attributes:
        """Return what the run would set on a copy of an unlisted folder, except its time."""
        extended, options = self._wanted.extended, self._options
        place = self._walker.locate(self._root, path)
        extend = extended.copier(*place, status.st_mode) if extended else None
        return Attributes(
            user=status.st_uid if options.owner else -1,
            group=status.st_gid if options.group else -1,
            extend=extend,
        )

    def _read_listed(self, path: bytes) -> set[bytes]:
        folder = self._listing.folders.get(path)
        return set(self._listing.names_in(folder)) if folder else set()

    def _read_temps(self, folder: bytes) -> list[Location]:
        with suppress(OSError):
            names = self._walker.names(self._root, folder)
            temps = (Location(folder, name) for name in names if is_temp(name))
            return [temp for temp in temps if temp not in self._disk.temps]
        return []

    def _digest(self, location: Location) -> bytes:
        size = self._status(location.path).st_size
        return digest_file(self._walker, File(self._root, location, size))

    def _is_folder(self, location: Location) -> bool:
        status = self._find(location)
        return bool(status and S_ISDIR(status.st_mode))

    def _find(self, location: Location) -> os.stat_result | None:
        return self._walker.find(self._root, location.path)

    def _status(self, path: bytes) -> os.stat_result:
        return self._walker.status(self._root, path)


def _explained(error: OSError, backup: str) -> OSError:
    return OSError(error.errno, f"{reason(error)}, for its backup {backup}")
