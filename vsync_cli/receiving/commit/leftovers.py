"""The temporary files that other runs have left: to be worked from, and then cleared.

One that a live run may be writing is never changed or removed.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.options import Options
from vsync_cli.receiving.changes import Change, Notes, Plan
from vsync_cli.report import PARTIAL
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.file_sequence import File, as_it_is
from vsync_cli.tree.temp_files import stem_of, temp_stem
from vsync_cli.tree.unfinished import is_note
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import Locks


class Leftovers:
    """The leftovers, by file. A *part* holds contents, and a *note* marks an unfinished file."""

    def __init__(
        self, plan: Plan, options: Options, disk: Disk, locks: Locks, notes: Notes
    ) -> None:
        self.to_write_over: set[int] = set()  # entries with no room for a second copy
        self._disk, self._locks, self._notes = disk, locks, notes
        self._snapshot_parts, self._must_clear = plan.snapshot_parts, bool(options.delete)
        self._by_stem: dict[Location, list[Location]] = defaultdict(list)
        for temp, location in plan.leftovers.items():
            self.add(temp, location)

    def add(self, temp: Location, location: Location | None) -> None:
        """Add a leftover. Give the `location` of its file if its own place and name do not tell."""
        stem = _stem_for(location) if location else Location(temp.folder, stem_of(temp.name))
        self._by_stem[stem].append(temp)

    def of(self, location: Location) -> list[Location]:
        return self._by_stem.get(_stem_for(location), []) if self._by_stem else []

    def parts(self, location: Location) -> list[Location]:
        """Return a file's parts, the longest first."""
        parts = [temp for temp in self.of(location) if not is_note(temp.name)]
        return sorted(parts, key=self.size, reverse=True)

    def longest(self, change: Change) -> File | None:
        """Return the most that any run has written of a file, here or in a snapshot."""
        if not self._by_stem:
            return self._snapshot_parts.get(change.entry)
        parts, disk = self.parts(change.location), self._disk
        here = as_it_is(disk.walker, disk.root, parts[0]) if parts else None
        there = self._snapshot_parts.get(change.entry)
        return there if there and (not here or there.size > here.size) else here

    def adoptable(self, location: Location) -> Location | None:
        parts = self.parts(location)
        return parts[0] if parts and not self._locks.is_live(parts[0]) else None

    def size(self, temp: Location) -> int:
        with suppress(OSError):
            status = self._disk.walker.status(self._disk.root, temp.path)
            return status.st_size if S_ISREG(status.st_mode) else 0
        return 0

    def sizes(self) -> set[int]:
        return {self.size(temp) for temps in self._by_stem.values() for temp in temps}

    def besides(self, locations: Iterable[Location]) -> list[Location]:
        """Return all the leftovers except these files' longest parts and notes."""
        kept = set[Location]()
        for location in locations if self._by_stem else ():
            kept.update(self.parts(location)[:1], (t for t in self.of(location) if is_note(t.name)))
        return [temp for temps in self._by_stem.values() for temp in temps if temp not in kept]

    def clear(self, temps: Iterable[Location]) -> None:
        cleared = {temp for temp in temps if not self._locks.is_live(temp)}
        for temp in sorted(cleared):
            try:
                self._disk.remove_temp(temp)
            except OSError as error:
                what = f"cannot remove {self._disk.root.show(temp.path)}"
                self._notes.failed(what, error, PARTIAL if self._must_clear else 0)
        for listed in self._by_stem.values() if cleared else ():
            listed[:] = (temp for temp in listed if temp not in cleared)


def _stem_for(location: Location) -> Location:
    return Location(location.folder, temp_stem(location.name))
