"""Digests, on which alone contents are accepted: the first 128 bits of BLAKE3.

A file's digest covers its data but not the holes that the listing gives it, which must be blank.
"""

import errno
import os
import time
from collections.abc import Callable

from blake3 import blake3

from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.file_sequence import File, Files, read_data
from vsync_cli.tree.read.holes import are_blank
from vsync_cli.tree.walk import Read, Walker

DIGEST_SIZE = 16
NO_DIGEST = bytes(DIGEST_SIZE)  # stands for a file that could not be read, and matches nothing
UNREADABLE = b"\xff" * DIGEST_SIZE  # under --verify-only: the sender has named a file as unreadable
LARGE = 1 << 26  # a file with more data outgrows a conversation's cache, and is worth a summary
_SMALL = 1 << 18
_SECOND = 10**9
_MIXER = 0x9E3779B97F4A7C15  # tree/jobs.c makes the same stamps
_TICK = 20_000_000  # nanoseconds within which a disk's clock that keeps fractions moves on


def digest_of(data: bytes) -> bytes:
    return blake3(data).digest(DIGEST_SIZE)


def digest_of_content(content: Files) -> bytes:
    hasher = blake3()
    for at in range(0, content.size, _SMALL):
        hasher.update(content.read(at, min(at + _SMALL, content.size)))
    return hasher.digest(DIGEST_SIZE)


def digest_data(
    descriptor: int, size: int, holes: Holes, is_wanted: Callable[[], bool] = lambda: True
) -> bytes:
    """Return the digest of a file's data, or NO_DIGEST if it is no longer wanted.

    Raise OSError if any of the data is missing.
    """
    if size <= _SMALL and not holes and len(data := os.pread(descriptor, size, 0)) == size:
        return digest_of(data)
    hasher = blake3()
    for chunk in read_data(descriptor, size, holes):
        if not is_wanted():
            return NO_DIGEST
        hasher.update(chunk)
    return hasher.digest(DIGEST_SIZE)


def open_as(walker: Walker, file: File) -> tuple[int, os.stat_result]:
    """Open a file, and raise unless it has the size and the holes that `file` gives."""
    descriptor, status = walker.open_file(file.root, file.path)
    try:
        if status.st_size != file.size or (file.holes and not are_blank(descriptor, file.holes)):
            raise OSError(errno.EAGAIN, "It changed during the run")
    except OSError:
        os.close(descriptor)
        raise
    return descriptor, status


def digest_file(walker: Walker, file: File) -> bytes:
    return digest_and_stamp(walker, file)[0]


def digest_and_stamp(walker: Walker, file: File) -> tuple[bytes, int]:
    """Return a file's digest, and a stamp that stays the same while the digest holds."""
    if not file.holes and (read := walker.read_at_once(file.root, file.location, file.size)):
        return digest_and_stamp_of(read)
    try:
        descriptor, status = open_as(walker, file)
        try:
            return digest_data(descriptor, file.size, file.holes), stamp_of(status)
        finally:
            os.close(descriptor)
    except OSError:
        return NO_DIGEST, 0


def digest_and_stamp_of(read: Read) -> tuple[bytes, int]:
    data, mtime, ctime = read
    return digest_of(data), _stamp(len(data), mtime, ctime)


def stamp_of(status: os.stat_result) -> int:
    return _stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _stamp(size: int, mtime: int, ctime: int) -> int:
    return ((size * _MIXER + mtime) * _MIXER + ctime) % 2**64


def has_stamp(walker: Walker, file: File, stamp: int) -> bool:
    """Whether a file is as it was when it had `stamp`."""
    try:
        return stamp_of(walker.status(file.root, file.path)) == stamp
    except OSError:
        return False


def was_just_changed(ctime: int, since: int | None = None) -> bool:
    """Whether a file changed so lately that one more write might leave its times as they are.

    That write would be now, or at any moment `since`.
    """
    tick, now = _TICK if ctime % _SECOND else 2 * _SECOND, time.time_ns()
    return (since or now) - tick < ctime < now + tick
