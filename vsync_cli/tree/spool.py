"""Holds contents that are made for one conversation: in memory, and past that in a nameless file.

The file never has a name that outlasts its making, so it goes with the process however that ends.
"""

import errno
import os
from collections.abc import Iterable
from contextlib import suppress

from vsync_cli.tree.file_sequence import File

_IN_MEMORY = 32 << 20
_LEFT_FREE = 1 / 8  # of the disk's free space, for whoever else uses it
_FOLDERS = "/var/tmp", "/tmp"  # the second is often kept in memory


class Spool:
    """`reserve` bytes of the disk are left free, in case the run's own files go to the same one."""

    def __init__(self, reserve: int = 0) -> None:
        self._memory_left, self._reserve = _IN_MEMORY, reserve
        self._descriptor: int | None = None
        self._end = self._room = 0

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def hold(self, origin: File, chunks: Iterable[bytes], *, likely_size: int = 0) -> File:
        """The chunks as a file that stands in for `origin`. Raises OSError if there is no room.

        After an error, be it the chunks' own, the space is free again.
        """
        held, start, size = list[bytes](), self._end, 0
        if likely_size > self._memory_left:
            self._claim(likely_size)
        try:
            for chunk in chunks:
                held.append(chunk)
                size += len(chunk)
                while held and size > self._memory_left:
                    self._write(held.pop(0))
        except BaseException:
            self._cut(start)
            raise
        if self._end > start:  # what comes before it in the file is passed over as a hole is
            before = ((0, start),) if start else ()
            return File(origin.root, origin.location, self._end, before, self._descriptor)
        self._memory_left -= size
        return File(origin.root, origin.location, size, pinned=b"".join(held))

    def _claim(self, size: int) -> int:
        if self._descriptor is None:
            self._descriptor, free = _nameless_file()
            self._room = int(free * (1 - _LEFT_FREE)) - self._reserve
        if self._end + size > self._room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return self._descriptor

    def _write(self, chunk: bytes) -> None:
        descriptor, view = self._claim(len(chunk)), memoryview(chunk)
        while view:
            count = os.pwrite(descriptor, view, self._end)
            self._end, view = self._end + count, view[count:]

    def _cut(self, size: int) -> None:
        self._end = size
        if self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, size)


def _nameless_file() -> tuple[int, int]:
    """Its descriptor, and the bytes that its disk has free."""
    from tempfile import TemporaryFile

    usable = (folder for folder in _FOLDERS if os.access(folder, os.W_OK))
    with TemporaryFile(dir=os.environ.get("TMPDIR") or next(usable, _FOLDERS[0])) as file:
        disk = os.fstatvfs(file.fileno())
        return os.dup(file.fileno()), disk.f_bavail * disk.f_frsize
