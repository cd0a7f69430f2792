"""Disks that ignore case or Unicode form, on which one entry answers to several names.

An entry that answers to a listed name is that name's, however it is spelled, so it is never
extraneous. Of listed names that such a disk cannot tell apart, one arrives and the others fail.
"""

import errno
import os

from vsync_cli.receiving.changes import NameCollision
from vsync_cli.tree.listing import Location, join
from vsync_cli.tree.name_folding import alike, by_fold, fold
from vsync_cli.tree.walk import Root, Walker


class Collisions:
    def __init__(self, root: Root, walker: Walker) -> None:
        self.rivals: dict[Location, list[bytes]] = {}  # each name that may collide, and its set
        self.respellings: list[tuple[Location, Location]] = []  # from the old spelling to the new
        self._root, self._walker = root, walker
        self._present: dict[bytes, set[bytes]] = {}  # the names on disk, by folder

    def inspect(self, folder: bytes, listed: list[bytes]) -> None:
        """Note which of a folder's listed names some disk would take for the same."""
        for names in alike(listed):
            self.rivals.update((Location(folder, name), names) for name in names)

    def permit(self, location: Location, status: os.stat_result | None) -> None:
        """Raise if what was found at `location` belongs to another listed name."""
        if not (status and (rivals := self.rivals.get(location))):
            return
        if location.folder not in self._present:
            self._present[location.folder] = set(self._walker.names(self._root, location.folder))
        present = self._present[location.folder]
        if location.name not in present and present.intersection(rivals):
            raise NameCollision
        present.add(location.name)

    def unlisted(self, folder: bytes, listed: set[bytes]) -> list[bytes]:
        """Return the names in a folder that answer to no listed one, or raise if in doubt."""
        present = set(self._walker.names(self._root, folder))
        if not (unlisted := present - listed):
            return []
        answering = {
            name: status
            for name in listed - present
            if (status := self._walker.find(self._root, join(folder, name)))
        }
        if answering:  # look again: another run may have just made them
            present.update(self._walker.names(self._root, folder))
        spellings = by_fold(list(present)) if answering else {}
        for name in answering.keys() - present:
            suspects = spellings.get(fold(name), [])
            if len(suspects) != 1:
                suspects = self._same_inode(folder, suspects or list(present), answering[name])
            if len(suspects) != 1:
                why = f"It is not clear which entry this disk takes {os.fsdecode(name)} for"
                raise OSError(errno.EEXIST, why)
            if suspects[0] in unlisted:
                unlisted.remove(suspects[0])
                self.respellings.append((Location(folder, suspects[0]), Location(folder, name)))
        return list(unlisted)

    def _same_inode(self, folder: bytes, names: list[bytes], as_: os.stat_result) -> list[bytes]:
        found = ((name, self._walker.find(self._root, join(folder, name))) for name in names)
        return [name for name, status in found if status and status.st_ino == as_.st_ino]
