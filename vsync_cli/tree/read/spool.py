"""Holds contents that are made for one conversation: in memory, and past that in a nameless file.

The file never has a name that outlasts its making, so it goes with the process however that ends.
Others may be filling the same disk, so its free space is read again before each write.
"""

import errno
import os
import resource
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from vsync_cli.tree.free_memory import free_memory
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.views.prices import MOST_MEMORY, affordable_size
from vsync_cli.views.sources import InMemory, Stored

if TYPE_CHECKING:
    from vsync_cli.views.codec import Terms

IN_MEMORY = 32 << 20
_APART_IN_MEMORY = 8 << 20  # for each level of nesting
_WHILE_MAKING = 128 << 20  # bytes of memory for what is held, and for the buffers that fill it
_LEFT_FREE = 1 / 8  # the share of the disk that is left for others
_PLENTY = 1 << 30  # caps that share of the whole disk, but not that share of the free space
_FOLDERS = "/var/tmp", "/tmp"  # the second is often kept in memory


class Spool:
    """Room for made contents, less `reserve` bytes for the conversation's own files.

    Those files may go to the same disk.
    """

    def __init__(self, reserve: int = 0) -> None:
        self._folder = scratch_folder()
        self._reserve, self._left_free = reserve, reserve + _margin(self._folder)
        self._memory_left, self._memory_free = IN_MEMORY, free_memory(MOST_MEMORY)
        self.affordable = affordable_size(self._memory_free) - reserve  # bytes, by the memory
        self._descriptor: int | None = None
        self._end = 0

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def room(self) -> int:
        """Return the most bytes that `hold` would take now."""
        held = IN_MEMORY - self._memory_left + self._end
        return max(min(max(self._memory_left, self._room_on_disk()), self.affordable - held), 0)

    def hold(self, origin: File, chunks: Iterable[bytes], likely_size: int) -> File:
        """Store the chunks, and return a file that stands in for `origin`.

        Raise OSError as soon as it is clear that they will not fit. After any error, the chunks'
        own included, the space is free again.
        """
        start = self._end
        if (data := self._store(chunks, likely_size)) is not None:
            return File(origin.root, origin.location, len(data), pinned=data)
        before = ((0, start),) if start else ()  # the file's earlier contents are skipped as a hole
        return File(origin.root, origin.location, self._end, before, self._descriptor)

    def _store(self, chunks: Iterable[bytes], likely_size: int) -> bytes | None:
        """Return the chunks joined, or None if they went to the end of the file."""
        held, start, size = list[bytes](), self._end, 0
        if likely_size > (room := self.room()):
            raise _no_room()
        try:
            for chunk in chunks:
                held.append(chunk)
                size += len(chunk)
                if size > room:
                    raise _no_room()
                while held and max(size, likely_size) > self._memory_left:
                    self._write(held.pop(0), likely_end=start + likely_size)
        except BaseException:
            self._cut(start)
            raise
        if self._end > start:
            return None
        self._memory_left -= size
        return b"".join(held)

    def _apart(self, chunks: Iterable[bytes], size: int) -> Stored:
        """Store chunks that are needed only while as many others are made from them.

        They have a file of their own, so that their space is free as soon as they are closed.
        """
        with Spool(reserve=self._reserve + size) as spool:
            spool._memory_left, spool.affordable = _APART_IN_MEMORY, self.affordable
            if (data := spool._store(chunks, size)) is not None:
                return InMemory(data)
            assert spool._descriptor is not None
            return _OnDisk(os.dup(spool._descriptor), spool._end)

    def _has_memory(self, size: int) -> bool:
        """Return whether a codec may take so much more memory for a while."""
        return (
            size <= _WHILE_MAKING // 2 or free_memory(size + _WHILE_MAKING) >= size + _WHILE_MAKING
        )

    def lent_to(self, terms: "Terms") -> "Terms":
        """Return the terms with this spool's scratch space and memory."""
        return terms._replace(scratch=self._apart, has_memory=self._has_memory)

    def release_after(self, kept: Iterable[File]) -> None:
        """Free the disk space of all that was stored after the last file in `kept`."""
        self._cut(max((file.size for file in kept if isinstance(file.pinned, int)), default=0))

    def _room_on_disk(self) -> int:
        try:
            disk = os.statvfs(self._folder)
        except OSError:
            return 0
        room = disk.f_bavail * disk.f_frsize - self._left_free
        longest = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        room = room if longest == resource.RLIM_INFINITY else min(room, longest - self._end)
        return room if os.access(self._folder, os.W_OK) else 0

    def _write(self, chunk: bytes, likely_end: int) -> None:
        """Append a chunk if all that is to come fits, so the later of two runs gives up early."""
        has_room = max(len(chunk), likely_end - self._end) <= self._room_on_disk()
        needed = self._memory_free - _WHILE_MAKING  # the disk may be a tmpfs, which takes memory
        if not has_room or free_memory(needed) < needed:
            raise _no_room()
        if self._descriptor is None:
            self._descriptor = _nameless_file(self._folder)
        view = memoryview(chunk)
        while view:
            count = os.pwrite(self._descriptor, view, self._end)
            self._end, view = self._end + count, view[count:]

    def _cut(self, size: int) -> None:
        self._end = size
        if self._descriptor is not None:
            with suppress(OSError):
                os.ftruncate(self._descriptor, size)


def scratch_folder() -> str:
    """Return the folder for large files that last no longer than the run."""
    usable = (folder for folder in _FOLDERS if os.access(folder, os.W_OK))
    return os.environ.get("TMPDIR") or next(usable, _FOLDERS[0])


class _OnDisk:
    def __init__(self, descriptor: int, size: int) -> None:
        self._descriptor, self.size = descriptor, size

    def read(self, start: int, stop: int, /) -> bytes:
        return os.pread(self._descriptor, stop - start, start)

    def close(self) -> None:
        os.close(self._descriptor)


def _margin(folder: str) -> int:
    """Return the bytes of a folder's disk that are left for others."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return 0
    of_whole, of_free = (_LEFT_FREE * disk.f_frsize * n for n in (disk.f_blocks, disk.f_bavail))
    return int(max(min(of_whole, _PLENTY), of_free))


def _no_room() -> OSError:
    return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _nameless_file(folder: str) -> int:
    from tempfile import TemporaryFile

    with TemporaryFile(dir=folder) as file:
        return os.dup(file.fileno())
