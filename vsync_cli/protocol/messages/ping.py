"""PING: tells the receiver whether the link is a long one, before its first conversation.

It is sent as soon as it can be, and the sender echoes it once its listing has gone. The receiver
has work to do meanwhile, so on a short link the echo costs next to no time. Later pings may ask
for a padded echo, by which to measure the bandwidth.
"""

import os
from contextlib import suppress
from time import monotonic

from vsync_cli.link.duplex import Dropped
from vsync_cli.protocol.fields import as_int
from vsync_cli.protocol.wire import Fields, Kind, Wire

LONG_ROUND_TRIP = 0.15  # seconds; from here on, rounds cost more than a ladder's work does
MOST_PADDING = 4 << 20
_PATIENCE = 30  # seconds; whoever next waits on the link will find out if it is dead


def echo_ping(wire: Wire, ping: Fields = ()) -> None:
    padding = [os.urandom(as_int(size, most=MOST_PADDING)) for size in ping[:1]]
    with suppress(Dropped):  # a receiver with nothing to ask may have given its verdict and left
        wire.tell(Kind.PING, *padding)


class Ping:
    def __init__(self, wire: Wire) -> None:
        self._wire, self._unechoed = wire, 1
        self._due = monotonic()
        self._is_long: bool | None = None
        wire.listen(Kind.PING, self._hear)
        wire.tell(Kind.PING)

    def _hear(self, _: object) -> None:
        self._unechoed -= 1

    def _is_echoed(self) -> bool:
        return self._unechoed <= 0

    def note_listing(self) -> None:
        """The sender was busy until now, or else the ping had not reached it."""
        self._due = monotonic() + LONG_ROUND_TRIP

    def is_long(self) -> bool:
        """Only silence counts: an echo that is found late may have come early."""
        if self._is_long is None:
            self._wire.link.wait_until(self._is_echoed, self._due)
            self._is_long = not self._is_echoed()
        return self._is_long

    def time(self, padding: int) -> float:
        """The seconds until an echo with so many bytes has come. The sender must be idle."""
        self.is_long()
        self._wire.link.wait_until(self._is_echoed, monotonic() + _PATIENCE)
        started, self._unechoed = monotonic(), self._unechoed + 1
        self._wire.tell(Kind.PING, *[padding] * bool(padding))
        self._wire.link.wait_until(self._is_echoed, started + _PATIENCE)
        return monotonic() - started
