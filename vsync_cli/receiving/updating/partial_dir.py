"""--partial-dir: what had arrived of an interrupted file is kept there, under the file's own name.

A relative one is in each file's folder, and is removed once it is empty. It is laid out as rsync
lays it out, so either program can work from what the other left.
"""

import errno
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from stat import S_IRWXU, S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.destination import side_folder
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.entry_copy import copy_entry
from vsync_cli.tree.listing import Location, join


class PartialDir:
    def __init__(self, context: Context, given: bytes) -> None:
        self._changes, self._walker, self._root = context.changes, context.walker, context.root
        self._listing, self._name = context.listing, os.path.normpath(given)
        self._wanted = context.wanted
        self.path: bytes | None = None  # of the one folder for all files, if it is not relative
        if self._name.startswith((b"/", b"~/")) or b".." in self._name.split(b"/"):
            self.path = side_folder(context.session, context.root, "--partial-dir", given)
        self._used: set[bytes] = set()

    def leftovers(self, steps: Iterable[Step]) -> Iterator[tuple[Location, Location]]:
        """What earlier runs left for these files, each with the file that it is for."""
        names_in = cache(self._names)
        coming = (step.location for step in steps if S_ISREG(self._listing.modes[step.index]))
        for location in chain(coming, self._arrived_since(names_in)):
            kept = self._place_for(location)
            if kept.name in names_in(kept.folder):
                with suppress(OSError):
                    if S_ISREG(self._walker.status(self._root, kept.path).st_mode):
                        self._used.add(kept.folder)
                        yield kept, location

    def _arrived_since(self, names_in: Callable[[bytes], set[bytes]]) -> Iterator[Location]:
        """Files that have a part, though they are up to date."""
        listing = self._listing
        for folder in listing.folders.values() if self.path is None else ():
            names = names_in(join(folder.path, self._name))
            for index in folder.leaves if names else ():
                if listing.names[index] in names and S_ISREG(listing.modes[index]):
                    with suppress(OSError):
                        status = self._walker.status(self._root, listing.path(index))
                        if self._wanted.passes_quick_check(index, status):
                            yield listing.location(index)

    def keep(self, temp: Location, location: Location) -> None:
        """If it cannot be moved, the temporary file stays where the next run finds it too."""
        kept = self._place_for(location)
        if self._is_the_destinations(kept.folder):
            return
        with suppress(OSError):
            if not self._walker.find(self._root, kept.folder):
                self._changes.make_folder(Location.of(kept.folder), S_IRWXU)
            try:
                self._changes.rename(temp, kept)
            except OSError as error:
                if error.errno == errno.EXDEV:
                    copy_entry(self._changes, temp, kept)
                    self._changes.discard(temp)

    def remove_if_empty(self) -> None:
        for folder in self._used if self.path is None else ():
            with suppress(OSError):
                self._changes.remove(Location.of(folder), is_folder=True)

    def _place_for(self, location: Location) -> Location:
        folder = join(location.folder, self._name) if self.path is None else self.path
        return Location(folder, location.name)

    def _names(self, folder: bytes) -> set[bytes]:
        with suppress(OSError):
            if not self._is_the_destinations(folder):
                return set(self._walker.names(self._root, folder))
        return set()

    def _is_the_destinations(self, folder: bytes) -> bool:
        """A folder that the listing has holds real files, which are not to be taken for parts."""
        return folder in self._listing.folders
