"""What a conversation is given, and what it shows of itself while it runs."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Literal, Protocol

from vsync_cli.named_tuples import NamedTuple

Rounds = int | Literal["max", "auto"]
AlphabetName = Literal["bytes", "bits"]
Algorithm = Literal["tuned", "paper"]
Range = tuple[int, int]  # a start and a stop
Stretch = tuple[int, int, int]  # a range of the new content, and the offset at which the old has it
Kept = range  # of the old content, which comes next in the new
Chunk = bytes | memoryview | Kept  # of a conversation's result

CODES = "vt", "reed_solomon", "splice"  # they mend slips, wrong words and bursts
CHUNK = 1 << 20  # stays in the processor's cache until it is written, and is worth handing over


def merged(ranges: Iterable[Range]) -> list[Range]:
    """Joins each range to the one before, if it begins where that stops."""
    joined: list[Range] = []
    for start, stop in ranges:
        if joined and joined[-1][1] == start:
            start = joined.pop()[0]
        joined.append((start, stop))
    return joined


def total_size(ranges: Iterable[Range]) -> int:
    return sum(stop - start for start, stop in ranges)


class Content(Protocol):
    """Bytes that can be read at any place: a run's files laid end to end, or a listing."""

    @property
    def size(self) -> int: ...

    def read(self, start: int, stop: int) -> bytes:
        """Exactly `stop - start` bytes, with zeros for any that cannot be read."""


class Index(NamedTuple):
    """The sums of some content's grains from `start` on, so that checks need not read them."""

    start: int
    grain: int
    sums: bytes


class InMemory:
    """Content that is held in memory."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.size = len(data)

    def read(self, start: int, stop: int) -> bytes:
        return self.data[start:stop]


def in_bytes(result: Iterable[Chunk], old: Content) -> Iterator[bytes]:
    for each in result:
        if isinstance(each, Kept):
            yield from (old.read(at, min(at + CHUNK, each.stop)) for at in each[::CHUNK])
        else:
            yield bytes(each)


class Overwriter(Protocol):
    """Writes a result over the old content, and so must first know all that is kept of that."""

    def expect(self, stretches: Iterable[Stretch]) -> None:
        """Called once, before any of the result is given. The old content is then read no more."""

    def read(self, start: int, stop: int, offset: int) -> bytes:
        """Part of one of those stretches, from wherever that now is."""


class Pair(NamedTuple):
    """The next `size` of the new content, and the range of the old that is its likely basis.

    The range is empty when there is no basis. Old content outside every pair is still searched.
    """

    size: int
    old_start: int
    old_stop: int


class Cell(IntEnum):
    """What is known of one stretch of the new content."""

    OPEN = 0
    SAME = 1  # the receiver had it
    MENDED = 2  # a code undid an edit in it
    WANTED = 3  # holds literals that are yet to be sent
    SENT = 4  # holds literals that were sent


class ProgressMap(NamedTuple):
    """A conversation's state, for display."""

    stage: Literal["rounds", "literals"]
    round: int
    settled: float  # the share of the new content that is no longer open or wanted
    cells: bytes  # a Cell for each of some hundred equal stretches, in order
    lacking: tuple[float, ...] = ()  # the share of each that is open, wanted or sent
