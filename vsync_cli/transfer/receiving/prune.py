"""Finds what --delete removes, and removes it.

Only a folder that the listing covers whole loses anything. What the filters protect stays, and so
does every folder that holds it.
"""

import errno
import os
from collections.abc import Iterator, Sequence
from stat import S_ISDIR
from typing import NamedTuple

from vsync_cli.errors import PathError
from vsync_cli.transfer.receiving.site import Site
from vsync_cli.transfer.report import DELETE_LIMIT
from vsync_cli.tree.listing import Cover, Folder, folder_order, join, split
from vsync_cli.tree.parts import is_part
from vsync_cli.tree.scopes import Scopes


class Doomed(NamedTuple):
    path: bytes
    mode: int


class Pruner:
    """`spared` are the paths of sources that lie within the destination."""

    def __init__(self, site: Site, spared: Sequence[bytes]) -> None:
        self._site, self._options, self._journal = site, site.session.options, site.session.journal
        self._received, self._walker = site.received, site.walker
        self._root, self._spared = site.destination.root, tuple(path + b"/" for path in spared)
        self._scopes = self._read_rules()
        self._past_limit = 0
        self.respellings: list[tuple[bytes, bytes]] = []  # one entry, on a disk blind to case

    def _read_rules(self) -> Scopes:
        return Scopes(
            self._site.session.filter_for(self._root, "receiver"), self._root, self._walker
        )

    def extraneous(self) -> list[Doomed]:
        """All that the listing lacks, with each folder after what it holds."""
        self._scopes, self.respellings = self._read_rules(), []
        doomed: list[Doomed] = []
        for folder in self._received.listing.folders.values():
            if not folder.is_whole or self._site.destination.rename or self._is_spared(folder.path):
                continue
            try:
                self._scopes.inside(folder.path)
                names = self._unlisted(folder)
                found = self._gather(folder.path, names)[0] if names else []
            except OSError as error:
                self._journal.failed(f"cannot delete in {self._root.show(folder.path)}", error)
                continue
            if found and folder.cover is Cover.VACANT:
                self._refuse_empty_source(folder)
            doomed += found
        return doomed

    def contents(self, path: bytes) -> list[Doomed]:
        """What must go before the folder at `path` can. Raises if any of that may not."""
        self._enter_down_to(path)
        doomed, is_all = self._gather(path, self._walker.names(self._root, path), doomed=True)
        if not is_all:
            raise OSError(errno.ENOTEMPTY, "A folder is there, and holds what may not be deleted")
        may_delete = self._options.force or (self._options.delete and not self._received.is_partial)
        if not may_delete and not all(is_part(split(entry.path)[1]) for entry in doomed):
            raise OSError(errno.ENOTEMPTY, "A folder is there; --force would delete it")
        return doomed

    def _enter_down_to(self, path: bytes) -> None:
        names = path.split(b"/")
        for count in range(len(names)):
            folder = self._received.listing.folders.get(b"/".join(names[:count]))
            if folder and folder.is_whole:
                self._scopes.inside(folder.path)

    def _unlisted(self, folder: Folder) -> list[bytes]:
        listing, own = self._received.listing, self._received.own
        old = own.folders.get(folder.path) if self._site.own_is_destination else None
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
        present = set(self._walker.names(self._root, folder.path))
        unlisted = [name for name in present - listed if not is_part(name)]
        return self._without_aliases(folder.path, unlisted, listed - present) if unlisted else []

    def _without_aliases(
        self, folder: bytes, names: list[bytes], absent: set[bytes]
    ) -> list[bytes]:
        """Where a disk ignores case or normal form, a listed name may be an unlisted one's."""
        aliases = {
            status.st_ino: join(folder, name)
            for name in absent
            if (status := self._walker.find(self._root, join(folder, name)))
        }
        if not aliases:
            return names
        others = []
        for name in names:
            status = self._walker.find(self._root, join(folder, name))
            if status and status.st_ino in aliases:
                self.respellings.append((join(folder, name), aliases[status.st_ino]))
            else:
                others.append(name)
        return others

    def _gather(
        self, top: bytes, names: list[bytes], *, doomed: bool = False
    ) -> tuple[list[Doomed], bool]:
        """These entries of a folder with all that they hold, and whether none is protected."""
        found: list[Doomed] = []
        holding: set[bytes] = set()  # folders in which something stays
        pending = [(Doomed(top, 0), self._unprotected(top, names, doomed, holding))]
        while pending:
            folder, entries = pending[-1]
            if entry := next(entries, None):
                if S_ISDIR(entry.mode):
                    pending.append((entry, self._within(entry.path, holding)))
                else:
                    found.append(entry)
                continue
            pending.pop()
            if pending and folder.path in holding:
                holding.add(split(folder.path)[0])
                name = os.fsdecode(folder.path)
                self._journal.notice(f"cannot delete non-empty directory: {name}")
            elif pending:
                found.append(folder)
        return found, top not in holding

    def _within(self, folder: bytes, holding: set[bytes]) -> Iterator[Doomed]:
        """The entries of a doomed folder. One that cannot be read stays, and the rest go on."""
        try:
            return self._unprotected(folder, self._walker.names(self._root, folder), True, holding)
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
            if not is_part(name) and self._is_protected(path, status, doomed):
                holding.add(folder)
            else:
                entries.append(Doomed(path, status.st_mode))
        return iter(sorted(entries, key=_order, reverse=True))

    def _is_protected(self, path: bytes, status: os.stat_result, doomed: bool) -> bool:
        folder, is_folder = split(path)[0], S_ISDIR(status.st_mode)
        if self._scopes.inside(folder).excludes(path, is_folder, doomed=doomed):
            return True
        if is_folder and self._options.one_file_system:
            return status.st_dev != self._walker.status(self._root, folder).st_dev
        return self._is_spared(path)

    def _is_spared(self, path: bytes) -> bool:
        return (path + b"/").startswith(self._spared)

    def _refuse_empty_source(self, folder: Folder) -> None:
        if not self._options.allow_empty_source and self._options.files_from is None:
            raise PathError(
                f"the source is empty, so --delete would empty {self._root.show(folder.path)}. "
                "Is a disk not mounted?\nGive --allow-empty-source if that is what you want."
            )

    def delete(self, doomed: list[Doomed]) -> None:
        holding: set[bytes] = set()
        for entry in doomed:
            if not self._delete(entry, entry.path in holding):
                holding.add(split(entry.path)[0])

    def _delete(self, entry: Doomed, is_holding: bool) -> bool:
        is_ours, limit = is_part(split(entry.path)[1]), self._options.max_delete
        if not is_ours and limit is not None and self._journal.report.deleted >= limit:
            self._past_limit += 1
            return False
        if is_holding:
            return False
        try:
            if not self._options.dry_run:
                self._site.changes.remove(entry.path, is_folder=S_ISDIR(entry.mode))
        except OSError as error:
            self._journal.failed(f"cannot delete {self._root.show(entry.path)}", error)
            return False
        if not is_ours:
            self._journal.deleted(*entry)
        return True

    def finish(self) -> None:
        for old, new in () if self._options.dry_run else self.respellings:
            try:
                self._site.changes.place(old, new)
            except OSError as error:
                self._journal.failed(f"cannot rename {self._root.show(old)}", error)
        if self._past_limit:
            why = f"--max-delete was reached, so {self._past_limit:,} more were not deleted."
            self._journal.warn(why, DELETE_LIMIT)


def _order(entry: Doomed) -> tuple[bool, bytes]:
    return (True, folder_order(entry.path)) if S_ISDIR(entry.mode) else (False, entry.path)
