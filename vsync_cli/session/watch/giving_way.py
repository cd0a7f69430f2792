"""Decides when a large file of a push gives way to a save that is waiting behind it.

A conversation cannot be paused. So the connection is made anew: its first run sends small files
first, and then goes on from the large file's temporary file.
"""

from time import monotonic
from typing import TYPE_CHECKING

from vsync_cli.link.duplex import Link

if TYPE_CHECKING:
    from vsync_cli.sending.watching.source_watch import SourceWatch

_LEAST_TURN, _MOST_TURN = 2.0, 30.0  # seconds that the large file keeps the link for
_GROWTH = 1.5  # of each turn over the last, so that saves which keep coming cost few logins
_TURNS_A_START = 4  # a turn is also so many times as long as it took to get the file moving again
_MOVING = 1 << 17  # bytes, by which the rounds are probably over and contents are crossing
_TYPED_LOGIN = 4.0  # seconds; a slower login may have needed a password
_LOOK_EVERY = 0.2


class GiveWay(BaseException):
    """Unwinds the run."""


class Turns:
    def __init__(self) -> None:
        self._turn = _LEAST_TURN
        self._connected_at = self._look_at = 0.0
        self._login: float | None = None  # how long it took
        self._is_resuming = False
        self._given: int | None = None  # bytes, when the large files began
        self._ends_at: float | None = None

    def note_connecting(self) -> None:
        self._connected_at, self._login, self._given, self._ends_at = monotonic(), None, None, None

    def note_run_ended(self) -> None:
        self._turn, self._is_resuming, self._given, self._ends_at = _LEAST_TURN, False, None, None

    def check(self, link: Link, watch: "SourceWatch") -> None:
        """Raise GiveWay if the time has come. Call it often."""
        if (now := monotonic()) < self._look_at or not link.greeted:
            return
        self._look_at, self._login = now + _LOOK_EVERY, self._login or now - self._connected_at
        if not watch.is_sending_bulk or self._login > _TYPED_LOGIN + 10 * link.model.round_trip:
            return
        if self._given is None:
            self._given = link.bytes_sent
        elif self._ends_at is None and link.bytes_sent > self._given + _MOVING:
            start = now - self._connected_at if self._is_resuming else 0
            self._ends_at = now + max(self._turn, _TURNS_A_START * start)
        elif self._ends_at and now > self._ends_at and watch.has_save_waiting():
            self._turn, self._is_resuming = min(_GROWTH * self._turn, _MOST_TURN), True
            raise GiveWay
