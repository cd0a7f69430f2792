"""The writing half of a link: bytes leave in order, at a set pace, while the caller works on.

Nothing here blocks the caller. What the pipe will not take at once is left to a thread, which
also keeps a quiet link alive.
"""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from itertools import islice

from vsync_cli.errors import unmasked
from vsync_cli.limits import start_thread

_GLANCE = 0.05  # seconds for which the thread may be deaf to `close`
_BATCH = 64  # parts in one write; POSIX systems in use allow 1024


class Outbox:
    """Owns a descriptor. `heartbeat` gives the bytes to send after `quiet` seconds of none."""

    def __init__(self, fd: int, heartbeat: Callable[[], Iterable[bytes]]) -> None:
        os.set_blocking(fd, False)
        self.given = self.written = 0
        self.written_at = 0.0
        self.backlog = 0
        self.broken = False  # the reader has gone
        self._fd, self._heartbeat = fd, heartbeat
        self._rate: float | None = None
        self._quiet: float | None = None
        self._due = 0.0  # when the rate allows the next write
        self._chunks: deque[memoryview] = deque()
        self._closed = False
        # A signal within a Condition's own `with` can leave it locked. Not so within the lock's.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._thread = start_thread("outbox", self._drain)

    def pace(self, rate: float | None, quiet: float | None) -> None:
        """Sets the most bytes a second, and the longest silence."""
        with self._lock:
            self._rate, self._quiet = rate, quiet
            self._changed.notify_all()

    def put(self, chunks: Iterable[bytes]) -> None:
        with self._lock:
            if self.broken or self._closed:
                return
            was_idle = not self._chunks
            for chunk in chunks:
                self._chunks.append(memoryview(chunk))
                self.backlog += len(chunk)
                self.given += len(chunk)
            if was_idle and self._chunks and not self._rate:
                self._write()  # waking the thread would add to every round trip
            if self._chunks:
                self._changed.notify_all()

    def wait(self, backlog: int, seconds: float) -> bool:
        """Whether no more than `backlog` bytes are left, within that time."""
        try:
            with self._lock:
                return self._changed.wait_for(lambda: self.backlog <= backlog, seconds)
        except RuntimeError as error:
            raise unmasked(error) from None

    def close(self) -> None:
        """Drops what is left, and lets the reader see the end."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
        os.close(self._fd)

    def _drain(self) -> None:
        writable = select.poll()
        writable.register(self._fd, select.POLLOUT)
        while self._await_chunks():
            if (early := self._due - time.monotonic()) > 0:
                time.sleep(min(early, _GLANCE))
            elif writable.poll(1000 * _GLANCE):
                with self._lock:
                    self._write()
                    self._changed.notify_all()

    def _await_chunks(self) -> bool:
        with self._lock:
            while not self._chunks and not self._closed:
                written = self.written
                if not self._changed.wait(self._quiet) and written == self.written:
                    self.put(self._heartbeat())
            return not self._closed

    def _write(self) -> None:
        batch = list(islice(self._chunks, _BATCH))
        if self._rate:
            batch = [batch[0][: int(self._rate * _GLANCE) + 1]]
        try:
            count = os.writev(self._fd, batch)
        except BlockingIOError:
            return
        except OSError:
            self.broken, self.backlog = True, 0
            self._chunks.clear()
            return
        if self._rate:
            self._due = max(self._due, time.monotonic() - _GLANCE) + count / self._rate
        self.written, self.written_at = self.written + count, time.monotonic()
        self.backlog -= count
        while self._chunks and count >= len(self._chunks[0]):
            count -= len(self._chunks.popleft())
        if count:
            self._chunks[0] = self._chunks[0][count:]
