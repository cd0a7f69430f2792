"""Changes a file where it is, and writes only the blocks that differ.

From its first write until `finish`, the file does not have its new size: one that grows lacks its
last byte, and one of the same size has a byte too many. So however a run ends, no comparison of
sizes and times takes it for up to date. The options that skip files for other reasons know it by
the signs in `unfinished.py`.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from vsync_cli.tree.attributes.xattr_calls import Entry
from vsync_cli.tree.linux_calls import KEEP_SIZE, PUNCH_HOLE, fallocate
from vsync_cli.tree.read.holes import stored_ranges
from vsync_cli.tree.unfinished import MARK

_BLOCK = 4096
_ZEROS = bytes(1 << 20)


def is_blank(data: bytes | memoryview) -> bool:
    step = len(_ZEROS)
    return all(_ZEROS.startswith(data[at : at + step]) for at in range(0, len(data), step))


class DeviceOverwriter:
    """Overwrites a device. That keeps its size, so nothing can show that it is unfinished."""

    def __init__(self, descriptor: int, size: int, old_size: int) -> None:
        self.descriptor = descriptor  # the caller may swap in another for the same file
        self.is_torn = self.has_changed_old_data = False
        self._size, self._old_size = size, old_size

    def read(self, at: int, size: int) -> bytes:
        return self._stored(at, size).ljust(size, b"\0")

    def write(self, at: int, data: bytes) -> None:
        for start, stop in _differing(at, data, self._had(at, len(data))):
            self._put(at + start, memoryview(data)[start:stop])

    def blank(self, start: int, stop: int) -> None:
        for at in range(start, stop, len(_ZEROS)):
            self.write(at, _ZEROS[: stop - at])

    def finish(self) -> None:
        """Finish the writing, once the contents are known to be right."""
        if self._old_size and self.is_torn:
            os.fsync(self.descriptor)  # a device reports failed writes only here
        self.is_torn = False

    def abandon(self) -> None:
        """Give up on contents that will never be right."""

    def _had(self, at: int, size: int) -> bytes:
        """Return what a range holds, which need not be written again."""
        return self._stored(at, size) if self._old_size else b""

    def _stored(self, at: int, size: int) -> bytes:
        data = os.pread(self.descriptor, size, at)
        while 0 < len(data) < size and (
            more := os.pread(self.descriptor, size - len(data), at + len(data))
        ):
            data += more
        return data

    def _put(self, at: int, view: memoryview) -> None:
        self.is_torn = True
        self.has_changed_old_data |= at < self._old_size
        while view:
            count = os.pwrite(self.descriptor, view, at)
            at, view = at + count, view[count:]


class FileOverwriter(DeviceOverwriter):
    """Overwrites a file. With `sparse`, zeros that are to be written become holes."""

    def __init__(
        self,
        descriptor: int,
        size: int,
        old_size: int,
        *,
        sparse: bool,
        durable: bool,
        before_tearing: Callable[[], None],
    ) -> None:
        super().__init__(descriptor, size, old_size)
        self._sparse, self._durable = sparse, durable
        self._before_tearing, self._is_marked = before_tearing, False
        self._grows, self._last = size > old_size, b"\0"

    def read(self, at: int, size: int) -> bytes:
        data = super().read(at, size)
        return data[:-1] + self._last if self._holds_last(at, size) else data

    def write(self, at: int, data: bytes) -> None:
        if self._holds_last(at, len(data)):
            data, self._last = data[:-1], data[-1:]
        super().write(at, data)

    def blank(self, start: int, stop: int) -> None:
        end = stop if self._sparse else max(min(stop, self._old_size), start)
        for stored in list(stored_ranges(self.descriptor, start, end)):
            super().blank(*stored)
        super().blank(end, stop)

    def finish(self) -> None:
        """Give the file its size, and replace the mark by an old time until it gets its own."""
        if self.is_torn or self._old_size != self._size:
            self._mark()
            self._settle()
            self._hear_late_errors()
            if self._grows and (self._last != b"\0" or not self._sparse):
                super()._put(self._size - 1, memoryview(self._last))
                self._hear_late_errors()
            else:
                os.ftruncate(self.descriptor, self._size)
        self.is_torn = False
        with suppress(OSError):
            self._is_marked = self._is_marked or bool(Entry(self.descriptor).get(MARK))
        if self._is_marked:
            with suppress(OSError):
                os.utime(self.descriptor, ns=(0, 0))
            Entry(self.descriptor).put(MARK, None)

    def abandon(self) -> None:
        """Give a torn file a wrong size and an old time, so that even rsync -u replaces it."""
        with suppress(OSError):
            if self.is_torn:
                if os.fstat(self.descriptor).st_size == self._size:
                    os.ftruncate(self.descriptor, self._size + 1)
                os.utime(self.descriptor, ns=(0, 0))

    def tear(self) -> None:
        """Mark the file as unfinished. If the disk refuses, the writing still goes on."""
        if not self.is_torn:
            self._mark()
            if self._old_size == self._size > 0:
                with suppress(OSError):
                    os.ftruncate(self.descriptor, self._size + 1)
            self._settle()

    def _hear_late_errors(self) -> None:
        """Raise for a failed write. NFS and sshfs report one only when a descriptor is closed."""
        os.close(os.dup(self.descriptor))

    def _mark(self) -> None:
        if not self.is_torn:
            self._before_tearing()
        self.is_torn = True
        with suppress(OSError):
            Entry(self.descriptor).put(MARK, b"%d %d" % (self._size, time.time()))
            self._is_marked = True

    def _holds_last(self, at: int, size: int) -> bool:
        """Whether a range ends with the byte that is withheld."""
        return self._grows and at < at + size == self._size

    def _settle(self) -> None:
        """Keep a change of size in order with the changes of data, across a power cut."""
        if self._durable:
            os.fsync(self.descriptor)

    def _had(self, at: int, size: int) -> bytes:
        return self._stored(at, size).ljust(size if self._sparse else 0, b"\0")

    def _put(self, at: int, view: memoryview) -> None:
        self.tear()
        done = 0
        for start, stop in _blank_blocks(at, view) if self._sparse else ():
            super()._put(at + done, view[done:start])
            done = stop if _punch(self.descriptor, at + start, stop - start) else start
        super()._put(at + done, view[done:])


def _differing(at: int, data: bytes, had: bytes) -> Iterator[tuple[int, int]]:
    """Yield the runs of blocks in which `data`, which belongs at `at`, is not as it was."""
    if data == had:
        return
    first = done = 0
    while done < len(had):
        end = min(done + _BLOCK - (at + done) % _BLOCK, len(had))
        if data[done:end] == had[done:end]:
            if first < done:
                yield first, done
            first = end
        done = end
    if first < len(data):
        yield first, len(data)


def _blank_blocks(at: int, view: memoryview) -> Iterator[tuple[int, int]]:
    """Yield the runs of whole blocks that hold only zeros."""
    first = end = -at % _BLOCK
    for start in range(first, len(view) - _BLOCK + 1, _BLOCK):
        end = start + _BLOCK
        if not _ZEROS.startswith(view[start:end]):
            if first < start:
                yield first, start
            first = end
    if first < end:
        yield first, end


def _punch(descriptor: int, at: int, size: int) -> bool:
    """Make a hole. Return whether the disk could."""
    with suppress(OSError):
        fallocate(descriptor, PUNCH_HOLE | KEEP_SIZE, at, size)
        return True
    return False
