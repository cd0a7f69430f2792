"""Reserves a file's blocks before it is written, where the system can do so without writing."""

import ctypes
import errno
import os

_KEEP_SIZE = 1  # so that the length of a file that is cut short still says how much arrived

_libc = ctypes.CDLL(None, use_errno=True)
_fallocate = getattr(_libc, "fallocate64", None) or getattr(_libc, "fallocate", None)


def preallocate(descriptor: int, size: int) -> None:
    """Raises only if there is no room. A disk that reserves nothing is written as usual."""
    if _fallocate and _fallocate(descriptor, _KEEP_SIZE, ctypes.c_int64(0), ctypes.c_int64(size)):
        code = ctypes.get_errno()
        if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(code, os.strerror(code))
