"""Makes a patch, a part at a time, in memory that does not grow with the contents."""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Protocol

from vsync_cli.patches._aligner import MOST_WINDOW, Aligner
from vsync_cli.patches.parts import Part, pack_stream, primer, primer_size, write_part

_FULL = 3 << 16  # bytes before compression: a link that drops loses the part under way
_LONGEST = 1 << 28  # of new contents in a part, so that the receiver is not kept waiting
# A level of zstd, and the bytes of a patch up to which it is used. Each step takes a few seconds.
_LEVELS = (19, 6 << 20), (9, 64 << 20)
_QUICK = 3
_ROUGH = 12  # a run with a correction in every so many bytes may be cheaper as literals


class Contents(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, start: int, stop: int) -> bytes: ...


def make_patch(
    old: Contents, new: Contents, glance: Callable[[], object] = lambda: None
) -> Iterator[tuple[Part, list[bytes]]]:
    """Yield each part with its streams. `glance` is called often, and may raise to stop it."""
    spent, earlier = 0, b""

    def streams(part: Part, literals: bytes, level: int) -> list[bytes]:
        prefix = earlier + primer(part, lambda _, start, stop: new.read(start, stop))
        return [*write_part(part, level), pack_stream(literals, level, prefix)]

    for part, literals in _aligned(old, new, glance):
        if other := _without_rough_runs(part, new):
            choices = (part, literals), other
            part, literals = min(
                choices, key=lambda it: len(b"".join(streams(it[0], it[1], _QUICK)))
            )
        yield (
            part,
            streams(part, literals, next((it for it, most in _LEVELS if spent < most), _QUICK)),
        )
        spent += _weight(part, len(literals)) + (len(earlier) + primer_size(part)) // 3
        earlier = literals


def _without_rough_runs(part: Part, new: Contents) -> tuple[Part, bytes] | None:
    """Return the part with literals for the runs that need many corrections, and its literals.

    Corrections to a program repeat, and so are cheap. Those to text are noise.
    """
    differences = bytearray()
    smooth, copied, kept, low = Part(*part[:2], [], array("q"), differences), 0, 0, 0
    for run in part.runs:
        size = run[1] - run[0]
        high = bisect_left(part.places, copied + size, low)
        if (high - low) * _ROUGH < size:
            smooth.runs.append(run)
            smooth.places.extend(map((kept - copied).__add__, part.places[low:high]))
            differences += part.differences[low:high]
            kept += size
        copied, low = copied + size, high
    if kept == copied or smooth.literal_size > 2 * _FULL:
        return None
    return smooth, b"".join(
        new.read(*ends) for ends in smooth.literal_ranges() if ends[0] < ends[1]
    )


def _aligned(
    old: Contents, new: Contents, glance: Callable[[], object]
) -> Iterator[tuple[Part, bytes]]:
    """Yield each part with its literals."""

    def read_old(start: int, stop: int) -> bytes:
        glance()
        return old.read(start, stop)

    aligner, start = Aligner(read_old, old.size), 0
    while start < new.size:
        differences, literals, copied = bytearray(), bytearray(), 0
        part = Part(start, start, [], array("q"), differences)
        last = min(start + _LONGEST, new.size)
        while start < last and _weight(part, len(literals)) < _FULL:
            glance()
            window = new.read(start, min(start + MOST_WINDOW, last))
            found, places, more = aligner.align(window, start)
            part.places.extend(map(copied.__add__, array("q", places)))
            differences += more
            numbers, at = iter(array("q", found)), start
            for first, stop, offset in zip(numbers, numbers, numbers, strict=True):
                literals += window[at - start : first - start]
                at, copied = stop, copied + stop - first
                goes_on = part.runs and part.runs[-1][1:] == (first, offset)
                part.runs.append((part.runs.pop()[0] if goes_on else first, stop, offset))
            literals += window[at - start :]
            start += len(window)
        yield part._replace(stop=start), bytes(literals)


def _weight(part: Part, literal_size: int) -> int:
    """Return about how many bytes a part has before compression."""
    return 5 * len(part.runs) + 2 * len(part.places) + literal_size
