"""The new sequence as the receiver has settled it: stretches of the old, and patches between."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import itemgetter

from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import Tape

Stretch = tuple[int, int, int | bytes]  # start, stop, and an offset or the symbols themselves

_CHUNK = 1 << 20
_start, _stop = itemgetter(0), itemgetter(1)


class Rebuild:
    def __init__(self, old: Tape) -> None:
        self._old = old
        self._stretches: list[Stretch] = []
        self._sorted = 0

    def __len__(self) -> int:
        return len(self._stretches)

    def copy(self, start: int, stop: int, offset: int) -> None:
        if start < stop:
            self._stretches.append((start, stop, offset))

    def patch(self, start: int, stop: int, left: int, right: int, patches: list[Patch]) -> None:
        done = start
        for place, symbols in patches:
            self.copy(done, start + place, left)
            done, left = start + place + len(symbols), right
            if symbols:
                self._stretches.append((start + place, done, symbols))
        self.copy(done, stop, right)

    def _within(self, start: int, stop: int) -> slice:
        stretches = self._stretches
        if self._sorted != len(stretches):
            stretches.sort(key=_start)
            self._sorted = len(stretches)
        first = bisect_right(stretches, start, key=_stop)
        return slice(first, bisect_left(stretches, stop, first, key=_start))

    def check(self, start: int, stop: int) -> int:
        """The check of a range that is made of whole stretches."""
        check = 0
        for first, last, source in self._stretches[self._within(start, stop)]:
            if isinstance(source, int):
                check ^= self._old.check(first, last, source)
            else:
                check ^= self._old.check_of(source, first)
        return check

    def reopen(self, start: int, stop: int) -> tuple[int, int]:
        """Forgets a range of whole stretches, and returns the offsets at its ends."""
        within = self._within(start, stop)
        offsets = [source for _, _, source in self._stretches[within] if isinstance(source, int)]
        del self._stretches[within]
        self._sorted = len(self._stretches)
        return (offsets[0], offsets[-1]) if offsets else (0, 0)

    def chunks(self, start: int, stop: int) -> Iterator[bytes]:
        """The symbols of a settled range."""
        for first, last, source in self._stretches[self._within(start, stop)]:
            begin, end = first if first > start else start, last if last < stop else stop
            if isinstance(source, bytes):
                yield source[begin - first : end - first]
                continue
            for at in range(begin + source, end + source, _CHUNK):
                yield self._old.read(at, min(at + _CHUNK, end + source))

    def read(self, start: int, stop: int) -> bytes:
        return b"".join(self.chunks(start, stop))
