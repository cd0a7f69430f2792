"""A link: frames both ways over two descriptors, metered, with bounded buffers.

An end that is waiting to write goes on reading, so neither waits on the other's full pipe. A
time-out counts only silence: an end that is busy says so, and one that is waiting does not.
"""

import fcntl
import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from vsync_cli.errors import TIMED_OUT, LinkError, ProtocolError, VsyncError, error_for
from vsync_cli.link.frames import ALIVE, DATA, FAILURE, GREETING, Decoder, Frame, encode
from vsync_cli.link.outbox import Outbox

_BACKLOG = 4 << 20  # unsent bytes at which `send` waits: enough to work ahead of any link
_READ_AHEAD = 16 << 20  # unclaimed bytes at which reading stops
_FRAME_WEIGHT = 128  # the memory that an unclaimed frame takes beside its payload
_CHUNK = 1 << 18
_PIPE_SIZE = 1 << 20  # the most that Linux grants an ordinary user
_GLANCE = 0.02  # seconds between looks at the input while working, or waiting to write
_LAST_WORDS = 5.0  # seconds that a failing run may spend telling or hearing why
_MAX_MESSAGE = 16 << 10


class Dropped(LinkError):
    """The stream ended before the run did. Whoever started the far end may know why."""

    def __init__(self) -> None:
        super().__init__("the link closed before the run was over. Run again to finish.")


