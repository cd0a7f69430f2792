"""Makes a file's view. Only a view that repacks exactly is ever finished.

A stream that fails in its first segment is left as it is. One that fails later cannot be taken
back, so NoView may come after some chunks, and those are then void.
"""

from collections.abc import Iterator

from vsync_cli.views._deflate import MOST_GOAL, MOST_PLAIN, Inflater
from vsync_cli.views.archive import CHUNK, NoView, Opened, Source, largest_view, read_exactly
from vsync_cli.views.choosing import better_method
from vsync_cli.views.formats import recognize
from vsync_cli.views.methods import AS_BEFORE, TOKENS, is_method
from vsync_cli.views.sections import DIRECTORY, RAW, STREAM, chunked, numbers
from vsync_cli.views.segment_reader import SegmentReader
from vsync_cli.views.zip_offsets import relative

# Members may be packed at different levels, and a sample may not tell two levels apart. So other
# methods are tried on a segment that has more corrections than both of these.
WORTH_TRYING = 64  # whose bytes outweigh the time of the trials
POOR_SHARE = 1 / 1024  # of its tokens: flushes explain fewer, and a wrong level gives more
MOST_VAIN_TRIES = 4  # after so many that found nothing better, the encoder is not one we know


def unpack(
    source: Source,
    method: int,
    opened: Opened = None,
    *,
    basis: bool = False,
    goal: int = MOST_GOAL,
) -> Iterator[bytes]:
    """The view, in chunks. Iterating raises NoView, as it does for a method that is none.

    A `basis` is made without the matcher. It is the same view less its corrections, and is not
    for repacking. `goal` is the inflated size of a segment.
    """
    if not is_method(method):
        raise NoView(f"{method} is no method")
    lens = _Lens(source, method, basis, goal)
    allowed = largest_view(source.size)
    for chunk in chunked(lens.whole(opened)):
        allowed -= len(chunk)
        if allowed < 0:
            raise NoView("the archive expands too much")
        yield chunk


class _Lens:
    def __init__(self, source: Source, method: int, basis: bool, goal: int) -> None:
        self._source, self._method, self._basis = source, method, basis
        self._inflater = Inflater(goal)
        self._reader = SegmentReader(source, self._inflater)
        self._vain_tries = 0
        self.done = 0

    def whole(self, opened: Opened) -> Iterator[bytes]:
        yield from recognize(self._source)[0].walk(self._source, opened, self)
        yield from self._raw(self._source.size)

    def stream(self, start: int, stop: int) -> Iterator[bytes]:
        if start < self.done:
            return
        method = self._method
        for segment in self._reader.segments(start, stop):
            found = self._corrections(method, segment.is_first, segment.tokens)
            if not found:
                if segment.is_first:
                    return
                raise NoView("a stream takes the matcher too long")
            if segment.is_first:
                yield from self._raw(start)
                yield bytes([STREAM])
            written, corrections = found
            pieces = self._inflater.pieces()
            body = self._inflater.tokens() if method == TOKENS else self._inflater.plain()
            yield bytes([written]) + numbers(len(pieces), len(corrections), len(body))
            yield from (pieces, corrections, body)
            method, self.done = written or method, segment.stop

    def directory(self, start: int, stop: int) -> Iterator[bytes]:
        while self.done <= start < stop:
            entries, size = relative(read_exactly(self._source, start, min(start + CHUNK, stop)))
            if not size:
                return
            yield from self._raw(start)
            yield numbers(DIRECTORY, size) + entries[:size]
            self.done = start = start + size

    def _raw(self, stop: int) -> Iterator[bytes]:
        if self.done < stop:
            yield numbers(RAW, stop - self.done)
        for start in range(self.done, stop, CHUNK):
            yield read_exactly(self._source, start, min(start + CHUNK, stop))
        self.done = stop

    def _corrections(self, method: int, first: bool, tokens: int) -> tuple[int, bytes] | None:
        """What to write as the method of the segment in hand, and its corrections."""
        written = method if first else AS_BEFORE
        if method == TOKENS or self._basis:
            return written, b""
        found = self._inflater.corrections(written, MOST_PLAIN)
        poor = found and found[1] > max(WORTH_TRYING, tokens * POOR_SHARE)
        if found and poor and self._vain_tries < MOST_VAIN_TRIES:
            better = better_method(self._inflater, method, found[1])
            self._vain_tries += not better
            written = better or method
            found = self._inflater.corrections(written, MOST_PLAIN)
        return found and (written, found[0])
