"""The new sequence as the receiver has settled it: stretches of the old, and patches between."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import itemgetter

from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import Tape

Stretch = tuple[int, int, int | bytes]  # start, stop, and an offset or the symbols themselves

_CHUNK = 1 << 18  # stays in the processor's cache from its reading to its writing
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

    def read(self, start: int, stop: int) -> bytes:
        """The symbols of a settled range."""
        chunks = []
        for first, last, source in self._stretches[self._within(start, stop)]:
            begin, end = first if first > start else start, last if last < stop else stop
            if isinstance(source, bytes):
                chunks.append(source[begin - first : end - first])
            else:
                chunks.append(self._old.read(begin + source, end + source))
        return b"".join(chunks)

    def woven(self, start: int, stop: int, literals: Iterator[bytes]) -> Iterator[bytes]:
        """A range of whole stretches with the literals between, in chunks that are worth a write.

        What is ready is handed on before any wait for more literals.
        """
        chunks: list[bytes] = []
        read, done, held_from, literal, used = self._old.read, start, start, b"", 0
        for first, last, source in [*self._stretches[self._within(start, stop)], (stop, stop, 0)]:
            while done < first:
                if used == len(literal):
                    if chunks:
                        yield b"".join(chunks)
                    chunks, held_from, literal, used = [], done, next(literals), 0
                chunks.append(chunk := literal[used : used + first - done])
                done, used = done + len(chunk), used + len(chunk)
            if isinstance(source, bytes):
                chunks.append(source)
                done = last
                continue
            while done < last:
                end = last if last - done < _CHUNK else done + _CHUNK
                chunks.append(read(done + source, end + source))
                done = end
                if done - held_from >= _CHUNK:
                    yield b"".join(chunks)
                    chunks, held_from = [], done
        if chunks:
            yield b"".join(chunks)