class Link:
    """Owns both descriptors. Any thread may send, and one at a time may receive."""

    def __init__(self, read_fd: int, write_fd: int, *, after_banner: bool = False) -> None:
        if set_size := getattr(fcntl, "F_SETPIPE_SZ", None):
            for fd in read_fd, write_fd:
                with suppress(OSError):  # only pipes
                    fcntl.fcntl(fd, set_size, _PIPE_SIZE)
        self.bytes_received = 0
        self.far_name = "the far end"  # for messages
        self.mirrored = False  # whether the far end speaks for the user, as a local copy's sender
        self._fd = read_fd
        self._readable = select.poll()
        self._readable.register(read_fd, select.POLLIN)
        self._reading = threading.Lock()
        self._decoder = Decoder(after_banner=after_banner)
        self._unclaimed: deque[Frame] = deque()
        self._unclaimed_weight = 0
        self._handlers: dict[int, Callable[[bytes], None]] = {}
        self._failure: VsyncError | None = None  # what follows the unclaimed frames
        self._timeout: float | None = None
        self._glance_at = 0.0
        self._waiting = self._advanced = self._closed = False
        self._outbox = Outbox(write_fd, self._heartbeat)
        self._outbox.put([GREETING])

    @property
    def bytes_sent(self) -> int:
        return self._outbox.written

    @property
    def traffic(self) -> tuple[int, int]:
        """The bytes that the user is told were sent and received."""
        sent, received = self.bytes_sent, self.bytes_received
        return (received, sent) if self.mirrored else (sent, received)

    @property
    def bytes_queued(self) -> int:
        return self._outbox.backlog

    @property
    def greeted(self) -> bool:
        """Whether the far end has spoken, and so ssh has asked all that it will."""
        return self._decoder.greeted

    @property
    def banner(self) -> bytes:
        """The last of what the far end printed, if it never greeted."""
        return b"" if self.greeted else self._decoder.banner

    def limit(self, *, timeout: float | None = None, rate: float | None = None) -> None:
        """Sets the seconds of silence to bear, and the bytes a second to send. Both ends must."""
        self._timeout = timeout or None
        self._outbox.pace(rate or None, timeout / 4 if timeout else None)

    def handle(self, kind: int, handler: Callable[[bytes], None]) -> None:
        """Gives frames of `kind` to `handler` as they arrive, within any call on this link.

        They may overtake unclaimed frames. The handler must not use the link.
        """
        self._handlers[kind] = handler

    def send(self, message: bytes, kind: int = DATA) -> None:
        """Queues a frame, and waits only if the link is far behind."""
        self._outbox.put(encode(kind, message))
        self._flush(_BACKLOG, self._timeout)

    def receive(self, kind: int = DATA) -> bytes:
        """The payload of the next frame, which must be of `kind`."""
        frame = self.next_frame()
        if frame.kind != kind:
            raise ProtocolError(f"the far end sent a frame of kind {frame.kind} out of turn.")
        return frame.payload

    def next_frame(self) -> Frame:
        """Waits for the next frame that has no handler."""
        with self._reading:
            while not self._unclaimed:
                if self._failure:
                    raise self._failure
                self._waiting = True  # it stays so after a failure, which is not being busy
                if not self._read(self._timeout):
                    self._failure = self._cut_short(self._stalled())
            self._waiting = False
            frame = self._unclaimed.popleft()
            self._unclaimed_weight -= len(frame.payload) + _FRAME_WEIGHT
            return frame

    def take_if_next(self, kind: int) -> bytes | None:
        """Return the next frame's payload if it has arrived and is of `kind`. Never waits."""
        is_next = self._unclaimed and self._unclaimed[0].kind == kind
        return self.next_frame().payload if is_next else None

    def poll(self) -> None:
        """Takes in what has arrived, without waiting. Raises the far end's failure, if any."""
        self._take_in(0)
        if self._failure and not isinstance(self._failure, Dropped):
            raise self._failure

    def wait_until(self, is_done: Callable[[], bool], deadline: float) -> None:
        """Takes in what arrives until a handler has had what it wants, or the time has come."""
        with self._reading:
            while not (is_done() or self._failure or self._unclaimed_weight >= _READ_AHEAD):
                if not self._read(max(deadline - time.monotonic(), 0)):
                    return

    def glance(self) -> None:
        """Polls, unless it has just done so: for loops over thousands of files."""
        if time.monotonic() > self._glance_at:
            self._glance_at = time.monotonic() + _GLANCE
            self.poll()

    def flush(self) -> None:
        """Waits until all that was sent has left this process."""
        self._flush(0, self._timeout)

    def fail(self, error: VsyncError) -> bool:
        """Makes the far end raise `error`; says whether the message left. Never raises."""
        text = str(error).encode(errors="surrogateescape")[:_MAX_MESSAGE]
        self._outbox.put(encode(FAILURE, bytes([error.exit_code]) + text))
        return self._outbox.wait(0, _LAST_WORDS) and not self._outbox.broken

    def finish(self) -> None:
        """Ends this half of the stream, and hears the other half out."""
        with suppress(Dropped):
            self.flush()
        self._outbox.close()
        with suppress(Dropped):
            frame = self.next_frame()
            raise ProtocolError(f"the far end sent a frame of kind {frame.kind} after its last.")

    def close(self) -> None:
        """Lets go of the descriptors at once."""
        if not self._closed:
            self._closed = True
            self._failure = self._failure or Dropped()
            self._outbox.close()
            os.close(self._fd)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None and not self._closed:
                with suppress(Dropped):
                    self.flush()
        finally:
            self.close()

    def _flush(self, backlog: int, timeout: float | None) -> None:
        moved, since = -1, 0.0
        while self._outbox.backlog > backlog and not self._outbox.wait(backlog, _GLANCE):
            self.poll()
            if moved != self.bytes_sent + self.bytes_received:
                moved, since = self.bytes_sent + self.bytes_received, time.monotonic()
            elif timeout and time.monotonic() - since > timeout:
                raise self._stalled()
        if self._outbox.broken:
            self._take_in(_LAST_WORDS)
            if not (backlog and isinstance(self._failure, Dropped) and self._has_unread_data):
                raise self._failure or Dropped()

    @property
    def _has_unread_data(self) -> bool:
        """Whether contents crossed before the link dropped. They are worth taking first."""
        return any(frame.kind == DATA for frame in self._unclaimed)

    def _take_in(self, patience: float) -> None:
        """Reads until the input pauses for `patience`, unless another thread is reading."""
        if self._reading.acquire(blocking=False):
            try:
                stop = self.bytes_received + _READ_AHEAD
                while self.bytes_received < stop and self._unclaimed_weight < _READ_AHEAD:
                    if self._failure or not self._read(patience):
                        break
            finally:
                self._reading.release()

    def _read(self, patience: float | None) -> bool:
        """Reads once and sorts the frames; says whether anything happened in that time."""
        if not self._readable.poll(None if patience is None else 1000 * patience):
            return False
        try:
            chunk = os.read(self._fd, _CHUNK)
        except BlockingIOError:  # sshd may give one socket for both directions
            return True
        except OSError:
            chunk = b""
        self.bytes_received += len(chunk)
        try:
            if not chunk:
                raise self._cut_short(Dropped())
            self._decoder.feed(chunk)
            while frame := self._decoder.take():
                self._sort(frame)
        except VsyncError as error:
            self._failure = error
        self._advanced |= self._decoder.within_frame
        return True

    def _sort(self, frame: Frame) -> None:
        if frame.kind == ALIVE:
            return
        self._advanced = True
        if frame.kind == FAILURE:
            code, text = frame.payload[:1], frame.payload[1 : 1 + _MAX_MESSAGE]
            raise error_for(int.from_bytes(code), text.decode(errors="surrogateescape"))
        if handler := self._handlers.get(frame.kind):
            handler(frame.payload)
        else:
            self._unclaimed.append(frame)
            self._unclaimed_weight += len(frame.payload) + _FRAME_WEIGHT

    def _cut_short(self, error: LinkError) -> LinkError:
        error.unfinished_message = self._decoder.unfinished_data
        return error

    def _heartbeat(self) -> list[bytes]:
        working, self._advanced = self._advanced or not self._waiting, False
        return encode(ALIVE, b"") if working else []

    def _stalled(self) -> LinkError:
        return LinkError(
            f"nothing crossed the link for {self._timeout:g} seconds (--timeout).", TIMED_OUT
        )


def pair() -> tuple[Link, Link]:
    """Two links joined to each other, for two threads of this process."""
    up, down = os.pipe(), os.pipe()
    return Link(down[0], up[1]), Link(up[0], down[1])


def standard_streams() -> Link:
    """The link of a process that ssh started. Stray prints go to stderr from here on."""
    read_fd, write_fd = os.dup(0), os.dup(1)
    os.dup2(2, 1)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return Link(read_fd, write_fd)
