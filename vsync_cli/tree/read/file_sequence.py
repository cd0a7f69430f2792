"""Files laid end to end, without their holes, to be read as one sequence.

A read of the sequence never fails: what cannot be read comes as zeros, and then fails its digest.
"""

import errno
import os
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice

from vsync_cli.limits import descriptor_share
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import Holes, Location
from vsync_cli.tree.read.holes import data_size, find_holes, gaps, may_have_holes
from vsync_cli.tree.walk import READ_AT_ONCE, Read, Root, Walker

_KEPT_OPEN = 48
_TOGETHER = 32  # small files; a signal is heard only between calls, and a disk may be slow
_CHUNK = 1 << 18  # stays in the processor's cache until it has been hashed


class File(NamedTuple):
    root: Root
    location: Location
    size: int
    holes: Holes = ()
    pinned: int | bytes | None = None  # a descriptor or the bytes themselves, in place of the name

    @property
    def path(self) -> bytes:
        return self.location.path

    @property
    def data_size(self) -> int:
        return data_size(self.holes, self.size)


Extent = tuple[File, int, int]  # a file, a place in it, and a size
Witness = Callable[[File, bytes, int, int], None]  # takes a file's contents, mtime and ctime


def read_small_ones(walker: Walker, files: Iterable[File | None]) -> Iterator[Read | None]:
    """Yield what `Walker.read_at_once` gives for each file, reading many in one call."""

    def root_if_small(file: File | None) -> Root | None:
        return file.root if file and file.size <= READ_AT_ONCE and not file.holes else None

    for root, run in groupby(files, root_if_small):
        if not root:
            yield from (None for _ in run)
        while root and (some := [file[1:3] for file in islice(run, _TOGETHER) if file]):
            yield from walker.read_together(root, some)


def as_it_is(walker: Walker, root: Root, location: Location) -> File | None:
    """Return a file with the size and the holes that it has now, or None if it cannot be read."""
    try:
        descriptor, status = walker.open_file(root, location.path)
    except OSError:
        return None
    holes = find_holes(descriptor, status.st_size) if may_have_holes(status) else ()
    os.close(descriptor)
    return File(root, location, status.st_size, holes)


def shrank() -> OSError:
    """Return the error for a file that shrank, with rsync's errno where the system has it."""
    return OSError(getattr(errno, "ENODATA", errno.EIO), "It shrank while it was read")


def read_data(descriptor: int, size: int, holes: Holes) -> Iterator[bytes]:
    """Yield one file's data in order. Unlike `Files.read`, raise if any is missing."""
    for start, stop in gaps(holes, size):
        while start < stop:
            data = os.pread(descriptor, min(_CHUNK, stop - start), start)
            if not data:
                raise shrank()
            start += len(data)
            yield data


class Files:
    """A sequence of files, which any thread may read."""

    def __init__(self, walker: Walker | None = None, witness: Witness | None = None) -> None:
        """Start empty. No other thread may use a given `walker` while the sequence is open.

        `witness` is shown each small file that one read has taken whole and unchanged.
        """
        self._witness = witness
        self.size = 0
        self.files: list[File] = []
        self._starts: list[int] = []
        self._spans: list[tuple[File, int]] = []  # a file, and the place in it
        self._open: dict[int, int] = {}  # descriptors, by the id of their File
        self._walker, self._owns_walker = walker or Walker(), not walker
        self._lock = threading.Lock()

    def __enter__(self) -> "Files":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._owns_walker:
                self._walker.close()
            while self._open:
                os.close(self._open.popitem()[1])

    def append(self, file: File) -> None:
        self.files.append(file)
        is_plain = file.size and not file.holes
        for start, stop in ((0, file.size),) if is_plain else gaps(file.holes, file.size):
            self._starts.append(self.size)
            self._spans.append((file, start))
            self.size += stop - start

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            span = bisect_right(self._starts, start)
            end = self._starts[span] if span < len(self._starts) else stop
            file, place = self._spans[span - 1] if start < stop <= end else (None, 0)
            if file and stop - start < file.size:  # most reads are of a part of one file
                return self._read(file, place + start - self._starts[span - 1], stop - start)
            return b"".join(self._read_all(list(self.extents(start, stop))))

    def extents(self, start: int, stop: int) -> Iterator[Extent]:
        """Yield each file that a range touches, with the place in that file and the size."""
        span = bisect_right(self._starts, start)
        while start < stop:
            end = min(stop, self._starts[span]) if span < len(self._starts) else stop
            file, place = self._spans[span - 1]
            yield file, place + start - self._starts[span - 1], end - start
            start, span = end, span + 1

    def descriptor(self, file: File) -> int | None:
        """Return a descriptor of one of the files, good until the sequence is next read.

        Return None if the file is pinned or cannot be opened.
        """
        with self._lock, suppress(OSError):
            return None if file.pinned is not None else self._descriptor(file)
        return None

    def _read_all(self, extents: list[Extent]) -> Iterator[bytes]:
        reads = read_small_ones(self._walker, map(self._if_whole_and_unopened, extents))
        for extent, read in zip(extents, reads, strict=True):
            if read and self._witness:
                self._witness(extent[0], *read)
            yield read[0] if read else self._read(*extent)

    def _if_whole_and_unopened(self, extent: Extent) -> File | None:
        file, _, size = extent
        is_unopened = file.pinned is None and id(file) not in self._open
        return file if size == file.size and is_unopened else None

    def _read(self, file: File, start: int, size: int) -> bytes:
        if isinstance(file.pinned, bytes):
            return file.pinned[start : start + size]
        try:
            descriptor = file.pinned or self._open.get(id(file)) or self._descriptor(file)
            data = os.pread(descriptor, size, start)
            if len(data) == size:
                return data
            while len(data) < size and (
                more := os.pread(descriptor, size - len(data), start + len(data))
            ):
                data += more
        except OSError:
            data = b""
        return data.ljust(size, b"\0")

    def _descriptor(self, file: File) -> int:
        if id(file) not in self._open:
            if len(self._open) == descriptor_share(_KEPT_OPEN):
                os.close(self._open.pop(next(iter(self._open))))
            self._open[id(file)], _ = self._walker.open_file(file.root, file.path)
        return self._open[id(file)]


def sequence_of(file: File, walker: Walker | None = None) -> Files:
    files = Files(walker)
    files.append(file)
    return files
