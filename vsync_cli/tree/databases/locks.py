"""SQLite's locks on a database's file, and what else shows that a program is using it."""

import errno
import fcntl
import os
import random
import signal
import sys
import time
from collections.abc import Iterator

from vsync_cli.tree.walk import Root, Walker

PATIENCE = 5.0  # seconds; Python's sqlite3 waits as long
_PAUSE = 0.002  # at most, between tries: a busy writer leaves only short gaps between its commits

# The ranges that SQLite locks, each as its length and its start. They are part of its file format.
_PENDING, RESERVED, SHARED = (1, 1 << 30), (1, (1 << 30) + 1), (510, (1 << 30) + 2)


class Locked(OSError):
    def __init__(self) -> None:
        super().__init__(errno.EBUSY, "Another program keeps the database locked")


def tries(share: float = 1) -> Iterator[None]:
    """Yield at once, and then after short pauses for as long as a lock is worth waiting for."""
    yield
    deadline = time.monotonic() + share * PATIENCE
    while time.monotonic() < deadline:
        time.sleep(random.uniform(0, _PAUSE))
        yield


def lock_as_reader(descriptor: int) -> None:
    """Take the lock that SQLite's readers take, until the file is closed, or raise Locked.

    In journal mode nothing can then be written to the file. In WAL mode writers go on, but the
    logs cannot be removed.
    """
    try:
        for length, start in _PENDING, SHARED:
            fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB, length, start)
        fcntl.lockf(descriptor, fcntl.LOCK_UN, *_PENDING)
    except (BlockingIOError, PermissionError):
        raise Locked from None


def has_writer(descriptor: int, lock: tuple[int, int]) -> bool:
    """Whether another process holds a lock for writing. Asking holds nobody up."""
    length, start = lock
    os.lseek(descriptor, start, os.SEEK_SET)
    try:
        os.lockf(descriptor, os.F_TEST, length)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False


def is_open(walker: Walker, root: Root, path: bytes) -> bool | None:
    """Whether any program has a file open, or None if the system will not say.

    Locks do not show that, as an idle connection may hold none. But Linux grants a file's owner a
    lease only if the file is open nowhere else.
    """
    if sys.platform != "linux" or not hasattr(fcntl, "F_SETLEASE"):
        return None
    descriptor, _ = walker.open_file(root, path)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # the default, SIGIO, would kill us
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except OSError as error:
        return error.errno == errno.EAGAIN or None
    finally:
        os.close(descriptor)
    return False
