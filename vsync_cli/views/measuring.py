"""Finds how long a file's view would be, before any of it is made.

An archive's own word is no guide: a gzip trailer counts one member modulo 4 GiB, and a zip may lie.
Skimming decodes the tokens and copies no bytes, so its time goes by the packed size alone.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from vsync_cli.views._deflate import MOST_GOAL, Inflater
from vsync_cli.views.archive import NoView, Opened, Source, largest_view
from vsync_cli.views.formats import recognize
from vsync_cli.views.methods import TOKENS
from vsync_cli.views.segment_reader import SegmentReader


class Measure(NamedTuple):
    unpacked: int  # the inflated bytes of the streams that can be opened
    plain_size: int  # of a plain view, less its recipe
    file_size: int
    is_sound: (
        bool  # if not, the sizes reach only to the damage, and the file serves only as a basis
    )

    def least_size(self, method: int) -> int:
        """About the least that a view by this method takes."""
        return min(self.file_size, self.plain_size) if method == TOKENS else self.plain_size


def measure(
    source: Source, opened: Opened, most: int, meanwhile: Callable[[], None] = lambda: None
) -> Measure:
    """Skims the members in `opened`, and calls `meanwhile` after each segment.

    Raises NoView as soon as they pass `most` inflated bytes, or the limit on a view's length.
    """
    skimmer, most = _Skimmer(source), min(most, largest_view(source.size))
    try:
        for _ in recognize(source)[0].walk(source, opened, skimmer):
            if skimmer.unpacked > most:
                break
            meanwhile()
        stop, is_sound = source.size, True
    except NoView:
        if not skimmer.unpacked:
            raise
        stop, is_sound = skimmer.done, False
    plain_size = skimmer.unpacked + stop - skimmer.packed
    if skimmer.unpacked > most or plain_size > largest_view(source.size):
        raise NoView("the archive expands too much")
    return Measure(skimmer.unpacked, plain_size, stop, is_sound)


class _Skimmer:
    """A lens that counts, and gives an empty chunk for each segment."""

    def __init__(self, source: Source) -> None:
        self._reader = SegmentReader(source, Inflater(MOST_GOAL, True))
        self.packed = self.unpacked = self.done = 0

    def stream(self, start: int, stop: int) -> Iterator[bytes]:
        if start < self.done:
            return
        for segment in self._reader.segments(start, stop):
            self.unpacked += segment.size
            self.packed += segment.stop - max(start, self.done)
            self.done = segment.stop
            yield b""

    def directory(self, start: int, stop: int) -> Iterator[bytes]:
        return iter(())
