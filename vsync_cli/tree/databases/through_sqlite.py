"""What only SQLite itself can do with a database. Its errors are raised as OSError."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from vsync_cli.tree.databases.locks import Locked, tries
from vsync_cli.tree.databases.recognition import JOURNAL

if TYPE_CHECKING:
    from sqlite3 import Connection

_STEP = 4096  # pages, after which a signal is heeded
_BUSY, _LOCKED, _READONLY, _FULL, _PROTOCOL = 5, 6, 8, 13, 15  # SQLite's result codes
_UNSETTLED_INDEX = _READONLY | 1 << 8, _READONLY | 5 << 8  # a writer is changing the -shm file
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")


def copy_with_wal(path: bytes, copy: bytes, on_opened: Callable[[], None]) -> int:
    """Copy a database that has its -wal and -shm files, and return its schema's version.

    Nothing beside the database is written. The copy is of one read transaction, so writers neither
    wait for it nor make it start again. The file `copy` needs its name only until `on_opened`.
    """
    with _connected(path, "mode=ro&readonly_shm=1") as source, _connected(copy) as target:
        target.execute("pragma journal_mode = off")
        target.execute("pragma synchronous = off")
        on_opened()
        source.execute("begin")
        version: int = source.execute("pragma schema_version").fetchone()[0]
        source.backup(target, pages=_STEP, progress=lambda *_: None)
    return version


def apply_logs(path: bytes) -> None:
    """Bring a private copy of a database up to date with the copies of its logs."""
    _refuse_shared_journal(path)
    with _connected(path) as connection:
        connection.execute("pragma schema_version")  # closing it then empties the logs into it


def overwrite(path: bytes, new: bytes) -> None:
    """Give a database the contents of another in one transaction, which its users see as such."""
    patience = tries()

    def wait_if_locked(status: int, *_: int) -> None:
        if status in (_BUSY, _LOCKED) and next(patience, Locked):
            raise Locked

    _refuse_shared_journal(path)
    with _connected(new, "immutable=1") as source, _connected(path) as target:
        source.backup(target, pages=_STEP, progress=wait_if_locked, sleep=0)
        with suppress(target.Error):  # the program's own next checkpoint will do as well
            target.execute("pragma wal_checkpoint(passive)")


def _refuse_shared_journal(path: bytes) -> None:
    """Such a journal ends with the name of another file, anywhere, which SQLite would delete."""
    with suppress(FileNotFoundError):
        descriptor = os.open(path + JOURNAL, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        try:
            end = os.pread(descriptor, 8, max(os.fstat(descriptor).st_size - 8, 0))
        finally:
            os.close(descriptor)
        if end == _JOURNAL_MAGIC:
            raise OSError(errno.EBUSY, "A transaction over several databases is unfinished in it")


@contextmanager
def _connected(path: bytes, settings: str = "mode=rw") -> Iterator["Connection"]:
    try:
        import sqlite3
    except ImportError:
        raise OSError(errno.ENOTSUP, "The Python that runs vsync there has no sqlite3") from None
    uri = f"file:{''.join(f'%{byte:02x}' for byte in path)}?{settings}"
    try:
        connection = sqlite3.connect(uri, uri=True, timeout=0, isolation_level=None)
        try:
            yield connection
        finally:
            connection.close()
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code & 0xFF in (_BUSY, _LOCKED, _PROTOCOL) or code in _UNSETTLED_INDEX:
            raise Locked from None
        raise OSError(
            errno.ENOSPC if code == _FULL else errno.EIO, f"SQLite says: {error}"
        ) from None
