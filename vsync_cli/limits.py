"""The limits that a system sets on a process: how to stay within them, and how to name one."""

import errno
import fcntl
import os
import resource
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from vsync_cli.errors import CANNOT_START, VsyncError, unmasked

_NAMES = {
    errno.EMFILE: (resource.RLIMIT_NOFILE, "ulimit -n"),
    errno.EFBIG: (resource.RLIMIT_FSIZE, "ulimit -f"),
    errno.ENOMEM: (resource.RLIMIT_DATA, "ulimit -d"),
}
if hasattr(resource, "RLIMIT_AS"):  # not on OpenBSD
    _NAMES[errno.ENOMEM] = resource.RLIMIT_AS, "ulimit -v"
_SMALL_STACK = 2 << 20
_REUSED_BELOW = 6 << 20
_M_ARENA_MAX = -8  # glibc's setting for the number of heaps
_SHARES = 16  # an end has up to eight caches of descriptors, and the rest need room too


def reason(error: OSError) -> str:
    """Return the system's words for an error, and the limit behind it if one is set."""
    words = error.strerror or str(error)
    code = error.errno or 0
    return words + limit_behind(code) if words == os.strerror(code) else words


def limit_behind(code: int) -> str:
    kind, name = _NAMES.get(code, (None, ""))
    is_set = kind is not None and resource.getrlimit(kind)[0] != resource.RLIM_INFINITY
    return f" (see {name})" if is_set else ""


@cache
def descriptor_share(wanted: int) -> int:
    """Return how many descriptors one cache may keep open."""
    allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return wanted if allowed < 0 else max(2, min(wanted, allowed // _SHARES))


def tune_memory() -> None:
    """Have buffers reused, or under ulimit -v, have threads take little address space."""
    if not limit_behind(errno.ENOMEM):
        # Once glibc has freed a block, it keeps smaller ones for reuse. Else each chunk of a large
        # file would be mapped afresh, a page fault at a time.
        bytes(_REUSED_BELOW)
        return
    threading.stack_size(_SMALL_STACK)  # each thread would reserve 8 MB of stack, and 64 MB of heap
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError, MemoryError):
            import ctypes

            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def reserve_descriptors() -> None:
    """Grow the table of descriptors before any thread starts. With one, Linux pauses to do so."""
    with suppress(OSError):
        os.close(fcntl.fcntl(2, fcntl.F_DUPFD, _SHARES * descriptor_share(_SHARES) - 1))


def start_thread(name: str, work: Callable[[], object], *, daemon: bool = True) -> threading.Thread:
    thread = threading.Thread(target=work, name=f"vsync {name}", daemon=daemon)
    try:
        thread.start()
    except RuntimeError as error:
        cause = unmasked(error)
        raise (too_many("thread") if cause is error else cause) from None
    return thread


def too_many(what: str) -> VsyncError:
    return VsyncError(
        f"cannot start a {what}: a limit on processes or on memory is reached.\n"
        "See ulimit -u and ulimit -v.",
        CANNOT_START,
    )
