"""The far end's history of a push under --retry: a file in its user's cache folder.

The far end of a dead link may live on for a while, and hold its temporary files. So each try locks
this file, and first stops the process that holds it. The file begins with that process's number.
Then come the items, backups and bytes taken of all the tries, each as a length and some fields.
"""

import errno
import fcntl
import os
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from vsync_cli.cache import entry_for
from vsync_cli.errors import ProtocolError
from vsync_cli.link.duplex import Link
from vsync_cli.protocol.fields import Value, as_bytes, decode, encode
from vsync_cli.protocol.history import History
from vsync_cli.protocol.messages.hello import Retry
from vsync_cli.protocol.messages.notes import read_item
from vsync_cli.report import Item

_NUMBER = 4  # bytes, of the process's number and of each length
_ITEM, _BACKUP, _TAKEN, _GAP = range(4)  # a gap stands for the tries whose history was lost
_PATIENCE, _PAUSE = 5.0, 0.02  # seconds for a process to end, and between looks
_LIFE = 7 * 86_400  # seconds after which the file of a sync that was given up is removed


class FarHistory(History):
    """A file that cannot be kept costs only the exactness of the totals, and further deletions."""

    def __init__(self, retry: Retry, link: Link) -> None:
        super().__init__()
        self.bytes_taken = 0  # from the links of the earlier tries
        self.unheard: list[Item] = []  # by the near end, when its link was cut
        # A process's number means nothing to another host that shares this home folder.
        self._path = entry_for("tries/try", (retry.name, os.uname().nodename))
        self._link = link
        self._descriptor: int | None = None
        self._size, self._heard = _NUMBER, retry.items_heard
        try:
            is_new = self._open()
        except OSError:
            self.forget()
            is_new = True
        if is_new and retry.has_begun:
            self.is_complete = False
            self._append([_GAP, retry.items_heard])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._append([_TAKEN, self._link.bytes_received])
        self._close()

    def add_item(self, item: Item) -> None:
        super().add_item(item)
        self._append([_ITEM, item.code.encode(), *item[1:]])

    def add_backup(self, path: bytes, backup: bytes) -> None:
        super().add_backup(path, backup)
        self._append([_BACKUP, path, backup])

    def forget(self) -> None:
        """Remove the file."""
        with suppress(OSError):
            self._path.unlink()
        self._close()

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def _open(self) -> bool:
        """Lock the file and read it. Return whether it is new."""
        self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
        for other in self._path.parent.iterdir():
            with suppress(OSError):
                if other.stat().st_mtime < time.time() - _LIFE:
                    other.unlink()
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        _take_lock(self._descriptor)
        data = self._path.read_bytes()
        os.pwrite(self._descriptor, os.getpid().to_bytes(_NUMBER), 0)
        for record in self._records(data):
            self._replay(record)
        os.ftruncate(self._descriptor, self._size)
        return not data

    def _records(self, data: bytes) -> Iterator[Value]:
        """Yield the whole ones. A try that was killed may have left the last unfinished."""
        with suppress(ProtocolError):
            while length := int.from_bytes(data[self._size : (start := self._size + _NUMBER)]):
                record = decode(data[start : start + length])
                self._size = start + length
                yield record

    def _replay(self, record: Value) -> None:
        match record:
            case [int(kind), *fields] if kind == _ITEM:
                super().add_item(item := read_item(fields))
                self._heard -= 1
                self.unheard += [item] if self._heard < 0 else []
            case [int(kind), path, backup] if kind == _BACKUP:
                super().add_backup(as_bytes(path), as_bytes(backup))
            case [int(kind), int(size)] if kind == _TAKEN:
                self.bytes_taken += size
            case [_, int(heard)]:
                self.is_complete, self._heard = False, self._heard - heard

    def _append(self, record: Value) -> None:
        if self._descriptor is not None:
            data = encode(record)
            data = len(data).to_bytes(_NUMBER) + data
            try:
                if os.pwrite(self._descriptor, data, self._size) < len(data):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                self._size += len(data)
            except OSError:
                self.forget()


def _take_lock(descriptor: int) -> None:
    """Stop the earlier try that holds the lock, politely at first."""
    for signals in (signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,):
        if _try_lock(descriptor):
            return
        for each in signals if (holder := int.from_bytes(os.pread(descriptor, _NUMBER, 0))) else ():
            with suppress(ProcessLookupError):
                os.kill(holder, each)
        deadline = time.monotonic() + _PATIENCE
        while not _try_lock(descriptor) and time.monotonic() < deadline:
            time.sleep(_PAUSE)
    if not _try_lock(descriptor):
        raise BlockingIOError


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
