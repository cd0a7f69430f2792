"""Copies whole blocks from file to file inside the kernel.

On btrfs, XFS and ZFS the two files then share those blocks, and on NFS and SMB the server copies
them. Elsewhere it is a plain copy, or is not offered at all.
"""

import os
from contextlib import suppress

from vsync_cli.tree import linux_calls

BLOCK = 4096  # only whole blocks can be shared, and only at the same place within a block


def copy_blocks(source: int, place: int, target: int, at: int, size: int) -> int:
    """Return how many bytes were copied. An error only stops it: the plain write will report it."""
    done, size = 0, 0 if place % BLOCK or at % BLOCK else size - size % BLOCK
    copy = getattr(os, "copy_file_range", linux_calls.copy_file_range)
    with suppress(OSError):
        while done < size and (count := copy(source, target, size - done, place + done, at + done)):
            done += count
    return done
