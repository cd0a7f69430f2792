"""Some ranges of a sequence, read as if they were all of it."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

from vsync_cli.engine.interface import Range, merged

_CHUNK = 1 << 18  # stays in the processor's cache until it has been hashed


class Excerpt:
    def __init__(self, read: Callable[[int, int], bytes], ranges: Iterable[Range]) -> None:
        self._read, self.ranges = read, merged(each for each in ranges if each[0] < each[1])
        self._before = [0, *accumulate(stop - start for start, stop in self.ranges)]
        self.size = self._before[-1]

    def read(self, start: int, stop: int) -> bytes:
        return b"".join([self._read(*each) for each in self.in_whole(start, stop)])

    def chunks(self) -> Iterator[bytes]:
        for start in range(0, self.size, _CHUNK):
            yield self.read(start, min(start + _CHUNK, self.size))

    def place(self, in_whole: int) -> int:
        """Where a place of the whole lies in the excerpt."""
        index = bisect_right(self.ranges, (in_whole + 1,)) - 1
        return self._before[index] + in_whole - self.ranges[index][0]

    def in_whole(self, start: int, stop: int) -> Iterator[Range]:
        """The ranges of the whole that a range of the excerpt is made of."""
        index = bisect_right(self._before, start) - 1
        while start < stop:
            shift, end = self.ranges[index][0] - self._before[index], self._before[index + 1]
            yield start + shift, min(end, stop) + shift
            start, index = end, index + 1
