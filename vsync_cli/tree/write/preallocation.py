"""Reserves a file's blocks before it is written, where the system can do so without writing."""

import errno
import os
from contextlib import suppress

from vsync_cli.tree.linux_calls import KEEP_SIZE, fallocate


def preallocate(descriptor: int, size: int) -> None:
    """Raise only if there is no room. A disk that reserves nothing is written as usual.

    The size is kept, so that the length of a file that is cut short still says how much arrived.
    """
    try:
        fallocate(descriptor, KEEP_SIZE, 0, size)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            release_reserved(descriptor)  # ext4 keeps what it got before the disk was full
            raise


def release_reserved(descriptor: int) -> None:
    """Give back the blocks that were reserved past a file's end, and leave its times alone."""
    with suppress(OSError):
        status = os.fstat(descriptor)
        os.ftruncate(descriptor, status.st_size)
        os.utime(descriptor, ns=(status.st_atime_ns, status.st_mtime_ns))
