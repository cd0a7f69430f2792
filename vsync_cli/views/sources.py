"""What every view shares: its input, its two errors, and the limit on its length."""

from collections.abc import Iterable, Iterator
from typing import Protocol

CHUNK = 1 << 20  # no chunk of a view or of a repacked file is longer
MOST_EXPANSION = 256  # logs and dumps pack about 4 to 10 times; deflate's own limit is 1032
ANY_EXPANSION = 64 << 20  # so much is quick to unpack, however small the file


def largest_view(size: int) -> int:
    """No view of a file of `size` bytes is longer."""
    return MOST_EXPANSION * size + ANY_EXPANSION


class NoView(Exception):
    """The file has nothing to open, or is damaged, unusual or past a limit. Sync it plainly."""


class BadView(Exception):
    """These bytes are not the view of a file of the stated size."""


VIEW_FAILURES = NoView, OSError, MemoryError  # after any of these, the file is synced plainly


class Source(Protocol):
    """Any reader of a file's bytes. No read passes `size`. What a read raises is passed on."""

    @property
    def size(self) -> int: ...
    def read(self, start: int, stop: int, /) -> bytes: ...


class Stored(Source, Protocol):
    """Bytes that are held in scratch space until they are closed."""

    def close(self) -> None: ...


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data, self.size = data, len(data)

    def read(self, start: int, stop: int, /) -> bytes:
        return self._data[start:stop]

    def close(self) -> None:
        self._data = b""


class Slice:
    def __init__(self, source: Source, start: int, stop: int) -> None:
        self._source, self._start, self.size = source, start, stop - start

    def read(self, start: int, stop: int, /) -> bytes:
        return self._source.read(self._start + start, self._start + stop)


def store_in_memory(chunks: Iterable[bytes], size: int) -> Stored:
    """Scratch space with no bound of its own, for tests and tools."""
    return InMemory(b"".join(chunks))


def read_exactly(source: Source, start: int, stop: int) -> bytes:
    if not 0 <= start <= stop <= source.size:
        raise NoView("the file points outside itself")
    data = source.read(start, stop)
    if len(data) != stop - start:
        raise NoView("the file shrank while it was read")
    return data


def read_chunks(source: Source, start: int, stop: int) -> Iterator[bytes]:
    return (read_exactly(source, at, min(at + CHUNK, stop)) for at in range(start, stop, CHUNK))
