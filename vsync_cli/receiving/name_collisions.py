"""Disks that ignore case or Unicode form, on which one entry answers to several names.

An entry that answers to a listed name is that name's, however it is spelled, so it is never
extraneous. Of listed names that such a disk cannot tell apart, one arrives and the others fail.
"""

import errno
import os

from vsync_cli.protocol.notes_message import Journal
from vsync_cli.tree.disk_operations import Changes
from vsync_cli.tree.listing import Folder, Listing, Location, join
from vsync_cli.tree.name_folding import alike, by_fold, fold


class Collision(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EEXIST, "This disk takes its name for another of the source's")


class NameCollisions:
    def __init__(self, listing: Listing, changes: Changes, journal: Journal) -> None:
        self._listing, self._changes, self._journal = listing, changes, journal
        self._root, self._walker = changes.root, changes.walker
        self._rivals: dict[Location, list[bytes]] = {}  # each name that may collide, and its set
        self._present: dict[bytes, set[bytes]] = {}  # in the folders that have such names
        self._respellings: list[tuple[Location, Location]] = []

    def inspect(self, folder: Folder) -> None:
        for names in alike(self._listing.leaf_names(folder) + folder.subfolders):
            self._rivals.update((Location(folder.path, name), names) for name in names)

    def permit(self, location: Location, status: os.stat_result | None) -> None:
        """Raises if what was found at `location` belongs to another listed name."""
        if not (status and (rivals := self._rivals.get(location))):
            return
        if location.folder not in self._present:
            self._present[location.folder] = set(self._walker.names(self._root, location.folder))
        present = self._present[location.folder]
        if location.name not in present and present.intersection(rivals):
            raise Collision
        present.add(location.name)

    def permit_new(self, location: Location) -> None:
        """Raises if a name that was free has since been taken by another."""
        if location in self._rivals and self._walker.find(self._root, location.path):
            raise Collision

    def unlisted(self, folder: bytes, listed: set[bytes]) -> list[bytes]:
        """The names in a folder that answer to no listed one. Raises if that cannot be told."""
        present = set(self._walker.names(self._root, folder))
        if not (unlisted := present - listed):
            return []
        answering = {
            name: status
            for name in listed - present
            if (status := self._walker.find(self._root, join(folder, name)))
        }
        if answering:  # unless another run has just made them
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
                self._respellings.append((Location(folder, suspects[0]), Location(folder, name)))
        return list(unlisted)

    def _same_inode(self, folder: bytes, names: list[bytes], as_: os.stat_result) -> list[bytes]:
        found = ((name, self._walker.find(self._root, join(folder, name))) for name in names)
        return [name for name, status in found if status and status.st_ino == as_.st_ino]

    def respell(self) -> None:
        """Gives the entries that `unlisted` spared their listed spelling."""
        respellings, self._respellings = self._respellings, []
        for old, new in respellings:
            try:
                self._changes.rename(old, new)
            except OSError as error:
                self._journal.failed(f"cannot rename {self._root.show(old.path)}", error)
            self._walker.close()  # some disks give a renamed folder a new identity
