"""PING: tells the receiver whether the link is a long one, before its first conversation.

It is sent as soon as it can be, and the sender echoes it once its listing has gone. The receiver
has work to do meanwhile, so on a short link the echo costs next to no time.
"""

from contextlib import suppress
from time import monotonic

from vsync_cli.link.duplex import Dropped
from vsync_cli.protocol.wire import Kind, Wire

LONG_ROUND_TRIP = 0.15  # seconds; from here on, rounds cost more than a ladder's work does


def echo_ping(wire: Wire) -> None:
    with suppress(Dropped):  # a receiver with nothing to ask may have given its verdict and left
        wire.tell(Kind.PING)


class Ping:
    def __init__(self, wire: Wire) -> None:
        self._wire, self._is_echoed = wire, False
        self._sent = self._due = monotonic()
        self._is_long: bool | None = None
        wire.listen(Kind.PING, self._hear)
        wire.tell(Kind.PING)

    def _hear(self, _: object) -> None:
        self._is_echoed = True

    def note_listing(self) -> None:
        """The sender was busy until now, or else the ping had not reached it."""
        self._due = monotonic() + LONG_ROUND_TRIP

    def is_long(self) -> bool:
        """Only silence counts: an echo that is found late may have come early."""
        if self._is_long is None:
            self._wire.link.wait_until(lambda: self._is_echoed, self._due)
            self._is_long = not self._is_echoed
        return self._is_long
