"""A scan of only some paths, whose cost follows a change and not the size of the tree.

It is an ordinary scan that reads fewer names, so filters and symlinks mean what they always do. A
folder is whole only if all its names were read, so nothing can be deleted for being out of focus.
"""

import os
from collections.abc import Iterable
from enum import IntEnum

from vsync_cli.tree.listing import Cover, join, split
from vsync_cli.tree.scan.scanner import Scan, ScanOptions, ScanReporter
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root


class Reach(IntEnum):
    ENTRY = 0  # the entry alone
    NAMES = 1  # and, of a folder, the entries directly in it
    TREE = 2  # and all below it


class Focus:
    """Paths within a transfer, each with how far below it to look."""

    def __init__(self, paths: Iterable[tuple[bytes, Reach]] = ()) -> None:
        self.paths: dict[bytes, Reach] = {}
        self._inner: dict[bytes, set[bytes]] = {}  # by folder, the names that lead to those paths
        self.update(paths)

    @classmethod
    def everything(cls) -> "Focus":
        return cls([(b"", Reach.TREE)])

    def __bool__(self) -> bool:
        return bool(self.paths)

    @property
    def is_everything(self) -> bool:
        return self.paths.get(b"") is Reach.TREE

    def update(self, paths: Iterable[tuple[bytes, Reach]]) -> None:
        for path, reach in paths:
            self.paths[path] = max(reach, self.paths.get(path, reach))
            while path:
                path, name = split(path)
                self._inner.setdefault(path, set()).add(name)

    def names_in(self, folder: bytes) -> set[bytes]:
        """Return the names in a folder that are in focus or lead there, even if all are read."""
        return self._inner.get(folder, set())

    def covers(self, path: bytes, reach: Reach = Reach.ENTRY) -> bool:
        if self.is_everything or self.paths.get(path, -1) >= reach:
            return True
        while path:
            if self.paths.get(path := split(path)[0]) is Reach.TREE:
                return True
        return False


class FocusedScan(Scan):
    def __init__(self, options: ScanOptions, reporter: ScanReporter, focus: Focus) -> None:
        super().__init__(options, reporter)
        self.focus, self._may_list_at_once = focus, False
        self.misses_some = False  # a path in focus does not exist

    def run(self, source_args: Iterable[tuple[Root, SourceArgument]]) -> None:
        super().run(source_args)
        self.listing.is_focused = not self.focus.is_everything
        for folder in self.listing.folders.values():
            if folder.is_whole and not self.focus.covers(folder.path, Reach.NAMES):
                folder.cover = Cover.SOME

    def _read_names(self, root: Root, path: bytes) -> list[bytes]:
        if self.focus.covers(path, Reach.NAMES):
            self.misses_some = True  # it may
            return super()._read_names(root, path)
        names = self.focus.names_in(path)
        found = [name for name in names if self._exists(root, join(path, name))]
        self.misses_some |= len(found) < len(names)
        return found

    def _exists(self, root: Root, path: bytes) -> bool:
        folder, name = self._walker.locate(root, path)
        try:
            os.lstat(name, dir_fd=folder)
        except FileNotFoundError:
            return False
        return True
