"""Reports of how many bytes an end has taken from the link. They travel in ALIVE frames.

They time the link, and tell a sender what has really arrived. Earlier releases drop them unread.
"""

import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

from vsync_cli.link.model import TELLING_SIZE, LinkModel
from vsync_cli.named_tuples import NamedTuple

_REPORT, ASK, FOLLOW = b"\0", b"\1", b"\2"  # FOLLOW asks for reports from now on, and ASK for one

_FEWEST, _MOST = 1 << 14, 1 << 20  # bytes between reports, on a fast link
_OFTEN, _SELDOM = 0.1, 0.5  # seconds between reports, with more than TELLING_SIZE new and with less


class Reporter:
    """The end that takes bytes. Only the thread that reads the link uses it."""

    def __init__(self, send: Callable[[bytes], None]) -> None:
        self._send = send
        self._is_followed = self._is_asked = False
        self._taken = self._reported = 0
        self._taken_at = self._reported_at = 0.0

    def hear(self, payload: bytes) -> None:
        self._is_followed |= payload == FOLLOW
        self._is_asked |= payload in (ASK, FOLLOW)

    def note_taken(self, total: int, *, is_news: bool) -> None:
        """Bytes are not news if they were only ALIVE frames, or two ends would never fall quiet."""
        if self._is_asked or (is_news and self._is_followed):
            self._taken, self._taken_at = total, monotonic()

    @property
    def wait(self) -> float | None:
        """The seconds until a report is due, if there is anything to report."""
        new = self._taken - self._reported
        if not new:
            return None
        if self._is_asked or new >= min(max(self._taken // 8, _FEWEST), _MOST):
            return 0
        return max(self._reported_at + (_OFTEN if new > TELLING_SIZE else _SELDOM) - monotonic(), 0)

    def report(self) -> None:
        if self._taken > self._reported:
            self._reported, self._reported_at, self._is_asked = self._taken, monotonic(), False
            held = min(int(1000 * (self._reported_at - self._taken_at)), 0xFFFF)
            size = (self._taken.bit_length() + 7) // 8
            self._send(_REPORT + held.to_bytes(2) + self._taken.to_bytes(size))


class _Sent(NamedTuple):
    start: int  # in the stream
    stop: int
    time: float
    is_question: bool


class Follower:
    """The end that sends bytes. It turns the other's reports into notes for the model."""

    def __init__(self, model: LinkModel) -> None:
        self.taken = 0  # by the other end
        self.is_following = False
        self._model, self._lock = model, threading.Lock()
        self._unreported: deque[_Sent] = deque()
        self._taken_at = 0.0

    @property
    def is_awaiting(self) -> bool:
        return bool(self._unreported)

    def note_sent(self, start: int, stop: int, *, is_question: bool = False) -> None:
        if is_question or (self.is_following and stop - start >= TELLING_SIZE):
            with self._lock:
                self._unreported.append(_Sent(start, stop, monotonic(), is_question))

    def hear(self, payload: bytes, most: int) -> None:
        """Take an ALIVE frame. No more than `most` bytes can have been taken."""
        if not payload.startswith(_REPORT):
            return
        taken = min(int.from_bytes(payload[3:11]), most)
        now = monotonic() - int.from_bytes(payload[1:3]) / 1000
        with self._lock:
            begun, unreported = [], self._unreported
            while unreported and unreported[0].stop <= taken:
                begun.append(unreported.popleft())
            if unreported and unreported[0].start < taken and not unreported[0].is_question:
                begun.append(unreported[0])
            for question in (each for each in begun if each.is_question):
                self._model.note_exchange(now - question.time)
            self._note_transfer([each for each in begun if not each.is_question], taken, now)
            self.taken, self._taken_at = max(taken, self.taken), now

    def _note_transfer(self, begun: list[_Sent], taken: int, now: float) -> None:
        """The link may have been idle before any of these frames. The best rate is the truest."""
        round_trip, samples = self._model.round_trip, []
        for start, _, time, _ in begun:
            seconds = max(now - max(time + round_trip, self._taken_at), 0)
            samples.append((taken - max(start, self.taken), seconds))
        if samples:
            self._model.note_transfer(*max(samples, key=lambda it: it[0] / (it[1] + 0.002)))
