"""A link: frames both ways over two descriptors, metered, with bounded buffers.

An end that is waiting to write goes on reading, so neither waits on the other's full pipe. A
time-out counts only silence. An end that is working says so; one that waits, be it for the link or
for a hung disk, does not.
"""

import fcntl
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Self

from vsync_cli.errors import LinkError, ProtocolError, Stalled, VsyncError, error_for
from vsync_cli.link.delivery import ASK, FOLLOW, Follower, Reporter
from vsync_cli.link.frames import ALIVE, DATA, FAILURE, GREETING, Decoder, Frame, encode
from vsync_cli.link.inbox import FRAME_WEIGHT, Inbox
from vsync_cli.link.inbox import Dropped as Dropped
from vsync_cli.link.model import LinkModel
from vsync_cli.link.outbox import Outbox

_BACKLOG = 4 << 20  # unsent bytes at which `send` waits: enough to work ahead of any link
_READ_AHEAD = 16 << 20  # unclaimed bytes at which reading stops
_PIPE_SIZE = 1 << 20  # the most that Linux grants an ordinary user
_GLANCE = 0.02  # seconds between looks at the input while working, or waiting to write
_TICK = 0.1  # seconds between calls of `on_pause`, while waiting to read
_LAST_WORDS = 5.0  # seconds that a failing run may spend telling or hearing why
_LEAST_WORK = 3e-4  # seconds of the processor; less may be the link's own threads
_MAX_MESSAGE = 16 << 10


