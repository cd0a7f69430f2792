"""The reading half of a link: a thread takes frames in as they come, while the caller works on.

So a ping is answered, and a report is timed, however busy this end is.
"""

import os
import select
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from vsync_cli.errors import LinkError, VsyncError
from vsync_cli.limits import start_thread
from vsync_cli.link.delivery import Reporter
from vsync_cli.link.frames import ALIVE, DATA, Decoder, Frame

FRAME_WEIGHT = 128  # the memory that a frame takes beside its payload
_MOST_HELD = 4 << 20  # bytes of frames at which reading stops
_CHUNK = 1 << 18


class Dropped(LinkError):
    """The stream ended before the run did. Whoever started the far end may know why."""

    is_transient = True

    def __init__(self) -> None:
        super().__init__("the link closed before the run was over. Run again to finish.")


class Inbox:
    """Owns a descriptor. `on_alive` gets the payload of each ALIVE frame, in the thread."""

    def __init__(
        self, fd: int, decoder: Decoder, reporter: Reporter, on_alive: Callable[[bytes], None]
    ) -> None:
        self.received = 0
        self.advances = 0  # counts the reads that brought more than ALIVE frames
        self.heard_at = time.monotonic()
        self.processor_seconds = 0.0  # that the thread has used
        self._fd, self._decoder, self._reporter, self._on_alive = fd, decoder, reporter, on_alive
        self._arrivals: SimpleQueue[Frame | BaseException] = SimpleQueue()
        self._weight_put = self._weight_taken = 0  # one thread writes each
        self._data_put = self._data_taken = 0  # likewise, in DATA frames
        self._is_full = self._is_closed = False
        self._woken, self._waker = os.pipe()
        self._thread = start_thread("inbox", self._fill)

    @property
    def has_data(self) -> bool:
        return self._data_put > self._data_taken

    def take(self, seconds: float) -> Frame | BaseException | None:
        """Return the next frame, or the error that ended the stream. None if nothing comes."""
        try:
            arrival = self._arrivals.get(seconds > 0, seconds)
        except Empty:
            return None
        if isinstance(arrival, Frame):
            self._weight_taken += len(arrival.payload) + FRAME_WEIGHT
            self._data_taken += arrival.kind == DATA
            if self._is_full:
                self._is_full = False
                os.write(self._waker, b".")
        return arrival

    def close(self) -> None:
        if not self._is_closed:
            self._is_closed, self._is_full = True, False
            os.write(self._waker, b".")
            self._thread.join()
            for fd in self._fd, self._woken, self._waker:
                os.close(fd)

    def _fill(self) -> None:
        try:
            ready = select.poll()
            for fd in self._fd, self._woken:
                ready.register(fd, select.POLLIN)
            while self._await_room():
                self.processor_seconds = time.thread_time()
                wait = self._reporter.wait
                events = dict(ready.poll(None if wait is None else 1000 * wait))
                if self._woken in events:
                    os.read(self._woken, _CHUNK)
                elif events:
                    self._read()
                if self._reporter.wait == 0:
                    self._reporter.report()
        except (VsyncError, MemoryError, SystemError) as error:
            with suppress(MemoryError):
                self._reporter.report()
            self._arrivals.put(error)
            self.processor_seconds = time.thread_time()

    def _await_room(self) -> bool:
        """Return False once the inbox is closed."""
        while not self._is_closed and self._weight_put - self._weight_taken > _MOST_HELD:
            self._is_full = True
            if self._weight_put - self._weight_taken > _MOST_HELD:  # else `take` has missed that
                os.read(self._woken, _CHUNK)
        return not self._is_closed

    def _read(self) -> None:
        try:
            chunk = os.read(self._fd, _CHUNK)
        except BlockingIOError:  # sshd may give one socket for both directions
            return
        except OSError:
            chunk = b""
        if not chunk:
            raise Dropped
        self.received, self.heard_at = self.received + len(chunk), time.monotonic()
        self._decoder.feed(chunk)
        is_news = False
        while frame := self._decoder.take():
            if frame.kind == ALIVE:
                self._reporter.hear(frame.payload)
                self._on_alive(frame.payload)
            is_news |= frame.kind != ALIVE
            self._weight_put += len(frame.payload) + FRAME_WEIGHT
            self._data_put += frame.kind == DATA
            self._arrivals.put(frame)
        is_news |= self._decoder.within_frame
        self.advances += is_news
        self._reporter.note_taken(self.received, is_news=is_news)
