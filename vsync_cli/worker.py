"""A thread that makes calls in order, while its owner works on."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from threading import Thread

from vsync_cli.errors import VsyncError
from vsync_cli.limits import start_thread

_Calls = SimpleQueue[Callable[[], object] | None]  # None marks the end


class Worker:
    """The calls should spend their time in C, outside Python's lock.

    The thread runs from the first `give` until `finish`. If none can start, `give` makes the call.
    """

    def __init__(self, name: str, most_pending: int) -> None:
        self._name, self._most_pending, self._pending = name, most_pending, 0
        self._calls = _Calls()
        self._done: SimpleQueue[None] = SimpleQueue()
        self._thread: Thread | None = None
        self._error: Exception | None = None

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def give(self, call: Callable[[], object]) -> None:
        """Have a call made after those given before. Wait only if the thread is far behind."""
        if not self._thread:
            self._calls = _Calls()  # a signal in `finish` may have left a second end mark
            with suppress(VsyncError):
                self._thread = start_thread(self._name, partial(self._work, self._calls))
        if not self._thread:
            call()
            return
        if self._pending < self._most_pending:
            self._pending += 1
        else:
            self._done.get()
        self._calls.put(call)

    def finish(self) -> None:
        """Wait for all calls. If one has raised, the later ones were dropped, and this raises."""
        if self._thread:
            self._calls.put(None)
            self._thread.join()
            self._thread = None
        if error := self._error:
            self._error = None
            raise error

    def _work(self, calls: _Calls) -> None:
        while call := calls.get():
            try:
                if not self._error:
                    call()
            except Exception as error:
                self._error = error
            self._done.put(None)
