"""Finds what the destination has and the listing lacks: what --delete is to remove.

Only a folder that the listing covers whole loses anything. What the filters protect stays, and so
does every folder that holds it.
"""

import errno
import os
from collections.abc import Iterator
from stat import S_ISDIR, S_ISREG

from vsync_cli.errors import PathError
from vsync_cli.receiving.changes import Deletions, Notes, OldEntry
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.collisions import Collisions
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.databases.recognition import is_database, owner_of_log
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.per_folder import FolderFilters
from vsync_cli.tree.listing import Cover, Folder, Location, folder_order, join, split
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.temp_files import is_temp


class DeletionFinder:
    def __init__(
        self,
        wanted: Wanted,
        destination: Destination,
        probe: Probe,
        rules: Filter,
        collisions: Collisions,
        notes: Notes,
    ) -> None:
        self._listing, self._options = wanted.listing, wanted.options
        self._destination, self._root = destination, destination.root
        self._probe, self._walker, self._rules = probe, probe.walker, rules
        self._collisions, self._notes = collisions, notes
        self._spared = tuple(join(path, b"") for path in destination.spared)
        self._filters = self._read_rules()
        self._may_delete = self._options.ignore_errors or not wanted.is_partial
        self._may_empty_folders = self._options.force or (self._options.delete and self._may_delete)
        self._obstacles = self._obstacles_past_limit = 0
        self._absent: set[bytes] = set()  # listed folders that the destination lacks

    def find(self, already_deleted: int | None = None) -> Deletions:
        """Return the deletions, by the rule files that the destination has now."""
        options = self._options
        is_asked_for = bool(options.delete or self._listing.missing)
        if not (is_asked_for and self._may_delete):
            return Deletions((), self._obstacles_past_limit, is_asked_for)
        self._filters = self._read_rules()
        entries = []
        if options.delete and not self._destination.rename:
            entries = list(self._extraneous())
        if self._listing.missing:
            entries = list(dict.fromkeys([*entries, *self._of_missing_sources()]))
        past_limit = []
        if options.max_delete is not None:
            used = self._obstacles if already_deleted is None else already_deleted
            shown = [at for at, old in enumerate(entries) if old.is_shown]
            past_limit = shown[max(options.max_delete - used, 0) :]
        return Deletions(
            entries[: past_limit[0]] if past_limit else entries,
            len(past_limit) + self._obstacles_past_limit,
            is_asked_for=True,
            is_final=not (options.delete == "after" and (options.filters or options.gitignore)),
        )

    def _read_rules(self) -> FolderFilters:
        of_sender = self._listing.gitignores
        return FolderFilters(self._rules, self._root, self._walker, of_sender=of_sender)

    def _extraneous(self) -> Iterator[OldEntry]:
        self._absent.clear()
        for folder in self._listing.folders.values():
            if not folder.is_whole or self._is_spared(folder.path):
                continue
            try:
                self._filters.inside(folder.path)
                names = self._unlisted(folder)
                found = self._gather(folder.path, names)[0] if names else []
            except OSError as error:
                self._notes.failed(f"cannot delete in {self._root.show(folder.path)}", error)
                continue
            if found and folder.cover is Cover.VACANT:
                self._refuse_empty_source(folder)
            yield from found

    def _of_missing_sources(self) -> Iterator[OldEntry]:
        """Yield what --delete-missing-args removes."""
        for folder, names in _by_folder(self._listing.missing).items():
            try:
                for name in self._left_by_missing(folder, names):
                    location, found = Location(folder, name), self._gather(folder, [name])[0]
                    if self._may_empty_folders or all(each.location == location for each in found):
                        yield from found
                    else:
                        shown = os.fsdecode(location.path)
                        self._notes.notice(f"cannot delete non-empty directory: {shown}")
            except OSError as error:
                self._notes.failed(f"cannot delete in {self._root.show(folder)}", error)

    def _left_by_missing(self, folder: bytes, names: list[bytes]) -> list[bytes]:
        """Return the names that are here, and that no other source gives under any spelling."""
        if not self._walker.find(self._root, join(folder, b".")):
            return []
        listed, rename = self._listing.folders.get(folder), self._destination.rename
        given = set(self._listing.names_in(listed)) if listed else set()
        unlisted = set(self._collisions.unlisted(folder, given))
        return sorted(unlisted.intersection([rename] if rename else names))

    def in_folder(self, path: bytes) -> list[OldEntry]:
        """Return what must go before the folder at `path` can. Raise if any of that may not."""
        self._enter_down_to(path)
        doomed, is_all = self._gather(path, self._open(path), in_doomed_folder=True)
        if not is_all:
            raise OSError(errno.ENOTEMPTY, "A folder is there, and holds what may not be deleted")
        if not self._may_empty_folders and any(each.is_shown for each in doomed):
            why = ", and deletion is off" if self._options.delete else "; --force would delete it"
            raise OSError(errno.ENOTEMPTY, f"A folder is there{why}")
        if any(map(self._leaves_a_backup_behind, doomed)):
            why = "A folder is there, and its backups would stay in it; give --backup-dir"
            raise OSError(errno.ENOTEMPTY, why)
        count, limit = sum(each.is_shown for each in doomed), self._options.max_delete
        if limit is not None and count and self._obstacles + count > limit:
            self._obstacles_past_limit += count
            raise OSError(errno.ENOTEMPTY, "A folder is there, and --max-delete spares it")
        self._obstacles += count
        return doomed

    def _leaves_a_backup_behind(self, old: OldEntry) -> bool:
        if self._destination.backup_dir != b"" or self._options.dry_run or S_ISDIR(old.mode):
            return False
        return old.is_shown and not old.location.name.endswith(self._options.suffix or b"")

    def _enter_down_to(self, path: bytes) -> None:
        names = path.split(b"/")
        for count in range(len(names)):
            folder = self._listing.folders.get(b"/".join(names[:count]))
            if folder and folder.is_whole:
                self._filters.inside(folder.path)

    def _unlisted(self, folder: Folder) -> list[bytes]:
        listing, own = self._listing, self._destination.own_if_of_root
        old = own.folders.get(folder.path)
        is_all_seen = old and (old is folder or old.is_whole) and not old.hides
        if is_all_seen and own.has_names_of(listing, folder):
            return []
        if not old and folder.path and split(folder.path)[0] in self._absent:
            self._absent.add(folder.path)
            return []
        listed = set(listing.names_in(folder))
        if old and is_all_seen:
            if listed.issuperset(own.leaf_names(old)) and listed.issuperset(old.subfolders):
                return []
        else:
            status = self._walker.find(self._root, folder.path)
            if not status or not S_ISDIR(status.st_mode):
                self._absent.add(folder.path)
                return []
        return [
            name for name in self._collisions.unlisted(folder.path, listed) if not is_temp(name)
        ]

    def _open(self, folder: bytes) -> list[bytes]:
        """Return the names in a folder that is to go, even if it is closed to its owner."""
        self._probe.open_up(folder)
        return self._walker.names(self._root, folder)

    def _gather(
        self, top: bytes, names: list[bytes], *, in_doomed_folder: bool = False
    ) -> tuple[list[OldEntry], bool]:
        """Return what may go of these entries and their contents, and whether that is all."""
        found: list[OldEntry] = []
        holding: set[bytes] = set()  # folders in which something stays
        entries = self._unprotected(top, names, in_doomed_folder, holding)
        pending = [(OldEntry(Location.of(top), 0), entries)]
        while pending:
            folder, entries = pending[-1]
            if entry := next(entries, None):
                if S_ISDIR(entry.mode):
                    pending.append((entry, self._within(entry.location.path, holding)))
                else:
                    found.append(entry)
                continue
            pending.pop()
            if pending and folder.location.path in holding:
                holding.add(folder.location.folder)
                name = os.fsdecode(folder.location.path)
                self._notes.notice(f"cannot delete non-empty directory: {name}")
            elif pending:
                found.append(folder)
        return found, top not in holding

    def _within(self, folder: bytes, holding: set[bytes]) -> Iterator[OldEntry]:
        """Return the entries of a folder that is to go. It stays if it cannot be read."""
        try:
            return self._unprotected(folder, self._open(folder), True, holding)
        except OSError as error:
            self._notes.failed(f"cannot delete in {self._root.show(folder)}", error)
            holding.add(folder)
            return iter(())

    def _unprotected(
        self, folder: bytes, names: list[bytes], in_doomed_folder: bool, holding: set[bytes]
    ) -> Iterator[OldEntry]:
        """Return the entries that may go, in rsync's order.

        If any entry must stay, add `folder` to `holding`.
        """
        entries = []
        for name in names:
            path = join(folder, name)
            if not (status := self._walker.find(self._root, path)):
                continue
            location = Location(folder, name)
            if is_temp(name) and self._probe.is_in_use_by_a_run(location):
                self._notes.warn(f"{self._root.show(folder)} stays: another run is writing in it.")
                holding.add(folder)
            elif not is_temp(name) and self._is_protected(path, status, in_doomed_folder):
                holding.add(folder)
            else:
                size = status.st_size if S_ISREG(status.st_mode) else 0
                inode = identity(status) if size and status.st_nlink > 1 else None
                entries.append(OldEntry(location, status.st_mode, size, inode, not is_temp(name)))
        return iter(sorted(entries, key=_order, reverse=True))

    def _is_protected(self, path: bytes, status: os.stat_result, in_doomed_folder: bool) -> bool:
        folder, is_folder = split(path)[0], S_ISDIR(status.st_mode)
        if self._filters.inside(folder).excludes(path, is_folder, doomed=in_doomed_folder):
            return True
        if is_folder and self._options.one_file_system:
            return status.st_dev != self._walker.status(self._root, folder).st_dev
        return self._is_spared(path) or (self._options.sqlite and self._is_needed_log(path))

    def _is_needed_log(self, path: bytes) -> bool:
        """Whether this is the log of a database that is not deleted."""
        owner = owner_of_log(path)
        if not (owner and is_database(self._walker, self._root, owner)):
            return False
        folder, name = split(owner)
        listed = self._listing.folders.get(folder)
        is_listed = listed and name in self._listing.leaf_names(listed)
        return is_listed or self._is_protected(owner, self._walker.status(self._root, owner), False)

    def _is_spared(self, path: bytes) -> bool:
        return (path + b"/").startswith(self._spared)

    def _refuse_empty_source(self, folder: Folder) -> None:
        if not self._options.allow_empty_source and self._options.files_from is None:
            raise PathError(
                f"the source is empty, so --delete would empty {self._root.show(folder.path)}. "
                "Is a disk not mounted?\nGive --allow-empty-source if that is what you want."
            )


def _by_folder(paths: list[bytes]) -> dict[bytes, list[bytes]]:
    names: dict[bytes, list[bytes]] = {}
    for folder, name in map(split, paths):
        names.setdefault(folder, []).append(name)
    return names


def _order(entry: OldEntry) -> tuple[bool, bytes]:
    name = entry.location.name
    return (True, folder_order(name)) if S_ISDIR(entry.mode) else (False, name)
