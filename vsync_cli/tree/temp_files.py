"""The hidden files in which new contents gather, beside the file that they will replace.

The name of one tells which file it is for, so a later run can resume from it, and ends in a mark
that is new each time, so two runs never write to the same one.
"""

import os
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from itertools import count
from operator import methodcaller

from xxhash import xxh3_64_hexdigest

from vsync_cli.tree import _quick
from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.holes import are_blank, gaps
from vsync_cli.tree.write.kernel_copy import copy_blocks
from vsync_cli.tree.write.preallocation import preallocate, release_reserved
from vsync_cli.worker import Worker

MARK_SIZE = 4
TEMP_PREFIX, _SUFFIX = b".vsync-", b".part"
_STEM = len(TEMP_PREFIX) + 16
_LENGTH = _STEM + 1 + 2 * MARK_SIZE + len(_SUFFIX)
_BLOCK = 4096  # the smallest hole that common file systems keep
# Linux caches a write in one block of memory as long as that write, if it is aligned. Short blocks
# are dear to keep track of, and long ones to find.
_WRITE = 1 << 18
_FLUSH_STEP = 4 << 20
_ZEROS = bytes(1 << 20)


def temp_stem(name: bytes) -> bytes:
    """Return the prefix of every temporary file's name for the file `name`."""
    return TEMP_PREFIX + xxh3_64_hexdigest(name).encode()


def temp_name(name: bytes, mark: bytes) -> bytes:
    return temp_stem(name) + b"-" + mark.hex().encode() + _SUFFIX


def marked_name(folder: bytes) -> bytes:
    """Return the name that a folder's marker is a temporary file for. No file can have it."""
    return folder + b"/"


def new_marks() -> Iterator[bytes]:
    """Return marks that differ from each other, and from a note's."""
    first = int.from_bytes(os.urandom(MARK_SIZE)) // 2 + 1
    return map(methodcaller("to_bytes", MARK_SIZE), count(first))


def is_temp(name: bytes) -> bool:
    return len(name) == _LENGTH and name.startswith(TEMP_PREFIX) and name.endswith(_SUFFIX)


def without_temps(names: list[bytes]) -> list[bytes]:
    """Return sorted `names` without the temporary files."""
    start = bisect_left(names, TEMP_PREFIX)
    if start == len(names) or not names[start].startswith(TEMP_PREFIX):
        return names
    return [name for name in names if not is_temp(name)]


def stem_of(temp: bytes) -> bytes:
    return temp[:_STEM]


def write_at(descriptor: int, data: bytes | memoryview, at: int) -> None:
    while data and (done := os.pwrite(descriptor, data, at)) < len(data):
        data, at = memoryview(data)[done:], at + done


class TempWriter:
    """Lays a file's data out around its holes. With `sparse`, runs of zeros are not stored.

    The temporary file may begin with `stale` bytes of an earlier run, which must all be made right.
    """

    def __init__(
        self, descriptor: int, size: int, holes: Holes, *, sparse: bool, stale: int = 0
    ) -> None:
        self.descriptor = descriptor
        self._size, self._sparse, self._stale = size, sparse, stale
        self._ranges = gaps(holes, size) if holes else iter(())
        self._at, self._stop = 0, 0 if holes else size  # within a range of data
        self._is_preallocated = False
        self._flusher: Worker | None = None
        self._flushed = 0  # where the data ends that has been given to it

    def flush_early(self) -> None:
        """Have a thread send the data to the disk as it comes, so that little is left at the end.

        That pays for a file that will be flushed, or will replace another: ext4 and btrfs write
        such a file out within the rename.
        """
        self._flusher = Worker("flushing", 2)

    def preallocate(self) -> None:
        self._is_preallocated = True
        preallocate(self.descriptor, self._size)

    def close(self) -> None:
        """Close the file. If it was cut short, give back the blocks that it has not used."""
        if self._flusher:
            self._flusher.finish()
        if self._is_preallocated and self._at < self._size:
            release_reserved(self.descriptor)
        os.close(self.descriptor)

    def write(self, data: bytes | memoryview) -> None:
        view = memoryview(data)
        while view:
            if self._at == self._stop:
                self._enter_range()
            count = min(len(view), self._stop - self._at, _WRITE - self._at % _WRITE)
            (self._store_sparsely if self._sparse else self._store)(view[:count])
            view = view[count:]

    def copy(self, source: int, place: int, size: int) -> int:
        """Have the kernel copy the next bytes of data, if it will. Return how many it copied.

        With `sparse` nothing is copied, as the zeros must be found.
        """
        if self._sparse:
            return 0
        if self._at == self._stop:
            self._enter_range()
        size = min(size, self._stop - self._at)
        count = copy_blocks(source, place, self.descriptor, self._at, size)
        self._advance(count)
        return count

    def finish(self) -> None:
        if self._at < self._size:
            self._skip_to(self._size)
        if self._sparse or self._stale > self._size:
            os.ftruncate(self.descriptor, self._size)

    def _enter_range(self) -> None:
        start, self._stop = next(self._ranges)
        self._skip_to(start)

    def _skip_to(self, place: int) -> None:
        while self._at < place and not self._sparse:
            self._store(memoryview(_ZEROS)[: place - self._at])
        while self._at < min(place, self._stale):
            self._store_sparsely(memoryview(_ZEROS)[: place - self._at])
        self._at = place

    def _store_sparsely(self, view: memoryview) -> None:
        stored_from = done = 0
        first = self._at
        while done < len(view):
            block = view[done : done + _BLOCK - (first + done) % _BLOCK]
            if _ZEROS.startswith(block) and self._is_blank(first + done, len(block)):
                self._store(view[stored_from:done])
                self._at += len(block)
                stored_from = done + len(block)
            done += len(block)
        self._store(view[stored_from:])

    def _is_blank(self, at: int, size: int) -> bool:
        return at >= self._stale or are_blank(self.descriptor, ((at, at + size),))

    def _store(self, view: memoryview) -> None:
        write_at(self.descriptor, view, self._at)
        self._advance(len(view))

    def _advance(self, count: int) -> None:
        self._at += count
        if self._flusher and (stop := self._at - self._at % _FLUSH_STEP) > self._flushed:
            self._flusher.give(partial(_quick.begin_flush, self.descriptor, self._flushed, stop))
            self._flushed = stop
