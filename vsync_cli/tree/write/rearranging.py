"""Makes many copies within one space as if all were made at once, in bounded memory.

Data is *lifted* into memory and *dropped* at its target. A drop first lifts whatever lies there and
has yet to move, which is never more than the drop puts down. So a drop never adds to what is
carried, and shifts, swaps and cycles of any length need no space of their own.

That holds if no byte has two targets. A byte that has several is moved to the first, and copied
from there to the others at the end.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from heapq import heappop, heappush

from vsync_cli.named_tuples import NamedTuple

Read = Callable[[int, int], bytes]  # a place and a size
Write = Callable[[int, bytes], None]

_STRIDE = 1 << 20  # the most that is read or written at a time
_ROOM, _MOST_CARRIED = 32 << 20, 1 << 15  # in bytes, and in ranges


class Copy(NamedTuple):
    source: int
    target: int
    size: int


def rearrange(
    copies: Iterable[Copy], read: Read, write: Write, *, stride: int = _STRIDE, room: int = _ROOM
) -> None:
    """Make the copies. No two targets may overlap. Each target byte is read and written once."""
    moves, repeats = _without_repeats(copies)
    waiting = _Waiting(moves)
    carried: list[tuple[int, int, bytes]] = []  # a heap, the longest first
    load = 0

    def lift(ranges: Iterable[Copy]) -> None:
        nonlocal load
        for source, target, size in ranges:
            heappush(carried, (-size, target, read(source, size)))
            load += size

    while carried or waiting:
        # A sliver (under half a stride) could displace one sliver after another through the whole
        # space, so more is lifted first while there is room.
        has_only_slivers = not carried or 2 * len(carried[0][2]) < stride
        has_room = load + stride <= max(room, stride) and len(carried) < _MOST_CARRIED
        if waiting and has_only_slivers and has_room:
            lift(waiting.take_first(stride))
        else:
            _, target, data = heappop(carried)
            load -= len(data)
            lift(waiting.take(target, target + len(data)))
            write(target, data)
    for source, target, size in repeats:
        for done in range(0, size, stride):
            write(target + done, read(source + done, min(stride, size - done)))


def _without_repeats(copies: Iterable[Copy]) -> tuple[list[Copy], list[Copy]]:
    """Split copies into moves, whose sources are disjoint and in order, and repeats.

    A repeat reads from the target of a move.
    """
    moves, repeats = [], []
    reach = shift = 0  # of the copy whose source ends last
    for source, target, size in sorted(copies):
        shared = min(max(reach - source, 0), size)
        if shared:
            repeats.append(Copy(source + shift, target, shared))
        if shared < size:
            moves.append(Copy(source + shared, target + shared, size - shared))
            reach, shift = source + size, target - source
    return moves, repeats


class _Waiting:
    """The sources that have not been lifted."""

    def __init__(self, moves: list[Copy]) -> None:
        self._moves = moves
        self._stops = [source + size for source, _, size in moves]
        self._edges = [[source, source + size] for source, _, size in moves]  # of unlifted ranges
        self._first = 0

    def __bool__(self) -> bool:
        while self._first < len(self._edges) and not self._edges[self._first]:
            self._first += 1
        return self._first < len(self._edges)

    def take_first(self, size: int) -> Iterator[Copy]:
        start = self._edges[self._first][0]
        return self.take(start, start + size)

    def take(self, start: int, stop: int) -> Iterator[Copy]:
        index = bisect_right(self._stops, start)
        while index < len(self._moves) and (move := self._moves[index]).source < stop:
            edges, shift = self._edges[index], move.target - move.source
            low, high = bisect_left(edges, start), bisect_right(edges, stop)
            cuts = [start] * (low % 2), [stop] * (high % 2)  # edges that split a range
            inside = cuts[0] + edges[low:high] + cuts[1]
            edges[low:high] = cuts[0] + cuts[1]
            for first, last in zip(inside[::2], inside[1::2], strict=True):
                if first < last:
                    yield Copy(first, first + shift, last - first)
            index += 1
