"""The filter in force in each folder of a tree, worked out when it is first needed."""

import os
from functools import partial
from stat import S_ISDIR

from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.rules import MAX_RULE_FILE
from vsync_cli.tree.listing import join, split
from vsync_cli.tree.walk import Root, Walker


class FolderFilters:
    """Ask from the top down: a folder that is passed over counts as only leading to the rest."""

    def __init__(self, outermost: Filter, root: Root, walker: Walker) -> None:
        self.outermost = outermost
        self._root, self._walker = root, walker
        self._inside: dict[bytes, Filter] = {}

    def inside(self, folder: bytes) -> Filter:
        """Raises OSError if a rule file on the way exists and cannot be read."""
        if not self.outermost:
            return self.outermost
        unknown = []
        path: bytes | None = folder
        while path is not None and path not in self._inside:
            unknown.append(path)
            path = split(path)[0] if path else None
        scope = self.outermost if path is None else self._inside[path]
        for path in reversed(unknown):
            read = partial(self._read, path)
            scope = self._inside[path] = scope.enter(path, read, above=path != folder)
        return scope

    def _read(self, folder: bytes, name: bytes) -> bytes | None:
        path = join(folder, name)
        status = self._walker.find(self._root, path)
        if not status or S_ISDIR(status.st_mode):
            return None
        descriptor, _ = self._walker.open_file(self._root, path)
        with os.fdopen(descriptor, "rb") as file:
            return file.read(MAX_RULE_FILE)
