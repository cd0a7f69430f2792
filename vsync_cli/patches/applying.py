"""Turns a patch into the new contents: ranges of the old ones that are kept, and other bytes."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate

from vsync_cli.patches._aligner import corrected
from vsync_cli.patches.parts import BadPatch, Part, primer, read_part, unpack_stream

ReadPart = tuple[Part, Sequence[bytes]]  # with the streams that it was read from
ReadRun = Callable[[int, int, int], bytes]  # a range of the new contents, and the offset to the old

_CHUNK = 1 << 16  # a range this long with no correction is handed over unread


def read_parts(
    messages: Iterator[Sequence[bytes]], new_size: int, old_size: int
) -> Iterator[ReadPart]:
    """Yield each part with its streams. Take no more messages than the patch has."""
    start = 0
    while start < new_size:
        streams = next(messages, ())
        part = read_part(streams, start, new_size, old_size)
        yield part, streams
        start = part.stop


def apply_patch(parts: Iterable[ReadPart], read: ReadRun) -> Iterator[bytes | range]:
    """Yield the new contents in order. A range is of the old contents.

    If either end's files changed meanwhile the primers differ, so literals that cannot be unpacked
    are no fault of the patch. They come as zeros, and fail the digest.
    """
    earlier = b""
    for part, streams in parts:
        runs, literals, done = _Runs(part, read), b"", 0
        with suppress(BadPatch):
            literals = unpack_stream(streams[-1], earlier + primer(part, runs.read))
        earlier = literals = literals[: (size := part.literal_size)].ljust(size, b"\0")
        for number, (start, stop) in enumerate(part.literal_ranges()):
            if start < stop:
                yield literals[done : (done := done + stop - start)]
            if number < len(part.runs):
                yield from runs.chunks(number)


class _Runs:
    """Reads the runs of one part, with their corrections."""

    def __init__(self, part: Part, read: ReadRun) -> None:
        self._part, self._read = part, read
        self._copied_before = [0, *accumulate(stop - start for start, stop, _ in part.runs)]

    def read(self, number: int, start: int, stop: int) -> bytes:
        part, (first, _, offset) = self._part, self._part.runs[number]
        place = self._copied_before[number] + start - first
        low, high = bisect_left(part.places, place), bisect_left(part.places, place + stop - start)
        places, differences = part.places[low:high].tobytes(), bytes(part.differences[low:high])
        return corrected(self._read(start, stop, offset), place, places, differences)

    def chunks(self, number: int) -> Iterator[bytes | range]:
        places, (at, stop, offset) = self._part.places, self._part.runs[number]
        lead = at - self._copied_before[number]
        while at < stop:
            following = bisect_left(places, at - lead)
            end = min(places[following] + lead, stop) if following < len(places) else stop
            if end - at >= _CHUNK:
                yield range(at + offset, end + offset)
            else:
                yield self.read(number, at, end := min(at + _CHUNK, stop))
            at = end
