"""The temporary files that other runs have left: to be worked from, and then cleared.

One that a live run may be writing is never changed or removed.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.report import PARTIAL
from vsync_cli.tree.file_sequence import File, as_it_is
from vsync_cli.tree.listing import Location
from vsync_cli.tree.temp_files import stem_of, temp_stem


class Leftovers:
    def __init__(self, context: Context, temps: Iterable[Location]) -> None:
        self._session, self._changes, self._locks = context.session, context.changes, context.locks
        self._by_stem: dict[Location, list[Location]] = defaultdict(list)
        self._stems: dict[Location, Location] = {}
        for temp in temps:
            self.add(temp)

    def add(self, temp: Location, location: Location | None = None) -> None:
        """`location` is the file that it is for, if its own place and name do not say."""
        if temp in self._stems:
            self._by_stem[self._stems[temp]].remove(temp)
        stem = _stem_for(location) if location else Location(temp.folder, stem_of(temp.name))
        self._stems[temp] = stem
        self._by_stem[stem].append(temp)

    def of(self, location: Location) -> list[Location]:
        """The temporary files for a file, the longest first."""
        if not self._by_stem:
            return []
        temps = self._by_stem.get(_stem_for(location), [])
        return sorted(temps, key=self.size, reverse=True)

    def longest(self, location: Location) -> File | None:
        temps = self.of(location)
        return as_it_is(self._changes.walker, self._changes.root, temps[0]) if temps else None

    def adoptable(self, location: Location) -> Location | None:
        temps = self.of(location)
        return temps[0] if temps and not self._locks.is_live(temps[0]) else None

    def size(self, temp: Location) -> int:
        with suppress(OSError):
            status = self._changes.walker.status(self._changes.root, temp.path)
            return status.st_size if S_ISREG(status.st_mode) else 0
        return 0

    def besides(self, locations: Iterable[Location]) -> list[Location]:
        """All the temporary files but the longest for each of these files."""
        kept = (
            {temp for location in locations for temp in self.of(location)[:1]}
            if self._by_stem
            else ()
        )
        return [temp for temps in self._by_stem.values() for temp in temps if temp not in kept]

    def clear(self, temps: Iterable[Location]) -> None:
        for temp in temps:
            if self._locks.is_live(temp):
                continue
            try:
                self._changes.remove_temp(temp)
            except OSError as error:
                what = f"cannot remove {self._changes.root.show(temp.path)}"
                code = PARTIAL if self._session.options.delete else 0
                self._session.journal.failed(what, error, code)
            self._by_stem[self._stems.pop(temp)].remove(temp)


def _stem_for(location: Location) -> Location:
    return Location(location.folder, temp_stem(location.name))
