"""Finds what the destination has and the listing lacks: what --delete is to remove.

Only a folder that the listing covers whole loses anything. What the filters protect stays, and so
does every folder that holds it.
"""

import errno
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from stat import S_IRUSR, S_ISDIR, S_ISREG, S_IXUSR
from typing import NamedTuple

from vsync_cli.errors import PathError
from vsync_cli.receiving.context import Context
from vsync_cli.tree.filters.per_folder import FolderFilters
from vsync_cli.tree.listing import Cover, Folder, Location, folder_order, join, split
from vsync_cli.tree.listing_builder import identity
from vsync_cli.tree.temp_files import is_temp


class Doomed(NamedTuple):
    location: Location
    mode: int
    size: int = 0  # of a file's contents
    inode: tuple[int, int] | None = None  # of a file that has other names
    is_shown: bool = True  # a temporary file is not, nor a file that gives way to another kind


class Extraneous:
    """Nothing at or below the paths in `spared` is, such as a source within the destination."""

    def __init__(self, context: Context, spared: Sequence[bytes]) -> None:
        self.entries: list[Doomed] = []  # each folder after what it holds
        self._context, self._options, self._journal = context, context.options, context.journal
        self._listing, self._walker = context.listing, context.walker
        self._root, self._spared = context.root, tuple(join(path, b"") for path in spared)
        self._filters = self._read_rules()
        self._names: Counter[tuple[int, int] | None] = Counter()
        self._in_the_way = 0

    @property
    def is_asked_for(self) -> bool:
        return bool(self._options.delete or self._listing.missing)

    @property
    def may_delete(self) -> bool:
        return self.is_asked_for and (self._options.ignore_errors or not self._journal.is_partial)

    @property
    def _may_empty_folders(self) -> bool:
        return self._options.force or (bool(self._options.delete) and self.may_delete)

    @property
    def rules_may_change(self) -> bool:
        options = self._options
        return options.delete == "after" and bool(options.filters or options.gitignore)

    def _read_rules(self) -> FolderFilters:
        return FolderFilters(
            self._context.session.filter_for(self._root, "receiver"), self._root, self._walker
        )

    def find(self) -> None:
        self._filters, self.entries = self._read_rules(), []
        doomed = self.entries
        for folder in self._listing.folders.values() if self._options.delete else ():
            if (
                not folder.is_whole
                or self._context.destination.rename
                or self._is_spared(folder.path)
            ):
                continue
            try:
                self._filters.inside(folder.path)
                names = self._unlisted(folder)
                found = self._gather(folder.path, names)[0] if names else []
            except OSError as error:
                self._journal.failed(f"cannot delete in {self._root.show(folder.path)}", error)
                continue
            if found and folder.cover is Cover.VACANT:
                self._refuse_empty_source(folder)
            doomed += found
        if self._listing.missing:
            doomed[:] = dict.fromkeys([*doomed, *self._of_missing_sources()])
        self._names = Counter(entry.inode for entry in doomed if entry.inode)

    def _of_missing_sources(self) -> Iterator[Doomed]:
        """What --delete-missing-args removes."""
        for folder, names in _by_folder(self._listing.missing).items():
            try:
                for name in self._left_by_missing(folder, names):
                    location, found = Location(folder, name), self._gather(folder, [name])[0]
                    if self._may_empty_folders or all(each.location == location for each in found):
                        yield from found
                    else:
                        shown = os.fsdecode(location.path)
                        self._journal.notice(f"cannot delete non-empty directory: {shown}")
            except OSError as error:
                self._journal.failed(f"cannot delete in {self._root.show(folder)}", error)

    def _left_by_missing(self, folder: bytes, names: list[bytes]) -> list[bytes]:
        """Those that are here, and that no other source gives under any spelling."""
        if not self._walker.find(self._root, join(folder, b".")):
            return []
        listed, rename = self._listing.folders.get(folder), self._context.destination.rename
        given = {*self._listing.leaf_names(listed), *listed.subfolders} if listed else set()
        unlisted = set(self._context.collisions.unlisted(folder, given))
        return sorted(unlisted.intersection([rename] if rename else names))

    def within_limit(self) -> list[Doomed]:
        """What --max-delete lets go, beside what is in another entry's way."""
        limit = self._options.max_delete
        return self.entries if limit is None else self.entries[: max(limit - self._in_the_way, 0)]

    def names_of(self, entry: Doomed) -> int:
        """How many of a file's names are extraneous."""
        return self._names[entry.inode] or 1

    def in_folder(self, path: bytes) -> list[Doomed]:
        """What must go before the folder at `path` can. Raises if any of that may not."""
        self._enter_down_to(path)
        doomed, is_all = self._gather(path, self._open(path), doomed=True)
        if not is_all:
            raise OSError(errno.ENOTEMPTY, "A folder is there, and holds what may not be deleted")
        if not self._may_empty_folders and any(each.is_shown for each in doomed):
            why = ", and deletion is off" if self._options.delete else "; --force would delete it"
            raise OSError(errno.ENOTEMPTY, f"A folder is there{why}")
        lingers = self._context.disposal.lingers
        if any(lingers(each.location) for each in doomed if not S_ISDIR(each.mode)):
            why = "A folder is there, and its backups would stay in it; give --backup-dir"
            raise OSError(errno.ENOTEMPTY, why)
        self._in_the_way += len(doomed)
        return doomed

    def _enter_down_to(self, path: bytes) -> None:
        names = path.split(b"/")
        for count in range(len(names)):
            folder = self._listing.folders.get(b"/".join(names[:count]))
            if folder and folder.is_whole:
                self._filters.inside(folder.path)

    def _unlisted(self, folder: Folder) -> list[bytes]:
        listing, own = self._listing, self._context.own
        old = own.folders.get(folder.path) if self._context.own_is_destination else None
        if old is folder and not folder.hides:
            return []
        listed = {*listing.leaf_names(folder), *folder.subfolders}
        if old and old.is_whole and not old.hides:
            if listed.issuperset(own.leaf_names(old)) and listed.issuperset(old.subfolders):
                return []
        else:
            status = self._walker.find(self._root, folder.path)
            if not status or not S_ISDIR(status.st_mode):
                return []
        return [
            name
            for name in self._context.collisions.unlisted(folder.path, listed)
            if not is_temp(name)
        ]

    def _open(self, folder: bytes) -> list[bytes]:
        """The names in a doomed folder, which may be one of ours that is closed to us."""
        if not self._options.dry_run:
            self._context.changes.unlock(folder, S_IRUSR | S_IXUSR)
        return self._walker.names(self._root, folder)

    def _gather(
        self, top: bytes, names: list[bytes], *, doomed: bool = False
    ) -> tuple[list[Doomed], bool]:
        """These entries of a folder with all that they hold, and whether none is protected."""
        found: list[Doomed] = []
        holding: set[bytes] = set()  # folders in which something stays
        pending = [(Doomed(Location.of(top), 0), self._unprotected(top, names, doomed, holding))]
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
                self._journal.notice(f"cannot delete non-empty directory: {name}")
            elif pending:
                found.append(folder)
        return found, top not in holding

    def _within(self, folder: bytes, holding: set[bytes]) -> Iterator[Doomed]:
        """The entries of a doomed folder. One that cannot be read stays, and the rest go on."""
        try:
            return self._unprotected(folder, self._open(folder), True, holding)
        except OSError as error:
            self._journal.failed(f"cannot delete in {self._root.show(folder)}", error)
            holding.add(folder)
            return iter(())

    def _unprotected(
        self, folder: bytes, names: list[bytes], doomed: bool, holding: set[bytes]
    ) -> Iterator[Doomed]:
        """In rsync's order. Adds the folder to `holding` if any of the names is to stay."""
        entries = []
        for name in names:
            path = join(folder, name)
            if not (status := self._walker.find(self._root, path)):
                continue
            location = Location(folder, name)
            if is_temp(name) and self._context.locks.is_live(location):
                self._journal.warn(
                    f"{self._root.show(folder)} stays: another run is writing in it."
                )
                holding.add(folder)
            elif not is_temp(name) and self._is_protected(path, status, doomed):
                holding.add(folder)
            else:
                size = status.st_size if S_ISREG(status.st_mode) else 0
                inode = identity(status) if size and status.st_nlink > 1 else None
                entries.append(Doomed(location, status.st_mode, size, inode, not is_temp(name)))
        return iter(sorted(entries, key=_order, reverse=True))

    def _is_protected(self, path: bytes, status: os.stat_result, doomed: bool) -> bool:
        folder, is_folder = split(path)[0], S_ISDIR(status.st_mode)
        if self._filters.inside(folder).excludes(path, is_folder, doomed=doomed):
            return True
        if is_folder and self._options.one_file_system:
            return status.st_dev != self._walker.status(self._root, folder).st_dev
        return self._is_spared(path)

    def _is_spared(self, path: bytes) -> bool:
        return (path + b"/").startswith(self._spared) or self._context.disposal.spares(path)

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


def _order(entry: Doomed) -> tuple[bool, bytes]:
    name = entry.location.name
    return (True, folder_order(name)) if S_ISDIR(entry.mode) else (False, name)
