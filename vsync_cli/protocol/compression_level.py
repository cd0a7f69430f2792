"""Fits the literals' compression to the link: as hard as keeps the link busy, and no harder."""

from collections.abc import Callable, Iterator
from math import inf
from operator import itemgetter
from time import monotonic

from vsync_cli.engine.literals import CHUNK, Effort, Literals, compressed_size
from vsync_cli.protocol.link_timing import FASTEST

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
DOUBT = 0.25  # the chance that a link is much faster than it seems, until it has been full
LONG_RANGE = 0.75  # what a long stream shrinks to, beside samples of it
TELLING_BYTES = 1 << 18  # of literals, from which a stream counts as long


class Compression:
    """Sends one conversation's literals. If `frugal`, bytes come before time.

    If `is_assumed`, the link was not measured, so it is no reason to work harder than that.
    """

    def __init__(self, *, frugal: bool, stores: bool = False, is_assumed: bool = False) -> None:
        self.effort = Effort(0)
        self._frugal, self._stores, self._is_assumed = frugal, stores, is_assumed
        self._ratio = 1.0  # at level 1
        self._bandwidth = FASTEST
        self._size = self._ranges = self._raw = self._packed = 0
        self._is_alone, self._was_full = True, False
        self._since = self._waited = 0.0

    def begin(self, literals: Literals, bandwidth: float, *, is_alone: bool = True) -> None:
        """Chooses the effort for a section, which unless `is_alone` has others beside it."""
        if self._stores or not literals.size:
            return
        self._bandwidth = bandwidth
        self._size, self._ranges, self._is_alone = literals.size, len(literals.ranges), is_alone
        sample = b"".join(
            literals.read(at, at + 4096)
            for at in range(0, literals.size, max(literals.size // 16, 4096))
        )
        self._ratio = compressed_size(sample) / len(sample) if len(sample) > 1024 else 0.5
        if self._ratio < 0.9 and literals.size > TELLING_BYTES:
            self._ratio *= LONG_RANGE
        self._review()

    def send(
        self,
        literals: Literals,
        send: Callable[[bytes], None],
        announce: Callable[[int, int], None],
    ) -> Iterator[int]:
        """Yield how far the new sequence has been sent, at first and after each message.

        `announce` is given that place, and the message's size, before the message goes.
        """
        yield literals.place(before := 0)
        for message, done in literals.messages(lambda: self.effort):
            announce(literals.place(done), len(message))
            started = monotonic()
            send(message)
            self.sent(done - before, len(message), monotonic() - started)
            yield literals.place(before := done)

    def sent(self, raw: int, packed: int, waited: float) -> None:
        """Notes a message, and how long the link took to accept it."""
        self._raw += raw
        self._packed += packed
        self._waited += waited
        if self._stores or (self._packed < REVIEW_BYTES and self._raw < 16 * REVIEW_BYTES):
            return
        elapsed = monotonic() - self._since
        speed = self._packed / elapsed
        self._was_full = self._waited > elapsed / 4
        if self._was_full:
            self._bandwidth = speed
        else:  # the link was never full, so it may be much faster
            self._bandwidth = min(max(self._bandwidth, 3 * speed), FASTEST)
        shrink = next(shrink for level, _, shrink in LEVELS if level == self.effort.level)
        self._ratio = min(self._packed / self._raw / shrink, 1)
        self._review()

    def _review(self) -> None:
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
        is_affordable = level <= 3 or work <= FRUGAL_SECONDS
        if self._is_assumed and not is_affordable:
            work = inf
        if self._frugal:
            priming = FRUGAL_SECONDS / 4
            work = 0 if is_affordable else work
        else:
            priming = wire / 8 if wire / 8 > self._ranges * GATHERING_SECONDS else 0
            work += size / READING_SPEED
        primer = round(min(32 * size + (1 << 18), priming * speed * PRIMING_SPEED))
        # Compressing and sending overlap, but for a chunk at each end.
        quicker, slower = sorted((work, wire * shrink))
        seconds = slower + quicker * min(1 if self._is_alone else 0.25, 2 * chunk / size)
        seconds += 0 if self._was_full else DOUBT * work
        return seconds, Effort(level, primer if primer > 4096 else 0, chunk, self._frugal)
