"""Measures the link as conversations use it, under `--rounds auto`.

The receiver does the measuring. The sender echoes its first message at once, and says with each
answer how long it thought, so that what is left of a wait is the link's. The receiver says with
each message what bandwidth it has found. Until bytes have been timed, that is a guess.

The first message may have to wait until the sender is ready, and the link then seems slow. A whole
copy has only one idle round to go by, so the sender times the second half of that for itself.
"""

from operator import itemgetter
from time import monotonic

from vsync_cli.engine.planners.costs import Prices
from vsync_cli.errors import ProtocolError

TYPICAL_ROUND_TRIP, SATELLITE_ROUND_TRIP = 0.03, 0.6
BYTES_IN_FLIGHT = 40_000  # bandwidth times round trip, on most links from a LAN to a satellite
FASTEST = 150e6  # bytes a second; ssh's ciphers and two pipes allow little more
SLOWEST = 100e3
CHEAPEST = 12.5e6  # a link is shared with others, so a plan never counts on more than 100 Mbit/s

_STAMP = 3  # bytes
_TICK = 1e-4  # seconds
_RATE = 1000  # bytes a second


class LinkMeter:
    """One end's view of the link, over all of a run's conversations."""

    def __init__(self) -> None:
        self._quickest: tuple[float, int] | None = None  # seconds on the link, bytes that crossed
        self._largest, self._is_known = (0.0, 0), False
        self.round_trip, self.bandwidth = TYPICAL_ROUND_TRIP, BYTES_IN_FLIGHT / TYPICAL_ROUND_TRIP

    def assume(self, round_trip: float) -> None:
        if not self._quickest:
            self.round_trip, self.bandwidth = round_trip, max(BYTES_IN_FLIGHT / round_trip, SLOWEST)
            self._is_known = True

    def record(self, seconds: float, crossed: int) -> None:
        sample = max(seconds, 1e-4), crossed
        least, base = self._quickest = min(self._quickest or sample, sample)
        most, size = self._largest = max(self._largest, sample, key=itemgetter(1))
        guess = max((BYTES_IN_FLIGHT + base) / least, SLOWEST)
        if size - base > BYTES_IN_FLIGHT / 8:
            jitter = least / 8 + 0.002  # a difference shorter than this says less than the guess
            guess = (size - base + guess * jitter) / (most - least + jitter)
        self.bandwidth = min(max(guess, size / most, base / least), FASTEST)
        self.round_trip = max(least - base / self.bandwidth, least / 8)

    def prices(self) -> Prices:
        bandwidth = min(self.bandwidth, CHEAPEST)
        return Prices.of_link(
            self.round_trip, bandwidth, measured=self._is_known or bool(self._quickest)
        )


class Pace:
    """With a fixed number of rounds, or the most, nothing is measured and nothing is stamped."""

    def __init__(self, *, is_long: bool = False) -> None:
        self._meter, self.is_long = LinkMeter(), False
        self.prices = self._meter.prices
        if is_long:
            self.assume_long()

    def assume_long(self) -> None:
        """Until it has been measured, the link is taken for a satellite's."""
        if not self.is_long:
            self.is_long = True
            self._meter.assume(SATELLITE_ROUND_TRIP)

    @property
    def bandwidth(self) -> float:
        return self._meter.bandwidth

    def stamp_instructions(self, instructions: bytes, *, is_alone: bool) -> bytes:
        """`is_alone` says that the link is empty, so that the next answer will measure it."""
        return instructions

    def heard_instructions(self, message: bytes) -> bytes:
        return message

    def stamp_answers(self, answers: bytes) -> bytes:
        return answers

    def heard_answers(self, message: bytes) -> bytes:
        return message


class TimedPace(Pace):
    def __init__(self) -> None:
        super().__init__()
        self._since = 0.0  # when the instructions that are being timed were sent, or heard
        self._crossed: int | None = None  # their size, at the receiver
        self._echo: float | None = None  # the seconds until their echo
        self._told = 0  # the bandwidth, at the sender
        self._is_first = False  # whether it has yet to answer in this conversation
        self._idled_at: float | None = None  # when it sent first answers that held nothing

    def stamp_instructions(self, instructions: bytes, *, is_alone: bool) -> bytes:
        if is_alone:
            self._since, self._crossed, self._echo = monotonic(), len(instructions), None
        return _stamp(self.bandwidth / _RATE) + instructions

    def heard_instructions(self, message: bytes) -> bytes:
        self._since = monotonic()
        meter, told = self._meter, max(int.from_bytes(message[:_STAMP]), 1) * _RATE
        if told != self._told:
            meter.bandwidth = self._told = told
        if self._idled_at is not None:
            round_trip = max(self._since - self._idled_at, _TICK)
            meter.bandwidth = min(max(told, BYTES_IN_FLIGHT / round_trip), FASTEST)
            self._idled_at = None
        return message[_STAMP:]

    def echo(self) -> bytes:
        self._is_first = True
        return b""

    def heard_echo(self, message: bytes) -> None:
        if message:
            raise ProtocolError("the far end answered where an echo was due")
        self._echo = monotonic() - self._since

    def stamp_answers(self, answers: bytes) -> bytes:
        now = monotonic()
        self._idled_at = now if self._is_first and not answers else None
        self._is_first = False
        return _stamp((now - self._since) / _TICK) + answers

    def heard_answers(self, message: bytes) -> bytes:
        if self._crossed is not None:
            waited, thought = monotonic() - self._since, int.from_bytes(message[:_STAMP]) * _TICK
            if self._echo and waited - self._echo > thought / 2:  # else it was held up by these
                self._meter.record(self._echo, self._crossed)
            self._meter.record(waited - thought, self._crossed + len(message))
            self._crossed = None
        return message[_STAMP:]


def _stamp(number: float) -> bytes:
    return min(int(number), 256**_STAMP - 1).to_bytes(_STAMP)
