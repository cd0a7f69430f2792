"""Measures the link as a conversation uses it, and fits the literals' compression to it.

Under `--rounds auto` each message says how long its sender thought, so that what is left of the
wait is the link's. Until bytes have been timed, the bandwidth is guessed from the round trip.
"""

from operator import itemgetter
from time import monotonic

from vsync_cli.engine.literals import CHUNK, Effort, Literals, compressed_size
from vsync_cli.engine.planners.costs import Prices

TYPICAL_ROUND_TRIP = 0.03
BYTES_IN_FLIGHT = 40_000  # bandwidth times round trip, on most links from a LAN to a satellite
FASTEST = 150e6  # bytes a second; ssh's ciphers and two pipes allow little more
SLOWEST = 100e3
CHEAPEST = 12.5e6  # a link is shared with others, so a plan never counts on more than 100 Mbit/s

# A level of zstd, its bytes a second on a 2 GHz core, and its output beside that of level 1.
LEVELS = (
    (1, 140e6, 1.0),
    (3, 90e6, 0.88),
    (6, 34e6, 0.785),
    (9, 27e6, 0.76),
    (12, 13e6, 0.745),
    (16, 2.7e6, 0.69),
    (19, 1.5e6, 0.67),
)
READING_SPEED = 60e6  # of small files, with their digests, on the same core
PRIMING_SPEED = 3  # a primer is taken in about this many times as fast as literals
GATHERING_SECONDS = 20e-6  # to read one range's neighbours, at both ends
FRUGAL_SECONDS = 5  # spent on compression however fast the link is, when bytes come first
REVIEW_BYTES = 8 << 20  # more than the link buffers, so that a wait on it shows


class Gauge:
    """One end's view of the link, over all of a run's conversations."""

    def __init__(self) -> None:
        self._quickest: tuple[float, int] | None = None  # seconds on the link, bytes that crossed
        self._largest = 0.0, 0
        self.round_trip, self.bandwidth = TYPICAL_ROUND_TRIP, BYTES_IN_FLIGHT / TYPICAL_ROUND_TRIP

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
        return Prices.of_link(self.round_trip, bandwidth, measured=bool(self._quickest))


class Compression:
    """Chooses the effort for a stream of literals, and corrects it by how the link keeps up."""

    def __init__(self, literals: Literals, bandwidth: float, frugal: bool) -> None:
        self._size, self._bandwidth, self._frugal = literals.size, bandwidth, frugal
        self._ranges = len(literals.ranges)
        sample = b"".join(
            literals.read(at, at + 8192)
            for at in range(0, literals.size, max(literals.size // 16, 8192))
        )
        self._ratio = compressed_size(sample) / len(sample) if len(sample) > 1024 else 0.5
        self.effort = self._choose()
        self._since, self._raw, self._packed, self._waited = monotonic(), 0, 0, 0.0

    def _choose(self) -> Effort:
        if self._ratio > 0.99 and self._size > CHUNK:
            return Effort(1)  # quick on noise, and ready for whatever follows it
        return min((self._option(*level) for level in LEVELS), key=itemgetter(0))[1]

    def _option(self, level: int, speed: float, shrink: float) -> tuple[float, Effort]:
        """The seconds that a level would take, and the rest of the effort that goes with it."""
        size, wire = self._size, self._size * self._ratio / self._bandwidth
        work, chunk = size / speed, CHUNK if speed > 50e6 or self._frugal else CHUNK // 8
        if self._frugal:
            priming = FRUGAL_SECONDS / 4
            work = 0 if level <= 3 or work <= FRUGAL_SECONDS else work
        else:
            priming = wire / 8 if wire / 8 > self._ranges * GATHERING_SECONDS else 0
            work += size / READING_SPEED
        primer = round(min(32 * size + (1 << 18), priming * speed * PRIMING_SPEED))
        # Compressing and sending overlap, but for a chunk at each end.
        quicker, slower = sorted((work, wire * shrink))
        seconds = slower + quicker * min(1, 2 * chunk / size)
        return seconds, Effort(level, primer if primer > 4096 else 0, chunk)

    def sent(self, raw: int, packed: int, waited: float) -> None:
        """Notes a message, and how long the link took to accept it."""
        self._raw += raw
        self._packed += packed
        self._waited += waited
        if self._packed < REVIEW_BYTES and self._raw < 16 * REVIEW_BYTES:
            return
        elapsed = monotonic() - self._since
        speed = self._packed / elapsed
        if self._waited > elapsed / 4:
            self._bandwidth = speed
        else:  # the link was never full, so it may be much faster
            self._bandwidth = min(max(self._bandwidth, 3 * speed), FASTEST)
        shrink = next(shrink for level, _, shrink in LEVELS if level == self.effort.level)
        self._ratio = min(self._packed / self._raw / shrink, 1)
        self.effort = self._choose()
        self._since, self._raw, self._packed, self._waited = monotonic(), 0, 0, 0.0
