"""The one model of a link: its round trip and its bandwidth. It has no I/O.

All that can be timed is noted here: pings, rounds, and what the far end reports as taken. Timing is
noisy, so the transfers of the last seconds give only a range for the bandwidth. The estimate moves
no further than into that range. Until it must move, it is a guess from the round trip.
"""

from math import inf
from time import monotonic

TYPICAL_ROUND_TRIP, SATELLITE_ROUND_TRIP = 0.03, 0.6
BYTES_IN_FLIGHT = 40_000  # bandwidth times round trip, on most links from a LAN to a satellite
FASTEST = 150e6  # bytes a second; ssh's ciphers and two pipes allow little more
TELLING_SIZE = 5000  # bytes; the time that fewer take is lost in the noise

_SLOWEST_GUESS = 100e3
_CLOCK_NOISE, _BUSY_NOISE = 0.002, 0.005  # seconds by which a transfer may seem quicker, or slower
_STALL = 0.02  # seconds for which a busy machine may keep any one transfer waiting
_HALF_LIFE = 1.0  # seconds after which a transfer counts half
_ROUND_TRIP_LIFE = 60  # seconds after which a slower exchange may replace the quickest


class LinkModel:
    def __init__(self) -> None:
        self.ceiling = inf  # of --bwlimit
        self._quickest: tuple[float, int] | None = None  # an exchange's seconds, and its bytes
        self._quickest_at = 0.0
        self._assumed: float | None = None  # the round trip, until one has been timed
        self._estimate: float | None = None
        self._bytes = self._seconds = self._noted_at = 0.0  # of the recent transfers together

    @property
    def is_timed(self) -> bool:
        return self._quickest is not None

    @property
    def is_known(self) -> bool:
        """Whether the round trip has been timed, or found to be long."""
        return self.is_timed or self._assumed is not None

    @property
    def round_trip(self) -> float:
        if not self._quickest:
            return self._assumed or TYPICAL_ROUND_TRIP
        seconds, size = self._quickest
        return max(seconds - size / self.bandwidth, seconds / 8)

    @property
    def bandwidth(self) -> float:
        """Bytes a second."""
        return min(self._unlimited(), self.ceiling)

    @property
    def least_bandwidth(self) -> float:
        """The bytes a second that the link has shown itself able to carry."""
        return self._bytes / (self._seconds + self._jitter + _CLOCK_NOISE)

    @property
    def is_full(self) -> bool:
        """Whether the link has lately held a transfer up, so that it cannot be much faster."""
        return self._seconds > 4 * (self._jitter + _BUSY_NOISE) or self.ceiling < self._unlimited()

    def assume_long(self) -> None:
        """Take the link for a satellite's, until it has been timed."""
        self._assumed = SATELLITE_ROUND_TRIP

    def adopt(self, bandwidth: float) -> None:
        """Take the other end's estimate, as far as this end's own transfers allow."""
        self._estimate = bandwidth

    def note_exchange(self, seconds: float, size: int = 0) -> None:
        """Note a question and its answer, of `size` bytes together, on a link that was idle."""
        sample, now = (max(seconds, 1e-4), size), monotonic()
        is_stale = size < TELLING_SIZE and now > self._quickest_at + _ROUND_TRIP_LIFE
        quickest = self._quickest or sample
        if sample <= quickest or is_stale:
            quickest, sample, self._quickest_at = sample, quickest, now
        self._quickest = quickest
        size, seconds = sample[1] - quickest[1], max(sample[0] - quickest[0], 0)
        if size > max(self._unlimited() * (seconds + self._jitter + _BUSY_NOISE), TELLING_SIZE):
            self._bytes = self._seconds = 0  # something other than the link held the others up
        self.note_transfer(size, seconds)

    def note_transfer(self, size: int, seconds: float) -> None:
        """Note that the link took so long over so many bytes, not counting the round trip."""
        if size >= TELLING_SIZE:
            now = monotonic()
            kept, self._noted_at = 0.5 ** ((now - self._noted_at) / _HALF_LIFE), now
            self._bytes, self._seconds = kept * self._bytes + size, kept * self._seconds + seconds
            self._estimate = self._unlimited()

    @property
    def _jitter(self) -> float:
        return self._quickest[0] / 8 if self._quickest else 0

    def _unlimited(self) -> float:
        seconds, size = self._quickest or (self._assumed or TYPICAL_ROUND_TRIP, 0)
        guess = self._estimate or max((BYTES_IN_FLIGHT + size) / seconds, _SLOWEST_GUESS)
        least_seconds = self._seconds - self._jitter - _STALL
        most = self._bytes / least_seconds if least_seconds > 0 else inf
        return min(max(guess, self.least_bandwidth), most, FASTEST)
