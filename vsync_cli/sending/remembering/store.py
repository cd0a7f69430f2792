"""The store: a folder for each destination, with a copy of each file that was sent there.

A copy is named by its fingerprint, and its time is that of its last use. Destinations that were
sent the same contents share one copy, by hard links. A copy gets its name only when it is whole,
and is checked before each use, so runs share the store without locks. Nothing here raises: a store
that cannot be used only costs bytes.
"""

import os
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from stat import S_ISDIR

from blake3 import blake3

from vsync_cli.cache import cache_folder
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.sending.remembering.copies import BLOCK, Copies, Copy, check_copy, copy_chunks
from vsync_cli.tree.read.digests import DIGEST_SIZE
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.fingerprints import fingerprint, fingerprint_by_digest
from vsync_cli.tree.walk import Walker

VERSION = 1  # of the layout and of the copies; each version has folders of its own
_UNFINISHED = b".part"
_ABANDONED = 3600  # seconds after its last write, from which an unfinished copy is nobody's
_LEFT_FREE, _PLENTY = 1 / 20, 1 << 30  # of the disk, or bytes if that is less
_LEAST_LISTING = 400  # bytes; a shorter one is sent whole
_CHECK_EVERY = 1 << 24  # bytes written, between looks at the disk's free space


class _Stored(NamedTuple):
    used: int  # when, in nanoseconds
    path: bytes
    inode: int
    size: int  # on the disk


