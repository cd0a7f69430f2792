"""Devices that stand for files, under --copy-devices and --write-devices."""

import errno
import os
import sys
from stat import S_IFREG, S_ISBLK, S_ISCHR

_NEVER = -(1 << 62)  # stands in for a device's times, which say nothing of its contents
_SECTOR = 4096  # every disk allows a read of this size


def is_device(mode: int) -> bool:
    return S_ISBLK(mode) or S_ISCHR(mode)


def file_status(descriptor: int, size: int | None = None) -> os.stat_result:
    """Return the fstat, in which a device shows as a file whose times never move.

    That file has `size`, or else the size of the device.
    """
    status = os.fstat(descriptor)
    if not is_device(status.st_mode):
        return status
    size, fields = size or _size(descriptor), list(status)
    fields[0], fields[6] = S_IFREG | status.st_mode & 0o777, size
    times = dict.fromkeys(["st_atime_ns", "st_mtime_ns", "st_ctime_ns"], _NEVER)
    return os.stat_result(fields, {**times, "st_blocks": size // 512 + 1})


def stands_for_device(status: os.stat_result) -> bool:
    return status.st_ctime_ns == _NEVER


def open_to_write(folder: int, name: bytes, size: int) -> tuple[int, int]:
    """Open a device that is to take `size` bytes. Return a descriptor, and how many of those bytes
    can be read back.

    A block device is opened exclusively, so Linux lets nothing mount it meanwhile.
    """
    flags = os.O_RDWR | os.O_NOFOLLOW | os.O_NOCTTY | os.O_NONBLOCK
    is_block = S_ISBLK(os.lstat(name, dir_fd=folder).st_mode)
    try:
        descriptor = os.open(name, flags | os.O_EXCL * is_block, dir_fd=folder)
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise OSError(errno.EBUSY, "It is mounted, or in use in some other way") from None
        raise
    try:
        mode = os.fstat(descriptor).st_mode
        if not is_device(mode) or S_ISBLK(mode) != is_block:
            raise OSError(errno.EAGAIN, "It changed during the run")
        if is_block and (room := _size(descriptor)) < size:
            raise OSError(errno.EFBIG, f"It holds {room:,} bytes, and {size:,} are needed")
        os.set_blocking(descriptor, True)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor, size * is_block


def _size(descriptor: int) -> int:
    """Return a device's size. Raise where, as on macOS, a disk with data seems to end at 0."""
    size = os.lseek(descriptor, 0, os.SEEK_END)
    if not size and sys.platform != "linux" and os.pread(descriptor, _SECTOR, 0):
        raise OSError(errno.ENOTSUP, "This system does not tell the size of a device")
    return size
