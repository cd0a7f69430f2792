"""Feeds a file's deflate streams to an inflater, a segment at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from vsync_cli.views._deflate import MOST_PACKED, Inflater
from vsync_cli.views.archive import NoView, Source, read_exactly


class Segment(NamedTuple):
    """What the inflater has just taken in."""

    is_first: bool
    size: int  # inflated
    tokens: int
    stop: int  # where it ends in the file, in whole bytes


class SegmentReader:
    def __init__(self, source: Source, inflater: Inflater) -> None:
        self._source, self._inflater = source, inflater
        self._data, self._data_start = b"", 0

    def segments(self, start: int, stop: int) -> Iterator[Segment]:
        """Yields each segment of the stream that starts here and ends by `stop`.

        Damage in the first segment yields nothing. Later damage raises NoView.
        """
        bit, is_first, is_last = 8 * start, True, False
        while not is_last:
            self._load(bit // 8, stop)
            read = self._inflater.read(self._data, bit - 8 * self._data_start, is_first)
            if not read:
                if is_first:
                    return
                raise NoView("a stream is damaged or cut")
            bits, size, tokens, is_last = read
            bit += bits
            yield Segment(is_first, size, tokens, bit // 8)
            is_first = False

    def _load(self, start: int, stop: int) -> None:
        """Reads twice what one segment can need, so that small ones share a read."""
        held = self._data_start + len(self._data)
        if start < self._data_start or not min(start + MOST_PACKED, stop) <= held <= stop:
            kept = self._data[start - self._data_start :] if self._data_start <= start else b""
            end = min(start + 2 * MOST_PACKED, stop)
            kept = kept[: end - start]
            self._data = kept + read_exactly(self._source, start + len(kept), end)
            self._data_start = start
