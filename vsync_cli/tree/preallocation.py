"""Reserves a file's blocks before it is written, where the system can do so without writing."""

import errno

from vsync_cli.tree.linux_calls import KEEP_SIZE, fallocate


def preallocate(descriptor: int, size: int) -> None:
    """Raises only if there is no room. A disk that reserves nothing is written as usual.

    The size is kept, so that the length of a file that is cut short still says how much arrived.
    """
    try:
        fallocate(descriptor, KEEP_SIZE, 0, size)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
