"""A thread that makes calls in order, while its owner works on."""

from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from vsync_cli.errors import VsyncError
from vsync_cli.limits import start_thread

_Call = Callable[[], object]


class _Shift:
    """One thread, and the calls that it is given."""

    def __init__(self, name: str) -> None:
        self.calls: SimpleQueue[_Call | None] = SimpleQueue()  # None marks the end
        self.done: SimpleQueue[None] = SimpleQueue()  # a mark for each of those
        self.pending, self.is_over = 0, False
        self.error: Exception | None = None
        self.thread = start_thread(name, self._work)

    def _work(self) -> None:
        while call := self.calls.get():
            try:
                if not self.error:
                    call()
            except Exception as error:
                self.error = error
            self.done.put(None)
        self.is_over = True
        self.done.put(None)


class Worker:
    """The calls should spend their time in C, outside Python's lock.

    The thread runs from the first `give` until `finish`. If none can start, `give` makes the call.
    """

    def __init__(self, name: str, most_pending: int) -> None:
        self._name, self._most_pending = name, most_pending
        self._shift: _Shift | None = None

    @property
    def is_busy(self) -> bool:
        return self._shift is not None

    def give(self, call: _Call) -> None:
        """Have a call made after those given before. Wait only if the thread is far behind."""
        if not self._shift:
            with suppress(VsyncError):
                self._shift = _Shift(self._name)
        if not (shift := self._shift):
            call()
            return
        if shift.pending < self._most_pending:
            shift.pending += 1
        else:
            shift.done.get()
        shift.calls.put(call)

    def finish(self) -> None:
        """Wait for all calls. If one has raised, the later ones were dropped, and this raises.

        After a signal has cut the wait short, it can be called again.
        """
        if not (shift := self._shift):
            return
        shift.calls.put(None)
        while not shift.is_over:  # a `join` that a signal has cut short never waits again
            shift.done.get()
        shift.thread.join()
        self._shift = None
        if shift.error:
            raise shift.error
