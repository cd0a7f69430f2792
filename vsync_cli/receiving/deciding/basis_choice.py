"""What the receiver has under other names: duplicates of wanted files, and likely old selves.

All of it is guesswork from sizes, times and names. A duplicate is used only on its digest, and a
wrong basis only costs bytes.
"""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from stat import S_ISREG

from vsync_cli.receiving.steps import Step
from vsync_cli.tree.digests import digest_and_stamp
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Holes, Listing, Location
from vsync_cli.tree.walk import Root, Walker

_TELLING_SIZE = 4096  # smaller files often have the same size by chance
_OPENING = 32_768  # the bytes that can be hashed in the time that opening a file takes
_EFFORT = 64  # bytes to hash or search, for each byte that it may save
_FREE_EFFORT = 4 << 20
_CANDIDATES = 32  # for one file's old self
_KIN = 8  # names on each side of a file's own, in their order
_MOST_ALIKE = 1024  # files of one size whose paths are compared
_MOST_RATIO = 32  # of a plain file's size to its packed self's
_LEAST_IN_A_SERIES = 1 << 18  # bytes; what a link carries in several round trips
_DIGITS = b"0123456789"

_Sign = Callable[[Listing, int], object]

# What a duplicate would share with a file, from the best sign down, and whether that is a sure one.
_SIGNS: list[tuple[_Sign, bool]] = [
    (
        lambda of, at: (
            of.sizes[at],
            of.times[at],
            of.location(at).folder.rpartition(b"/")[2],
            of.names[at],
        ),
        True,
    ),
    (lambda of, at: (of.sizes[at], of.times[at], of.names[at]), True),
    (lambda of, at: (of.sizes[at], of.times[at]), True),
    (lambda of, at: (of.sizes[at], of.names[at]), False),
    (lambda of, at: of.sizes[at] >= _TELLING_SIZE and of.sizes[at], False),
]


