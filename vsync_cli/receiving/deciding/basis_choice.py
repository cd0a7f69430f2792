"""What the receiver has under other names: twins of wanted files, and likely old selves.

All of it is guesswork from sizes, times and names. A twin is used only on its digest, and a
wrong basis only costs bytes.
"""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, takewhile
from operator import eq
from stat import S_ISREG

from vsync_cli.receiving.steps import Step
from vsync_cli.tree.digests import digest_and_stamp
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Holes, Listing
from vsync_cli.tree.walk import Root, Walker

_TELLING_SIZE = 4096  # smaller files often have the same size by chance
_OPENING = 32_768  # the bytes that can be hashed in the time that opening a file takes
_EFFORT = 64  # bytes to hash or search, for each byte that it may save
_FREE_EFFORT = 4 << 20
_CANDIDATES = 32  # for one file's old self

_Sign = Callable[[Listing, int], object]

# What a twin would share with a file, from the best sign down, and whether that is a sure one.
_SIGNS: list[tuple[_Sign, bool]] = [
    (
        lambda of, at: (
            of.sizes[at],
            of.times[at],
            of.place(at).folder.rpartition(b"/")[2],
            of.names[at],
        ),
        True,
    ),
    (lambda of, at: (of.sizes[at], of.times[at], of.names[at]), True),
    (lambda of, at: (of.sizes[at], of.times[at]), True),
    (lambda of, at: (of.sizes[at], of.names[at]), False),
    (lambda of, at: of.sizes[at] >= _TELLING_SIZE and of.sizes[at], False),
]


class Stock:
    """`own` lists `root`. `new` is the sender's listing."""

    def __init__(self, new: Listing, own: Listing, root: Root) -> None:
        self._new, self._own, self._root = new, own, root
        self._lent = bytearray(len(own))  # for each entry, whether it is a twin or a basis

    def guess_twins(self, steps: Sequence[Step]) -> None:
        """Gives a twin to each step that seems to have one."""
        places = array("q", chain.from_iterable(self._of_sizes(steps).values()))
        for sign, is_sure in _SIGNS if places else ():
            # A file that is there already is likelier to have been edited than to be a copy.
            steps = [step for step in steps if not step.twin and (is_sure or not step.basis)]
            place_of = {hash(sign(self._own, place)): place for place in places} if steps else {}
            for step in steps:
                key = sign(self._new, step.index)
                if key and (place := place_of.get(hash(key))):
                    self._lent[place] = True
                    step.twin = self._file(place, self._new.holes.get(step.index, ()))

    def find_twins(self, wanted: Sequence[Step], walker: Walker) -> None:
        """Looks for files with these steps' digests, where that is cheap beside sending them."""
        alike: dict[tuple[int, Holes], list[Step]] = defaultdict(list)
        for step in wanted:
            alike[self._new.sizes[step.index], self._new.holes.get(step.index, ())].append(step)
        of_size, spare = self._of_sizes(wanted), _FREE_EFFORT
        for (size, holes), steps in alike.items():
            places = of_size.get(size, [])
            excess = len(places) * (size + _OPENING) - _EFFORT * len(steps) * size
            files = [self._file(place, holes) for place in places] if excess <= spare else []
            spare -= max(excess, 0) if files else 0
            tried = {steps[0].basis} if len(steps) == 1 else set()
            hashed = (
                (file, *digest_and_stamp(walker, file)) for file in files if file not in tried
            )
            found = {digest: (file, stamp) for file, digest, stamp in hashed}
            for step in steps:
                if twin := found.get(step.digest or b""):
                    step.copy_from(*twin)

    def old_self(self, step: Step) -> File | None:
        """A file that has left the listing, and has this one's name or else its folder."""
        folder, name = step.place
        size, own = self._new.sizes[step.index], self._own
        by_name, by_folder = self._orphans_by
        places = [
            place
            for place in _around(by_name.get(name) or by_folder.get(folder, []), size, own)
            if size / 4 <= own.sizes[place] <= size * 4
        ]
        if not places:
            return None

        def likeness(place: int) -> float:
            path, old_size = own.path(place), own.sizes[place]
            shared = _shared(path, step.path) + _shared(path[::-1], step.path[::-1])
            return shared / len(step.path) + 2 * min(size, old_size) / max(size, old_size)

        best = max(places, key=likeness)
        self._lent[best] = True
        return self._file(best)

    def spares(self, size: int) -> Iterator[File]:
        """More files that have left the listing, to be searched for `size` bytes of new ones."""
        room = _EFFORT * size
        for place in self._orphans:
            if not self._lent[place] and (cost := self._own.sizes[place] + _OPENING) <= room:
                room -= cost
                yield self._file(place)

    @cached_property
    def _orphans(self) -> list[int]:
        """The files whose paths the sender's listing lacks, from the smallest up."""
        own, places = self._own, []
        for old in own.folders.values():
            folder = self._new.folders.get(old.path)
            listed = set(self._new.leaf_names(folder)) if folder else set()
            places += [at for at in old.leaves if own.names[at] not in listed and self._has(at)]
        return sorted(places, key=own.sizes.__getitem__)

    @cached_property
    def _orphans_by(self) -> tuple[dict[bytes, list[int]], dict[bytes, list[int]]]:
        by_name, by_folder = defaultdict(list), defaultdict(list)
        for place in self._orphans:
            by_name[self._own.names[place]].append(place)
            by_folder[self._own.place(place).folder].append(place)
        return by_name, by_folder

    def _of_sizes(self, steps: Sequence[Step]) -> dict[int, list[int]]:
        """The files that have the size of any of these steps."""
        sizes = {self._new.sizes[step.index] for step in steps}
        found: dict[int, list[int]] = defaultdict(list)
        for place, size in enumerate(self._own.sizes if sizes else ()):
            if size in sizes and self._has(place):
                found[size].append(place)
        return found

    def _has(self, place: int) -> bool:
        own = self._own
        return S_ISREG(own.modes[place]) and own.sizes[place] > 0

    def _file(self, place: int, holes: Holes | None = None) -> File:
        own = self._own
        holes = own.holes.get(place, ()) if holes is None else holes
        return File(self._root, own.place(place), own.sizes[place], holes)


def _shared(one: bytes, other: bytes) -> int:
    """The length of their common beginning."""
    return sum(takewhile(bool, map(eq, one, other)))


def _around(places: list[int], size: int, own: Listing) -> list[int]:
    """Those nearest in size, of places that are in order of size."""
    middle = bisect_left(places, size, key=own.sizes.__getitem__)
    return places[max(0, middle - _CANDIDATES // 2) : middle + _CANDIDATES // 2]