class Store:
    """What one destination may be patched from."""

    def __init__(self, destination: bytes, limit: int) -> None:
        self._root, self._limit = os.fsencode(cache_folder() / "remembered"), limit
        self._folder = os.path.join(
            self._root, f"v{VERSION}-{blake3(destination).hexdigest(8)}".encode()
        )
        self._by_age: deque[_Stored] | None = None  # read when the first copy is added
        self._names, self._size = Counter[int](), 0  # of each inode; and of all the copies

    @property
    def has_copies(self) -> bool:
        with suppress(OSError), os.scandir(self._folder) as entries:
            return self._is_ours() and any(entries)
        return False

    def find(self, name: bytes, glance: Callable[[], object]) -> Copy | None:
        """Return the copy with a fingerprint, if it is there and sound."""
        path, copy = self._path(name), None
        with suppress(OSError):
            if copy := check_copy(path, glance):
                _touch(path)
            else:
                os.unlink(path)
        return copy

    def was_sent(self, size: int, digest: bytes) -> bool:
        """Return whether a small file with these contents is known to have been sent."""
        name = fingerprint_by_digest(size, digest)
        return name is not None and os.path.exists(self._path(name))

    def swap_listing(self, sources: bytes, columns: bytes) -> bytes:
        """Keep the columns of a listing. Return those that were last sent of the same sources."""
        name = b"\0" + blake3(sources).digest(8)  # too long for a fingerprint
        copy = self.find(name, lambda: None)
        last = Copies([copy]).read(0, copy.size) if copy else b""
        if last != columns and len(columns) >= _LEAST_LISTING and self._is_writable:
            blocks = (columns[at : at + BLOCK] for at in range(0, len(columns), BLOCK))
            with suppress(OSError):
                if copy:
                    os.unlink(copy.path)
                self._stock()
                self._add(self._path(name), copy_chunks(blocks, len(columns), ()))
            self._trim()
        return last

    def keep(self, file: File, digest: bytes, walker: Walker) -> None:
        """Keep a copy of a file that was sent, unless it no longer has that digest."""
        if not self._is_writable:
            return
        with suppress(OSError):
            path = self._path(fingerprint_by_digest(file.size, digest) or fingerprint(file, walker))
            if not self._reuse(path):
                self._add(path, _checked_chunks(file, digest, walker))
        self._trim()

    def _trim(self) -> None:
        """Remove the least recently used copies, until the rest are within the limit."""
        by_age = self._stock()
        while self._size > self._limit and by_age:
            stored = by_age.popleft()
            with suppress(OSError):
                if (used := os.lstat(stored.path).st_mtime_ns) != stored.used:
                    by_age.append(stored._replace(used=used))
                    continue
                os.unlink(stored.path)
            self._names[stored.inode] -= 1
            self._size -= 0 if self._names[stored.inode] else stored.size

    def _path(self, name: bytes) -> bytes:
        return os.path.join(self._folder, name.hex().encode())

    def _is_ours(self) -> bool:
        """Whether the store is this user's, which under sudo it need not be. Close it to others."""
        status = os.stat(self._root)
        is_ours = S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()
        if is_ours and status.st_mode & 0o077:
            os.chmod(self._root, status.st_mode & 0o700)
            return not os.stat(self._root).st_mode & 0o077
        return is_ours

    @cached_property
    def _is_writable(self) -> bool:
        with suppress(OSError):
            os.makedirs(self._root, 0o700, exist_ok=True)
            if self._is_ours():
                os.makedirs(self._folder, 0o700, exist_ok=True)
                return os.access(self._folder, os.W_OK)
        return False

    @cached_property
    def _folders(self) -> list[bytes]:
        with suppress(OSError):
            names = os.listdir(self._root) if self._is_ours() else []
            return [os.path.join(self._root, name) for name in names]
        return []

    def _reuse(self, path: bytes) -> bool:
        """Take a sound copy of the same contents, if this destination or another has one."""
        self._stock()
        for folder in self._folders:
            other = os.path.join(folder, os.path.basename(path))
            is_readable = os.path.basename(folder).startswith(b"v%d-" % VERSION)
            with suppress(OSError):
                if is_readable and check_copy(other, lambda: None):
                    if other != path:
                        os.link(other, path)
                        self._count(path, os.lstat(path))
                    _touch(path)
                    return True
        return False

    def _add(self, path: bytes, chunks: Iterator[bytes]) -> None:
        unfinished = path + b"." + os.urandom(4).hex().encode() + _UNFINISHED
        try:
            with open(
                os.open(unfinished, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb"
            ) as file:
                checked = 0
                for chunk in chunks:
                    if file.tell() + len(chunk) > self._limit:
                        return
                    if file.tell() >= checked:
                        if _is_nearly_full(file.fileno()):
                            return
                        checked += _CHECK_EVERY
                    file.write(chunk)
            _touch(unfinished)
            os.rename(unfinished, path)
        finally:
            with suppress(OSError):
                os.unlink(unfinished)
        self._count(path, os.lstat(path))

    def _stock(self) -> deque[_Stored]:
        """Return all the copies, of every destination and version, the oldest first."""
        if self._by_age is None:
            self._by_age = deque()
            for folder in self._folders:
                with suppress(OSError), os.scandir(folder) as entries:
                    for entry in entries:
                        self._take_stock(entry)
            self._by_age = deque(sorted(self._by_age))
        return self._by_age

    def _take_stock(self, entry: os.DirEntry[bytes]) -> None:
        with suppress(OSError):
            status = entry.stat(follow_symlinks=False)
            if entry.name.endswith(_UNFINISHED) and status.st_mtime < time.time() - _ABANDONED:
                os.unlink(entry.path)
            else:
                self._count(entry.path, status)

    def _count(self, path: bytes, status: os.stat_result) -> None:
        size = max(status.st_size, 512 * status.st_blocks)
        self._stock().append(_Stored(status.st_mtime_ns, path, status.st_ino, size))
        self._size += 0 if self._names[status.st_ino] else size
        self._names[status.st_ino] += 1


def _checked_chunks(file: File, digest: bytes, walker: Walker) -> Iterator[bytes]:
    """Yield a file's copy, and raise OSError at its end unless the file had that digest."""
    hasher = blake3()

    def blocks() -> Iterator[bytes]:
        with sequence_of(file, walker) as data:
            for at in range(0, data.size, BLOCK):
                hasher.update(block := data.read(at, min(at + BLOCK, data.size)))
                yield block

    yield from copy_chunks(blocks(), file.size, file.holes)
    if hasher.digest(DIGEST_SIZE) != digest:
        raise OSError("it has changed since it was sent")


def _touch(path: bytes) -> None:
    """The kernel's own clock is too coarse to put one run's copies in order."""
    os.utime(path, ns=(time.time_ns(),) * 2)


def _is_nearly_full(descriptor: int) -> bool:
    disk = os.fstatvfs(descriptor)
    return disk.f_bavail * disk.f_frsize < min(_LEFT_FREE * disk.f_blocks * disk.f_frsize, _PLENTY)
