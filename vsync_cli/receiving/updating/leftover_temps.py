"""The parts that other runs have left: to be worked from, and then cleared.

One that a live run may be writing is never changed or removed.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.receiving.context import Site
from vsync_cli.report import PARTIAL
from vsync_cli.tree.file_sequence import File, as_it_is
from vsync_cli.tree.listing import Place
from vsync_cli.tree.temp_files import part_stem, stem_of


class Leftovers:
    def __init__(self, site: Site, parts: Iterable[Place]) -> None:
        self._session, self._changes, self._locks = site.session, site.changes, site.locks
        self._by_stem: dict[Place, list[Place]] = defaultdict(list)
        for part in parts:
            self.add(part)

    def add(self, part: Place) -> None:
        self._by_stem[Place(part.folder, stem_of(part.name))].append(part)

    def of(self, place: Place) -> list[Place]:
        """The parts for a file, the longest first."""
        if not self._by_stem:
            return []
        parts = self._by_stem.get(Place(place.folder, part_stem(place.name)), [])
        return sorted(parts, key=self.size, reverse=True)

    def longest(self, place: Place) -> File | None:
        parts = self.of(place)
        return as_it_is(self._changes.walker, self._changes.root, parts[0]) if parts else None

    def adoptable(self, place: Place) -> Place | None:
        parts = self.of(place)
        return parts[0] if parts and not self._locks.is_live(parts[0]) else None

    def size(self, part: Place) -> int:
        with suppress(OSError):
            status = self._changes.walker.status(self._changes.root, part.path)
            return status.st_size if S_ISREG(status.st_mode) else 0
        return 0

    def besides(self, places: Iterable[Place]) -> list[Place]:
        """All the parts but the longest for each of these files."""
        kept = {part for place in places for part in self.of(place)[:1]} if self._by_stem else ()
        return [part for parts in self._by_stem.values() for part in parts if part not in kept]

    def clear(self, parts: Iterable[Place]) -> None:
        for part in parts:
            if self._locks.is_live(part):
                continue
            try:
                self._changes.remove_part(part)
            except OSError as error:
                what = f"cannot remove {self._changes.root.show(part.path)}"
                code = PARTIAL if self._session.options.delete else 0
                self._session.journal.failed(what, error, code)
            self._by_stem[Place(part.folder, stem_of(part.name))].remove(part)
