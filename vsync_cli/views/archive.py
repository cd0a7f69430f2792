"""What every view shares: its input, its two errors, and its limits.

The limits lie above what people really have. A file past one has no view.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import NamedTuple, Protocol, TypeAlias

CHUNK = 1 << 20  # no chunk of a view or of a repacked file is longer
MOST_EXPANSION = 256  # logs and dumps pack about 4 to 10 times; deflate's own limit is 1032
ANY_EXPANSION = 64 << 20  # so much is quick to unpack, however small the file


def largest_view(size: int) -> int:
    """No view of a file of `size` bytes is longer."""
    return MOST_EXPANSION * size + ANY_EXPANSION


class NoView(Exception):
    """The file is no archive, or is damaged, cut, unusual or past a limit. Sync it plainly."""


class BadView(Exception):
    """These bytes are not the view of a file of the stated size."""


VIEW_FAILURES = NoView, OSError, MemoryError  # after any of these, the file is synced plainly


class Source(Protocol):
    """A file's contents. No read passes `size`. What a read raises is passed on as it is."""

    @property
    def size(self) -> int: ...
    def read(self, start: int, stop: int, /) -> bytes: ...


class Member(NamedTuple):
    """A part of an archive that can be opened, or left as it is."""

    key: int  # 64 bits; equal for members that are very likely equal, in any archive
    packed: int
    unpacked: int  # as the archive claims, or a guess


Opened: TypeAlias = Container[int] | None  # the keys of the members to open; None for all


class Lens(Protocol):
    """What a format tells of a file, from front to back. Bytes not told of stay as they are."""

    def stream(self, start: int, stop: int) -> Iterator[bytes]:
        """Opens the deflate stream that starts here and ends by `stop`, if it is sound."""

    def directory(self, start: int, stop: int) -> Iterator[bytes]:
        """Takes these bytes as entries of a zip's central directory."""

    @property
    def done(self) -> int:
        """Where the last thing that was opened ends."""


class Format(NamedTuple):
    """A kind of archive. Each function may raise NoView."""

    name: str
    is_one_file: bool  # its plain view is little else than the file that was packed
    estimate: Callable[[Source], int]  # the unpacked size, from a few small reads
    members: Callable[[Source], list[Member]]
    streams: Callable[[Source, Opened], Iterable[tuple[int, int]]]  # known without inflating
    walk: Callable[[Source, Opened, Lens], Iterator[bytes]]


def read_exactly(source: Source, start: int, stop: int) -> bytes:
    if not 0 <= start <= stop <= source.size:
        raise NoView("the archive points outside itself")
    data = source.read(start, stop)
    if len(data) != stop - start:
        raise NoView("the file shrank while it was read")
    return data
