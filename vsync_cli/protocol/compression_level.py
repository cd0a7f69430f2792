"""Fits the literals' compression to the link: as hard as keeps the link busy, and no harder."""

from collections.abc import Callable, Iterator
from math import inf, log2
from operator import itemgetter
from time import monotonic

from vsync_cli.engine.literal_price import shrinks_to, spread_samples, stream_power
from vsync_cli.engine.literals import CHUNK, Effort, Literals
from vsync_cli.link.model import LinkModel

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
REVIEW_SECONDS = 0.025  # a first guess may be far too slow, and costs at least this long
RATIO_BYTES = 8 << 20  # of literals, over which their compression is measured anew
WORTH_A_CHANGE = 0.85  # of the time; a new level begins a new frame, which forgets what came before
LEAST_MESSAGE, MESSAGE_SECONDS = 1 << 15, 0.25  # packed bytes, and the link's time for one
DOUBT = 0.25  # the chance that a link is much faster than it seems, until it has been full
WIDE = 50e6  # bytes a second, from which trying zstd on noise takes a tenth of the link's time


class Compression:
    """Sends one conversation's literals. If `frugal`, bytes come before time.

    If `is_assumed`, the link was not measured, so it is no reason to work harder than that.
    """

    def __init__(
        self, model: LinkModel, *, frugal: bool, stores: bool = False, is_assumed: bool = False
    ) -> None:
        self.effort = Effort(0)
        self._model, self._frugal, self._stores, self._is_assumed = (
            model,
            frugal,
            stores,
            is_assumed,
        )
        self._ratio = self._last_ratio = 1.0  # at level 1, and of the last message
        self._size = self._ranges = self._sent = self._raw = 0
        self._packed = 0.0  # what those raw bytes would have come to at level 1
        self._is_alone, self._review_at = True, 0.0

    def begin(self, literals: Literals, *, is_alone: bool = True) -> None:
        """Choose the effort for a section, which unless `is_alone` has others beside it."""
        if self._stores or not literals.size:
            return
        self._size, self._ranges, self._is_alone = literals.size, len(literals.ranges), is_alone
        sample = b"".join(spread_samples(literals.read, literals.size, 16, 4096))
        ratio = shrinks_to(sample) if len(sample) > 1024 else 0.5
        self._ratio = ratio ** stream_power(literals.size, len(sample))
        self._last_ratio = self._ratio
        self.effort, self._review_at = self._choose()[1], monotonic() + REVIEW_SECONDS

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
        for message, done in literals.messages(self._next_effort):
            announce(literals.place(done), len(message))
            send(message)
            self.note_sent(done - before, len(message), literals.size - done)
            yield literals.place(before := done)

    def note_sent(self, raw: int, packed: int, left: int) -> None:
        """Note a message's bytes, and change the level if that pays for those that are `left`."""
        self._sent, self._last_ratio = self._sent + packed, packed / raw
        if self._stores:
            return
        self._raw += raw
        self._packed += packed / _row(self.effort.level)[2]
        if self._raw >= RATIO_BYTES:
            self._ratio, self._raw, self._packed = min(self._packed / self._raw, 1), 0, 0
        if left and (now := monotonic()) >= self._review_at:
            self._review_at = now + REVIEW_SECONDS
            seconds, effort = self._choose()
            present = self._option(*_row(self.effort.level))[0]
            gain = (present - seconds) * left / self._size
            if seconds < WORTH_A_CHANGE * present and gain > REVIEW_SECONDS / 2:
                self.effort = effort

    def _next_effort(self) -> Effort:
        """A file is placed, and progress shown, only once a whole message has come. So messages are
        short at first, and stay short on a slow link, unless that would make a great many."""
        timely = max(self._model.bandwidth * MESSAGE_SECONDS, self._sent / 256)
        size = max(min(self._sent / 8, timely), LEAST_MESSAGE) / self._last_ratio
        chunk = min(self.effort.chunk, 1 << round(log2(size)))
        is_wide = self._model.least_bandwidth >= WIDE and not self._frugal
        return self.effort._replace(chunk=chunk, skips_noise=is_wide)

    def _choose(self) -> tuple[float, Effort]:
        if self._ratio > 0.99 and self._size > CHUNK:
            return 0, Effort(1)  # quick on noise, and ready for whatever follows it
        return min((self._option(*level) for level in LEVELS), key=itemgetter(0))

    def _option(self, level: int, speed: float, shrink: float) -> tuple[float, Effort]:
        """The seconds that a level would take, and the rest of the effort that goes with it."""
        size, wire = self._size, self._size * self._ratio / self._model.bandwidth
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
        seconds += 0 if self._model.is_full else DOUBT * work
        is_hurried = level == 1 and not self._frugal
        return seconds, Effort(level, primer * (primer > 4096), chunk, self._frugal, is_hurried)


def _row(level: int) -> tuple[int, float, float]:
    return next(row for row in LEVELS if row[0] == level)
