"""How much more a disk will take."""

import os
from contextlib import suppress

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk

UNBOUNDED = 1 << 62
_CHUNK = 1 << 20


class Capacity(NamedTuple):
    size: int = UNBOUNDED  # bytes
    entries: int = UNBOUNDED
    block: int = 1  # bytes; a file takes a whole number of blocks

    def taken_by(self, size: int) -> int:
        return size + -size % self.block


def stated(disk: Disk, folder: bytes) -> Capacity:
    """Return the capacity that a disk reports. That ignores quotas, and some report nothing."""
    try:
        status = os.fstatvfs(disk.walker.folder(disk.root, folder))
    except OSError:
        return Capacity()
    blocks, entries = (
        (status.f_bavail, status.f_favail) if os.geteuid() else (status.f_bfree, status.f_ffree)
    )
    return Capacity(
        blocks * status.f_frsize if status.f_blocks else UNBOUNDED,
        entries if status.f_files else UNBOUNDED,
        min(status.f_frsize or 1, _CHUNK),
    )


def proven(disk: Disk, folder: bytes, wanted: int) -> Capacity:
    """Return the capacity that a disk has in fact, by writing up to `wanted` bytes of noise."""
    capacity, noise, done = stated(disk, folder), os.urandom(min(wanted, _CHUNK)), 0
    try:
        temp, descriptor = disk.create_temp(Location(folder, b""), 0o600)
    except OSError:
        return capacity._replace(entries=0)
    try:
        with suppress(OSError):
            while done < min(wanted, capacity.size):
                done += os.pwrite(descriptor, noise[: wanted - done], done)
    finally:
        with suppress(OSError):
            os.close(descriptor)
        disk.discard(temp)
    return capacity if done >= wanted else capacity._replace(size=done)
