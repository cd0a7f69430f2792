"""Passes on what ssh writes to stderr, as it comes.

All that ssh wrote before it ended is passed on, however late the thread gets to run. The end of
the stream is not waited for: a multiplexing ssh may leave it with a master that lives on.
"""

import os
import select
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO

from vsync_cli.limits import start_thread

_PIPEFUL = max(1 << 16, 16 * os.sysconf("SC_PAGE_SIZE"))  # so that one read empties a pipe
_KEPT = 4096
_LINGER = 0.1  # seconds for the last words of a program that ssh started, such as a proxy


class ErrorEcho:
    """Owns `stream`, which is a pipe."""

    def __init__(self, stream: IO[bytes], relay: Callable[[bytes], None]) -> None:
        os.set_blocking(stream.fileno(), False)
        self._stream, self._relay, self._turn = stream, relay, threading.Lock()
        self._last = b""
        self._thread = start_thread("ssh", self._follow)

    def finish(self) -> bytes:
        """Pass on the rest, once ssh has ended. Return the last of all that it wrote."""
        self._thread.join(_LINGER)
        with self._turn:
            if not self._stream.closed:
                self._pass_on()
        return self._last

    def _follow(self) -> None:
        with suppress(MemoryError, SystemError):  # the run itself will meet the limit, and name it
            readable = select.poll()
            readable.register(self._stream, select.POLLIN)
            while not self._stream.closed:
                readable.poll()
                with self._turn:
                    if not self._pass_on():
                        self._stream.close()

    def _pass_on(self) -> bool:
        """What has come so far. Says whether more may come."""
        try:
            chunk = os.read(self._stream.fileno(), _PIPEFUL)
        except BlockingIOError:
            return True
        if chunk:
            self._last = (self._last + chunk)[-_KEPT:]
            with suppress(OSError):  # ssh must not block because our stderr has gone
                self._relay(chunk)
        return bool(chunk)
