"""PING: times the link for the receiver, before any conversation has.

The first ping is sent as soon as it can be. The receiver has work to do meanwhile, so on a short
link the answer costs next to no time. Later pings may ask for a padded echo, by which to measure
the bandwidth ahead of work that only a slow link would repay.
"""

import os
from contextlib import suppress
from time import monotonic

from vsync_cli.link.duplex import Dropped
from vsync_cli.link.model import TELLING_SIZE
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.fields import as_int
from vsync_cli.protocol.wire import Fields, Kind, Wire

LONG_ROUND_TRIP = 0.15  # seconds; from here on, rounds cost more than a ladder's work does
MOST_PADDING = 4 << 20

_PATIENCE = 30  # seconds; whoever next waits on the link will find out if it is dead
_FIRST_PADDING = 1 << 13  # within TCP's first window, so a slow echo means a slow link
_GROWTH = 8
_BURST = 1 << 16  # bytes that a shaped link may let through at once
_FIRST_SHARE, _LATER_SHARE = 1 / 4, 1 / 32  # of the work's time, that one ping may take
_PADDING_SHARE = 0.02  # of the bytes at stake, that all pings together may take
_STILL_RISING = 1.5  # times the last bandwidth: TCP had not yet got up to speed
_MAYBE_BUSY = 0.02  # seconds for which busy ends may keep a ping waiting
_AT_ONCE = 0.002  # seconds in which a LAN or a pipe answers
_CHEAP = 0.02  # seconds that a ping may always take


def echo_ping(wire: Wire, ping: Fields = ()) -> None:
    padding = [os.urandom(as_int(size, most=MOST_PADDING)) for size in ping[:1]]
    with suppress(Dropped):  # a receiver with nothing to ask may have given its verdict and left
        wire.tell(Kind.PING, *padding)


class Pinger:
    """Making one sends the first ping, unless an earlier run on the link has timed it."""

    def __init__(self, wire: Wire, features: Feature) -> None:
        self._wire, self._link, self._model = wire, wire.link, wire.link.model
        self._is_prompt = Feature.REPORTS in features  # the link itself answers, even during a scan
        self._due = monotonic() + LONG_ROUND_TRIP
        self._unechoed = self._padded = 0
        self._is_long: bool | None = None
        wire.listen(Kind.PING, self._hear)
        if not self._is_prompt:
            self._ping(0)
        elif not self._model.is_timed:
            self._link.ping()

    def note_listing(self) -> None:
        """A sender of 0.2.0 echoes only once its listing has gone."""
        if not self._is_prompt:
            self._due = monotonic() + LONG_ROUND_TRIP

    def ping_again(self) -> None:
        """Time a short link while both ends are idle. The first ping may have waited for a scan."""
        if self._is_prompt and self._model.is_timed and self._model.round_trip < _MAYBE_BUSY:
            self._link.ping()
            self._link.wait_until(lambda: self._link.is_ping_answered, monotonic() + _AT_ONCE)

    def is_long(self) -> bool:
        """Whether round trips are dear. The first answer holds for the whole run."""
        if self._is_long is None:
            self._link.wait_until(self._is_answered, self._due)
            if not self._is_answered():
                self._model.assume_long()
            self._is_long = self._model.round_trip > LONG_ROUND_TRIP
        return self._is_long

    def probe(self, work: float, enough: float, stake: int) -> None:
        """Time longer and longer echoes, while that is cheap. The sender must be idle.

        On a link slower than `enough`, so many seconds of `work` may save up to `stake` bytes.
        """
        self.is_long()
        model, room = self._model, int(stake * _PADDING_SHARE) - self._padded
        padding, share, last = min(_FIRST_PADDING, room), _FIRST_SHARE, 0.0
        while padding >= TELLING_SIZE and model.ceiling >= enough:
            seconds = model.round_trip + padding / model.bandwidth
            is_plain = model.least_bandwidth >= enough and self._padded > _BURST
            is_plain |= model.is_full and model.bandwidth < _STILL_RISING * last
            if is_plain or seconds > max(share * work, _CHEAP):
                return
            if not (model.is_timed or self._is_prompt):
                self._time(0)
            last = model.bandwidth if model.is_full else 0
            self._time(padding)
            self._padded, room, share = self._padded + padding, room - padding, _LATER_SHARE
            padding = min(_GROWTH * padding, room, MOST_PADDING) if room > padding else 0

    def _time(self, padding: int) -> None:
        self._link.wait_until(self._is_answered, monotonic() + _PATIENCE)
        started = monotonic()
        self._ping(padding)
        self._link.wait_until(self._is_answered, started + _PATIENCE)
        self._model.note_exchange(monotonic() - started, padding)

    def _ping(self, padding: int) -> None:
        self._unechoed += 1
        self._wire.tell(Kind.PING, *[padding] * bool(padding))

    def _hear(self, _: object) -> None:
        self._unechoed -= 1

    def _is_answered(self) -> bool:
        return self._unechoed <= 0 and (self._model.is_timed or not self._is_prompt)