class Link:
    """Owns both descriptors. Any thread may send, and one at a time may receive."""

    def __init__(self, read_fd: int, write_fd: int, *, after_banner: bool = False) -> None:
        if set_size := getattr(fcntl, "F_SETPIPE_SZ", None):
            for fd in read_fd, write_fd:
                with suppress(OSError):  # only pipes
                    fcntl.fcntl(fd, set_size, _PIPE_SIZE)
        self.model = LinkModel()
        self.mirrored = False  # whether the far end speaks for the user, as a local copy's sender
        self.keeps_alive = False  # whether this end says that it is there even while it waits
        self.on_pause: Callable[[], None] | None = None  # called often while the caller waits
        self._reading = threading.Lock()
        self._decoder, self._follower = Decoder(after_banner=after_banner), Follower(self.model)
        self._unclaimed: deque[Frame] = deque()
        self._unclaimed_weight = 0
        self._handlers: dict[int, Callable[[bytes], None]] = {}
        self._failure: VsyncError | None = None  # what follows the unclaimed frames
        self._timeout: float | None = None
        self._glance_at = self._worked = 0.0
        self._advances = 0
        self._waiting = self._is_told = self._closed = False
        self._outbox = Outbox(write_fd, self._heartbeat)
        self._outbox.put([GREETING])
        try:
            self._inbox = Inbox(read_fd, self._decoder, Reporter(self._report), self._hear_alive)
        except BaseException:
            self._outbox.close()
            raise

    @property
    def bytes_sent(self) -> int:
        return self._outbox.written

    @property
    def bytes_received(self) -> int:
        return self._inbox.received

    @property
    def bytes_given(self) -> int:
        """The bytes that have been given to the link to send, whether or not they have left."""
        return self._outbox.given

    @property
    def bytes_delivered(self) -> int:
        """The bytes that the other end has taken, if it is followed. Else those that have left."""
        return self._follower.taken if self._follower.is_following else self._outbox.written

    @property
    def silence(self) -> float:
        """The seconds since anything came, or, of an end that is not followed, since any left."""
        left_at = 0 if self._follower.is_following else self._outbox.written_at
        return time.monotonic() - max(self._inbox.heard_at, left_at)

    @property
    def usual_silence(self) -> float:
        """The seconds between keep-alives, if the other end sends them while it is idle."""
        return self._timeout / 4 if self._timeout and self.keeps_alive else 0

    @property
    def greeted(self) -> bool:
        """Whether the far end has spoken, and so ssh has asked all that it will."""
        return self._decoder.greeted

    @property
    def banner(self) -> bytes:
        """The last of what the far end printed, if it never greeted."""
        return b"" if self.greeted else self._decoder.banner

    def limit(self, *, timeout: float | None = None, rate: float | None = None) -> None:
        """Set the seconds of silence to bear, and the bytes a second to send. Both ends must."""
        self._timeout, self.model.ceiling = timeout or None, rate or inf
        self._outbox.pace(rate or None, timeout / 4 if timeout else None)

    def handle(self, kind: int, handler: Callable[[bytes], None]) -> None:
        """Give frames of `kind` to `handler` as they arrive, within any call on this link.

        They may overtake unclaimed frames. The handler must not use the link.
        """
        self._handlers[kind] = handler

    def forget_handlers(self) -> None:
        self._handlers, self.on_pause = {}, None

    def ping(self) -> None:
        """Have the model time a round trip. An end of 0.2.0 or before never answers."""
        self._ask(ASK)

    @property
    def is_ping_answered(self) -> bool:
        return not self._follower.is_awaiting

    def follow(self) -> None:
        """Have the other end report what it takes from now on, which one of 0.2.0 cannot."""
        if not self._follower.is_following:
            self._follower.taken, self._follower.is_following = self.bytes_sent, True
            self._ask(FOLLOW)

    def send(self, message: bytes, kind: int = DATA) -> None:
        """Queue a frame, and wait only if the link is far behind."""
        start, started = self._outbox.given, time.monotonic()
        self._follower.note_sent(start, start + len(message))
        self._outbox.put(encode(kind, message))
        self._flush(_BACKLOG, self._timeout)
        if start > 2 * _BACKLOG and not self._follower.is_following:  # all buffers are full by now
            self.model.note_transfer(len(message), time.monotonic() - started)

    def receive(self, kind: int = DATA) -> bytes:
        """The payload of the next frame, which must be of `kind`."""
        frame = self.next_frame()
        if frame.kind != kind:
            raise ProtocolError(f"the far end sent a frame of kind {frame.kind} out of turn.")
        return frame.payload

    def next_frame(self) -> Frame:
        """Wait for the next frame that has no handler."""
        since = time.monotonic()
        while not self._unclaimed:
            if self._failure:
                raise self._failure
            self._waiting = True  # it stays so after a failure, which is not being busy
            patience = self._patience(since)
            with self._reading:
                has_come = self._read(min(patience, _TICK if self.on_pause else 1000))
            if not (has_come or patience):
                self._failure = self._cut_short(self._stalled())
            if self.on_pause and not (self._unclaimed or self._failure):
                self.on_pause()
        self._waiting = False
        frame = self._unclaimed.popleft()
        self._unclaimed_weight -= len(frame.payload) + FRAME_WEIGHT
        return frame

    @property
    def has_data(self) -> bool:
        """Whether a DATA frame has arrived and has not been taken."""
        return self._inbox.has_data or self._has_unread_data

    def take_if_next(self, kind: int) -> bytes | None:
        """Return the next frame's payload if it has arrived and is of `kind`. Never waits."""
        is_next = self._unclaimed and self._unclaimed[0].kind == kind
        return self.next_frame().payload if is_next else None

    def poll(self) -> None:
        """Take in what has arrived, without waiting. Raise the far end's failure, if any.

        Damage after a frame that is yet to be claimed may be only the far shell's farewell.
        """
        self._take_in(0)
        is_damaged = not (isinstance(self._failure, Dropped) or self._unclaimed)
        if self._failure and (self._is_told or is_damaged):
            raise self._failure
        if self.on_pause:
            self.on_pause()

    def check(self) -> None:
        """Raise if the link has dropped or stalled. An end that waits for other things calls it."""
        self.poll()
        if self._failure:
            raise self._failure
        if not self._patience(0):
            raise self._stalled()

    def wait_until(self, is_done: Callable[[], bool], deadline: float) -> None:
        """Take in what arrives until a handler has had what it wants, or the time has come."""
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
        """End this half of the stream."""
        with suppress(LinkError, ProtocolError):  # the run is over, whatever becomes of the link
            self.flush()
        self._outbox.close()

    def close(self) -> None:
        """Let go of the descriptors at once."""
        if not self._closed:
            self._closed = True
            self._failure = self._failure or Dropped()
            self._outbox.close()
            self._inbox.close()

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
        """Read until the input pauses for `patience`, unless another thread is reading."""
        if self._reading.acquire(blocking=False):
            try:
                stop = self.bytes_received + _READ_AHEAD
                while self.bytes_received < stop and self._unclaimed_weight < _READ_AHEAD:
                    if self._failure or not self._read(patience):
                        break
            finally:
                self._reading.release()

    def _read(self, patience: float) -> bool:
        """Sort one frame, or note how the stream ended. Return False if nothing came in time."""
        arrival = self._inbox.take(patience)
        try:
            if isinstance(arrival, BaseException):
                raise self._cut_short(arrival) if isinstance(arrival, Dropped) else arrival
            if arrival:
                self._sort(arrival)
        except VsyncError as error:
            self._failure = error
        return arrival is not None

    def _sort(self, frame: Frame) -> None:
        if frame.kind == FAILURE:
            code, text = frame.payload[:1], frame.payload[1 : 1 + _MAX_MESSAGE]
            self._is_told = True
            raise error_for(int.from_bytes(code), text.decode(errors="surrogateescape"))
        if handler := self._handlers.get(frame.kind):
            handler(frame.payload)
        elif frame.kind != ALIVE:
            self._unclaimed.append(frame)
            self._unclaimed_weight += len(frame.payload) + FRAME_WEIGHT

    def _patience(self, since: float) -> float:
        """Return the seconds of silence that are left. A link that is kept alive has no time-out
        of the user's, so there a login, which may ask for a password, has twice as long."""
        if not self._timeout:
            return inf
        timeout = self._timeout * (2 if self.keeps_alive and not self.greeted else 1)
        return max(max(since, self._inbox.heard_at) + timeout - time.monotonic(), 0)

    def _ask(self, question: bytes) -> None:
        start = self._outbox.given
        self._follower.note_sent(start, start + 1, is_question=True)
        self._report(question)

    def _report(self, payload: bytes) -> None:
        self._outbox.put(encode(ALIVE, payload))

    def _hear_alive(self, payload: bytes) -> None:
        self._follower.hear(payload, self._outbox.given)

    def _cut_short(self, error: LinkError) -> LinkError:
        error.unfinished_message = self._decoder.unfinished_data
        return error

    def _heartbeat(self) -> list[bytes]:
        """Called by the outbox's thread, whose own use of the processor does not count."""
        worked = time.process_time() - time.thread_time() - self._inbox.processor_seconds
        is_working = worked > self._worked + _LEAST_WORK
        has_advanced, self._advances = self._inbox.advances > self._advances, self._inbox.advances
        if is_working:
            self._worked = worked
        is_due = self.keeps_alive or has_advanced or (is_working and not self._waiting)
        return encode(ALIVE, b"") if is_due and not self._failure else []

    def _stalled(self) -> LinkError:
        cause = "" if self.keeps_alive else " (--timeout)"
        return Stalled(f"nothing crossed the link for {self._timeout:g} seconds{cause}.")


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
