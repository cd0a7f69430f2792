"""The new sequence as the receiver has settled it: stretches of the old, and patches between."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import itemgetter

from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import LONG_TAPE, Tape
from vsync_cli.engine.interface import CHUNK, Chunk, Kept, Overwriter, Range, Stretch

_Stretch = tuple[int, int, int | bytes]  # start, stop, and an offset or the symbols themselves

_LEAST_KEPT = 1 << 15  # a shorter range costs more to handle than its bytes do
_LEAST_KEPT_IF_UNINDEXED = 1 << 20  # likewise where the bytes must be read anyway, for the digest
_MOST_KEPT = 1 << 26  # so that progress shows
_start, _stop = itemgetter(0), itemgetter(1)


class Rebuild:
    def __init__(self, old: Tape, old_size: int) -> None:
        self._old, self._old_size = old, old_size
        self._overwriter: Overwriter | None = None
        self._stretches: list[_Stretch] = []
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

    def kept(self, size: int) -> Iterator[Stretch]:
        """Yield the stretches of the old sequence, once nothing is open in a new one of `size`."""
        for first, last, source in self._joined(0, size):
            if isinstance(source, int):
                yield (*self._inside(first, last, source), source)

    def hand_over(self, overwriter: Overwriter, size: int) -> None:
        overwriter.expect(self.kept(size))
        self._overwriter = overwriter

    def read(self, start: int, stop: int) -> bytes:
        """The symbols of a settled range."""
        chunks = []
        for first, last, source in self._stretches[self._within(start, stop)]:
            begin, end = first if first > start else start, last if last < stop else stop
            if isinstance(source, bytes):
                chunks.append(source[begin - first : end - first])
            else:
                chunks.append(self._read(begin, end, source))
        return b"".join(chunks)

    def _read(self, start: int, stop: int, offset: int) -> bytes:
        if not self._overwriter:
            start, stop = start + offset, stop + offset
            is_long = stop - start >= _LEAST_KEPT and start >= 0 and stop <= self._old_size
            return self._old.peek(start, stop) if is_long else self._old.read(start, stop)
        first, last = self._inside(start, stop, offset)
        return (
            bytes(first - start) + self._overwriter.read(first, last, offset) + bytes(stop - last)
        )

    def _inside(self, start: int, stop: int, offset: int) -> Range:
        """A stretch may reach outside the old sequence, which reads as zeros there."""
        first = min(max(start, -offset), stop)
        return first, max(min(stop, self._old_size - offset), first)

    def _joined(self, start: int, stop: int) -> list[_Stretch]:
        """The stretches of a range. Neighbours at one offset are made one."""
        joined: list[_Stretch] = []
        for first, last, source in self._stretches[self._within(start, stop)]:
            if joined and isinstance(source, int) and joined[-1][1:] == (first, source):
                first = joined.pop()[0]
            joined.append((first, last, source))
        return joined

    def woven(
        self, start: int, stop: int, literals: Iterator[bytes | memoryview], *, keeps: bool
    ) -> Iterator[Chunk]:
        """A range of whole stretches with the literals between, in chunks that are worth a write.

        What is ready is handed on before any wait for more literals. If it `keeps`, a long stretch
        is not read, but given as a range of the old sequence.
        """
        chunks: list[bytes | memoryview] = []
        literal: bytes | memoryview
        is_read_anyway = self._old_size <= LONG_TAPE and not self._overwriter
        least_kept = _LEAST_KEPT_IF_UNINDEXED if is_read_anyway else _LEAST_KEPT
        done, held_from, literal, used = start, start, b"", 0
        for first, last, source in [*self._joined(start, stop), (stop, stop, 0)]:
            while done < first:
                if used == len(literal):
                    if chunks:
                        yield _as_one(chunks)
                    chunks, held_from, literal, used = [], done, next(literals), 0
                chunks.append(chunk := literal[used : used + first - done])
                done, used = done + len(chunk), used + len(chunk)
            if isinstance(source, bytes):
                chunks.append(source)
                done = last
                continue
            is_long = keeps and last - first >= least_kept
            if is_long and self._inside(first, last, source) == (first, last):
                if chunks:
                    yield _as_one(chunks)
                yield from _in_steps(first + source, last + source)
                chunks, held_from, done = [], last, last
            while done < last:
                end = last if last - done < CHUNK else done + CHUNK
                chunks.append(self._read(done, end, source))
                done = end
                if done - held_from >= CHUNK:
                    yield _as_one(chunks)
                    chunks, held_from = [], done
        if chunks:
            yield _as_one(chunks)


def _as_one(chunks: list[bytes | memoryview]) -> bytes | memoryview:
    return chunks[0] if len(chunks) == 1 else b"".join(chunks)


def _in_steps(start: int, stop: int) -> Iterator[Kept]:
    for at in range(start - start % _MOST_KEPT, stop, _MOST_KEPT):
        yield Kept(max(at, start), min(at + _MOST_KEPT, stop))
