"""Guides: the ranges that a ladder climbs, each with the offsets that are known at its ends."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

from vsync_cli.named_tuples import NamedTuple


class Guide(NamedTuple):
    start: int
    stop: int
    left: int
    right: int


class Guides:
    """They are in order, and none lies in two files. The ladder sees them laid end to end."""

    def __init__(self, guides: Iterable[Guide]) -> None:
        self._guides = list(guides)
        self._before = [0, *accumulate(stop - start for start, stop, _, _ in self._guides)]

    def for_kernel(self) -> bytes:
        numbers = array("q")
        for (start, _, left, right), at in zip(self._guides, self._before, strict=False):
            numbers.extend((at, left + start - at, right + start - at))
        return numbers.tobytes()

    def offsets(self, start: int, stop: int) -> tuple[int, int]:
        """Return the offsets at the ends of a range that is made of whole guides."""
        first, last = (bisect_right(self._guides, (at,)) - 1 for at in (start + 1, stop))
        return self._guides[first].left, self._guides[last].right

    def narrowed(self, blocks: Iterable[tuple[int, int, int]], step: int) -> "Guides":
        """Return the guides of the open blocks, from their starts and offsets in the ladder."""
        runs: list[list[int]] = []
        for start, left, right in blocks:
            if runs and runs[-1][1] == start:
                runs[-1][1::2] = start + step, right
            else:
                runs.append([start, start + step, left, right])
        return Guides(part for run in runs for part in self._parts(*run))

    def _parts(self, start: int, stop: int, left: int, right: int) -> Iterator[Guide]:
        at, stop = start, min(stop, self._before[-1])
        index = bisect_right(self._before, start) - 1
        while at < stop:
            guide, end = self._guides[index], min(self._before[index + 1], stop)
            shift = guide.start - self._before[index]
            yield Guide(
                at + shift,
                end + shift,
                left - shift if at == start else guide.left,
                right - shift if end == stop else guide.right,
            )
            at, index = end, index + 1
