"""Calls of Linux that Python does not offer, reached through the C library.

Each raises OSError as one of Python's own would, with ENOSYS where it cannot be reached: on another
system, without ctypes, or in a Python that is linked statically.
"""

import errno
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

KEEP_SIZE, PUNCH_HOLE = 1, 2
_RENAME_EXCHANGE = 2


def fallocate(descriptor: int, how: int, at: int, size: int) -> None:
    """Call fallocate(2). Python's posix_fallocate can neither punch holes nor keep the size."""
    ctypes, function = _find("fallocate64", "fallocate")  # musl's plain one takes 64 bits
    _checked(ctypes, function(descriptor, how, ctypes.c_int64(at), ctypes.c_int64(size)))


def copy_file_range(source: int, target: int, size: int, place: int, at: int) -> int:
    """Call copy_file_range(2), which a Python built against an old glibc, as conda's, lacks."""
    ctypes, function = _find("copy_file_range")
    function.restype = ctypes.c_ssize_t
    reading, writing = (ctypes.byref(ctypes.c_int64(offset)) for offset in (place, at))
    return _checked(ctypes, function(source, reading, target, writing, ctypes.c_size_t(size), 0))


def exchange(folder: int, name: bytes, other_folder: int, other_name: bytes) -> None:
    """Swap two names in one step."""
    ctypes, function = _find("renameat2")
    _checked(ctypes, function(folder, name, other_folder, other_name, _RENAME_EXCHANGE))


def _find(*names: str) -> tuple[Any, Any]:
    ctypes, library = _load()
    for name in names:
        if function := getattr(library, name, None):
            return ctypes, function
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


@cache
def _load() -> tuple[Any, object]:
    """Return ctypes and the C library, on Linux only: elsewhere the same names may differ."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError):
            import ctypes

            return ctypes, ctypes.CDLL(None, use_errno=True)
    return None, None


def _checked(ctypes: Any, result: int) -> int:
    if result < 0:
        raise OSError(code := ctypes.get_errno(), os.strerror(code))
    return result