class BasisChooser:
    """`own` lists `root`. `new` is the sender's listing."""

    def __init__(self, new: Listing, own: Listing, root: Root) -> None:
        self._new, self._own, self._root = new, own, root
        self._lent = bytearray(len(own))  # for each entry, whether it is a duplicate or a basis
        self._duplicates: set[Location] = set()

    def guess_duplicates(self, steps: Sequence[Step]) -> None:
        """Gives a duplicate to each step that seems to have one."""
        entries = array("q", chain.from_iterable(self._of_sizes(steps).values()))
        for sign, is_sure in _SIGNS if entries else ():
            # A file that is there already is likelier to have been edited than to be a copy.
            steps = [step for step in steps if not step.duplicate and (is_sure or not step.basis)]
            entry_of = {hash(sign(self._own, entry)): entry for entry in entries} if steps else {}
            for step in steps:
                key = sign(self._new, step.index)
                if key and (entry := entry_of.get(hash(key))):
                    self._lent[entry] = True
                    step.duplicate = self._file(entry, self._new.holes.get(step.index, ()))
                    self._duplicates.add(step.duplicate.location)

    def find_duplicates(self, wanted: Sequence[Step], walker: Walker) -> None:
        """Looks for files with these steps' digests, where that is cheap beside sending them."""
        alike: dict[tuple[int, Holes], list[Step]] = defaultdict(list)
        for step in wanted:
            alike[self._new.sizes[step.index], self._new.holes.get(step.index, ())].append(step)
        of_size, spare = self._of_sizes(wanted), _FREE_EFFORT
        for (size, holes), steps in alike.items():
            entries = of_size.get(size, [])
            excess = len(entries) * (size + _OPENING) - _EFFORT * len(steps) * size
            files = [self._file(entry, holes) for entry in entries] if excess <= spare else []
            spare -= max(excess, 0) if files else 0
            tried = {steps[0].basis} if len(steps) == 1 else set()
            hashed = (
                (file, *digest_and_stamp(walker, file)) for file in files if file not in tried
            )
            found = {digest: (file, stamp) for file, digest, stamp in hashed}
            for step in steps:
                if duplicate := found.get(step.digest or b""):
                    step.copy_from(*duplicate)

    def old_self(self, step: Step) -> File | None:
        """A file that has left the listing, and has this one's name or else its folder."""
        folder, name = step.location
        size, own = self._new.sizes[step.index], self._own
        by_name, by_folder = self._orphans_by
        entries = [
            entry
            for entry in _around(by_name.get(name) or by_folder.get(folder, []), size, own)
            if size / 4 <= own.sizes[entry] <= size * 4
        ]
        if not entries:
            return None

        path = step.path

        def similarity(entry: int) -> float:
            old_size = own.sizes[entry]
            if own.names[entry] == name:
                shared = _similarity(own.path(entry), path)
            else:  # they have their folder in common
                shared = len(path) - len(name) + _similarity(own.names[entry], name)
            return shared / len(path) + 2 * min(size, old_size) / max(size, old_size)

        best = max(entries, key=similarity)
        self._lent[best] = True
        return self._file(best)

    def is_duplicate(self, file: File) -> bool:
        """Whether it seemed to have the contents that another name is to have."""
        return file.location in self._duplicates

    def kin(self, step: Step) -> File | None:
        """A file of a like name in the same folder, of which this one may be a packed, an
        unpacked or a later copy. Unlike an old self, it may be staying."""
        (path, name), own = step.location, self._own
        size, time = self._new.sizes[step.index], self._new.times[step.index]
        entries = {
            entry: distance
            for entry, distance in self._neighbours(step)
            if name.startswith(own.names[entry][: len(own.names[entry]) // 2 + 1])
            and size / _MOST_RATIO <= own.sizes[entry] <= size * _MOST_RATIO
            and Location(path, own.names[entry]) not in self._duplicates
        }

        def kinship(entry: int) -> tuple[bool, int, float]:
            """gzip gives a packed file the time of the plain one."""
            is_original = own.times[entry] == time and own.sizes[entry] > 2 * size
            return is_original, _similarity(own.names[entry], name), -entries[entry]

        return self._file(max(entries, key=kinship)) if entries else None

    def forerunner(self, step: Step) -> File | None:
        """A large file that stays, and whose name differs only in its numbers: yesterday's dump.

        Photos are named so too. So each is lent once, and a run risks few rounds on them.
        """
        size, own = self._new.sizes[step.index], self._own
        if size < _LEAST_IN_A_SERIES:
            return None
        series = step.location.name.translate(None, _DIGITS)
        entries = {
            entry: distance
            for entry, distance in self._neighbours(step)
            if own.names[entry].translate(None, _DIGITS) == series
            and size / 2 <= own.sizes[entry] <= size * 2
        }
        best = min(entries, key=entries.__getitem__, default=None)
        if best is None or self._lent[best]:
            return None
        self._lent[best] = True
        return self._file(best)

    def _neighbours(self, step: Step) -> Iterator[tuple[int, float]]:
        """The files around its name in its folder, and how far off each is. Earlier is nearer."""
        (path, name), own = step.location, self._own
        if folder := own.folders.get(path):
            middle = bisect_left(own.names, name, folder.start + 1, folder.stop)
            near = range(max(middle - _KIN, folder.start + 1), min(middle + _KIN, folder.stop))
            yield from ((at, abs(at + 0.75 - middle)) for at in near if self._has(at))

    def of_size(self, step: Step, size: int) -> File | None:
        """The file with the most similar path, of those that have a telling size."""
        entries = self._by_size.get(size, [])[:_MOST_ALIKE] if size >= _TELLING_SIZE else []
        best = max(entries, key=lambda at: _similarity(self._own.path(at), step.path), default=None)
        if best is None:
            return None
        self._lent[best] = True
        return self._file(best)

    @cached_property
    def _by_size(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for entry in self._own.files():
            found[self._own.sizes[entry]].append(entry)
        return found

    def spares(self, size: int) -> Iterator[File]:
        """More files that have left the listing, to be searched for `size` bytes of new ones."""
        room = _EFFORT * size
        for entry in self._orphans:
            if not self._lent[entry] and (cost := self._own.sizes[entry] + _OPENING) <= room:
                room -= cost
                yield self._file(entry)

    @cached_property
    def _orphans(self) -> list[int]:
        """The files whose paths the sender's listing lacks, from the smallest up."""
        own, entries = self._own, []
        for old in own.folders.values():
            folder = self._new.folders.get(old.path)
            listed = set(self._new.leaf_names(folder)) if folder else set()
            entries += [at for at in old.leaves if own.names[at] not in listed and self._has(at)]
        return sorted(entries, key=own.sizes.__getitem__)

    @cached_property
    def _orphans_by(self) -> tuple[dict[bytes, list[int]], dict[bytes, list[int]]]:
        by_name, by_folder = defaultdict(list), defaultdict(list)
        for entry in self._orphans:
            by_name[self._own.names[entry]].append(entry)
            by_folder[self._own.location(entry).folder].append(entry)
        return by_name, by_folder

    def _of_sizes(self, steps: Sequence[Step]) -> dict[int, list[int]]:
        """The files that have the size of any of these steps."""
        sizes = {self._new.sizes[step.index] for step in steps}
        found: dict[int, list[int]] = defaultdict(list)
        for entry, size in enumerate(self._own.sizes if sizes else ()):
            if size in sizes and self._has(entry):
                found[size].append(entry)
        return found

    def _has(self, entry: int) -> bool:
        own = self._own
        return S_ISREG(own.modes[entry]) and own.sizes[entry] > 0

    def _file(self, entry: int, holes: Holes | None = None) -> File:
        own = self._own
        holes = own.holes.get(entry, ()) if holes is None else holes
        return File(self._root, own.location(entry), own.sizes[entry], holes)


def _similarity(one: bytes, other: bytes) -> int:
    """The length of their common beginning, plus that of their common end."""
    lengths = range(1, min(len(one), len(other)) + 1)
    beginning = bisect_left(lengths, True, key=lambda length: not one.startswith(other[:length]))
    end = bisect_left(lengths, True, key=lambda length: not one.endswith(other[-length:]))
    return beginning + end


def _around(entries: list[int], size: int, own: Listing) -> list[int]:
    """Those nearest in size, of places that are in order of size."""
    middle = bisect_left(entries, size, key=own.sizes.__getitem__)
    return entries[max(0, middle - _CANDIDATES // 2) : middle + _CANDIDATES // 2]
