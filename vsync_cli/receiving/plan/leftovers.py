"""Finds what stopped runs have left: temporary files to work from, and unfinished files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from stat import S_ISREG

from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.differences import Differences
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Folder, Location
from vsync_cli.tree.read.file_sequence import File, as_it_is
from vsync_cli.tree.temp_files import is_temp, marked_name, stem_of, temp_stem
from vsync_cli.tree.unfinished import Note, has_unfinished_mark, is_note, note_for, read_note
from vsync_cli.tree.walk import Root, Walker


class LeftoverFinder:
    def __init__(
        self, wanted: Wanted, destination: Destination, walker: Walker, differences: Differences
    ) -> None:
        self._listing, self._options = wanted.listing, wanted.options
        self._destination = destination
        self._root, self._walker, self._differences = destination.root, walker, differences
        self._found: dict[Location, Location | None] = {}

    def look_in(self, folder: Folder) -> None:
        """Note a folder's temporary files.

        In a folder that is not synced whole, only those for the listed names and for the folder
        itself count.
        """
        temps = list(filter(is_temp, self._names(self._root, folder.path)))
        if temps and not folder.is_whole:
            rename = self._destination.rename
            names = [rename] if rename else self._listing.names_in(folder)
            ours = set(map(temp_stem, [*names, marked_name(folder.path)]))
            temps = [temp for temp in temps if stem_of(temp) in ours]
        self._found |= dict.fromkeys(Location(folder.path, temp) for temp in temps)

    def is_unfinished(self, location: Location, status: os.stat_result) -> bool:
        """Whether a stopped run left a file unfinished, so that no option may skip it."""
        options = self._options
        if not (options.update or options.ignore_existing or options.append):
            return False
        return bool(self._note(location, status) or self._is_marked(location, status))

    def has_backup(self, change: Change, status: os.stat_result) -> bool:
        """Whether a stopped run has backed a file up already, and left no version worth keeping."""
        if not self._options.backup:
            return False
        if note := self._note(change.location, status):
            return note.source_time in (None, self._listing.times[change.entry])
        return self._is_marked(change.location, status)

    def _note(self, location: Location, status: os.stat_result) -> Note | None:
        if self._found and note_for(location) in self._found:
            return read_note(self._walker, self._root, location, status)
        return None

    def _is_marked(self, location: Location, status: os.stat_result) -> bool:
        if not (self._options.inplace and S_ISREG(status.st_mode)):
            return False
        return has_unfinished_mark(
            self._walker, self._root, location.path, at_any_size=self._options.append
        )

    def all(self, changes: Sequence[Change]) -> dict[Location, Location | None]:
        """Return all temporary files. One that is not beside its file maps to that file."""
        found, destination = self._found.copy(), self._destination
        if destination.temp_dir is not None:
            folder, key = destination.temp_dir, destination.temp_dir_key
            temps = list(filter(is_temp, self._names(self._root, folder)))
            files = {temp_stem(key(each.location)): each.location for each in changes if temps}
            found |= {Location(folder, t): files[stem_of(t)] for t in temps if stem_of(t) in files}
        if self._options.partial_dir and self._root.descriptor is not None:
            found |= dict(self._in_partial_dir(changes, self._options.partial_dir))
        return found

    def in_snapshots(self, changes: Sequence[Change]) -> dict[int, File]:
        """Return the longest part of each file that a stopped run left in a snapshot."""
        parts: dict[int, File] = {}
        temps_in = cache(self._temps_by_stem)
        for root in self._destination.snapshots:
            for change in (each for each in changes if each.action is Action.FETCH):
                (folder, name), partial_dir = change.location, self._options.partial_dir
                places = list(temps_in(root, folder).get(temp_stem(name), ()))
                if partial_dir and self._destination.partial_dir is None:
                    places.append(self._destination.partial_place(change.location, partial_dir))
                files = [as_it_is(self._walker, root, place) for place in places]
                if found := [file for file in (*files, parts.get(change.entry)) if file]:
                    parts[change.entry] = max(found, key=lambda file: file.size)
        return parts

    def _temps_by_stem(self, root: Root, folder: bytes) -> dict[bytes, list[Location]]:
        temps: dict[bytes, list[Location]] = {}
        for name in self._names(root, folder):
            if is_temp(name) and not is_note(name):
                temps.setdefault(stem_of(name), []).append(Location(folder, name))
        return temps

    def _in_partial_dir(
        self, changes: Sequence[Change], partial_dir: bytes
    ) -> Iterator[tuple[Location, Location]]:
        """Yield each part in --partial-dir with its file. A listed folder holds no parts."""

        @cache
        def names_in(folder: bytes) -> set[bytes]:
            return set() if folder in listing.folders else set(self._names(self._root, folder))

        listing = self._listing
        coming = [each.location for each in changes if S_ISREG(listing.modes[each.entry])]
        for location in [*coming, *self._arrived_since(names_in, partial_dir)]:
            part = self._destination.partial_place(location, partial_dir)
            with suppress(OSError):
                is_there = part.name in names_in(part.folder)
                if is_there and S_ISREG(self._walker.status(self._root, part.path).st_mode):
                    yield part, location

    def _arrived_since(
        self, names_in: Callable[[bytes], set[bytes]], partial_dir: bytes
    ) -> Iterator[Location]:
        """Yield the files that have a part in their own folder, though they are up to date."""
        listing, destination = self._listing, self._destination
        for folder in listing.folders.values() if destination.partial_dir is None else ():
            parts = names_in(destination.partial_place(Location(folder.path, b""), partial_dir)[0])
            for entry in (at for at in folder.leaves if parts and listing.names[at] in parts):
                with suppress(OSError):
                    status = self._walker.status(self._root, listing.path(entry))
                    if self._differences.passes_quick_check(entry, status):
                        yield listing.location(entry)

    def _names(self, root: Root, folder: bytes) -> list[bytes]:
        with suppress(OSError):
            return self._walker.names(root, folder)
        return []
