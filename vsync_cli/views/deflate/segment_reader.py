"""Feeds a source's deflate streams to an inflater, a segment at a time."""

from collections.abc import Iterator

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views._kernels import MOST_PACKED, Inflater
from vsync_cli.views.sources import Source, read_exactly


class Segment(NamedTuple):
    """What the inflater has just taken in."""

    is_first: bool
    is_last: bool
    size: int  # inflated
    tokens: int
    stop: int  # where it ends in the source, in whole bytes


class SegmentReader:
    def __init__(self, inflater: Inflater) -> None:
        self.inflater = inflater
        self._source: Source | None = None
        self._data, self._data_start = b"", 0

    def segments(self, source: Source, start: int, stop: int) -> Iterator[Segment]:
        """Yield the segments of the stream that starts here, until it ends or is damaged or cut."""
        if source is not self._source:
            self._source, self._data = source, b""
        bit, is_first, is_last = 8 * start, True, False
        while not is_last:
            self._load(source, bit // 8, stop)
            if not (read := self.inflater.read(self._data, bit - 8 * self._data_start, is_first)):
                return
            bits, size, tokens, is_last = read
            bit += bits
            yield Segment(is_first, is_last, size, tokens, bit // 8)
            is_first = False

    def _load(self, source: Source, start: int, stop: int) -> None:
        """Read twice what one segment can need, so that small ones share a read."""
        held = self._data_start + len(self._data)
        if start < self._data_start or not min(start + MOST_PACKED, stop) <= held <= stop:
            kept = self._data[start - self._data_start :] if self._data_start <= start else b""
            end = min(start + 2 * MOST_PACKED, stop)
            kept = kept[: end - start]
            self._data = kept + read_exactly(source, start + len(kept), end)
            self._data_start = start
