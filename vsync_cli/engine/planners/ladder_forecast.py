"""How many blocks will be open at each level, as the sender can tell from the gauge.

Halving the blocks can neither lessen the open ones nor more than double them. That gives the
levels that the gauge leaves out, and ties its estimates to what an earlier instalment has shown.
"""

from copy import copy
from math import ceil, erfc, expm1, hypot, log, log2, pow, sqrt

from vsync_cli.codes import ladder
from vsync_cli.codes.gauge import SPAN_LEVELS, Excess, GaugeForm
from vsync_cli.codes.ladder import UNIT
from vsync_cli.engine.interface import merged, total_size
from vsync_cli.engine.one_round.ladder_messages import Header, Layout, Reached, Remainder
from vsync_cli.engine.planners.tile_estimates import Selection

# The bytes that an edit seems to remove and add, on average, if codes can mend it. Fewer mean that
# text was moved, between surroundings that are alike.
NARROW = -3, 5
_HISTORY = 4  # levels that are counted, from that of an instalment upwards
LEVELS = ladder.MAX_LEVEL + _HISTORY


def believed(factor: float, steps: int) -> float:
    """Weaken a correction that was measured `steps` levels up: not at all at 1, by half far off."""
    return pow(factor, (1 + 1 / steps) / 2)


class Forecast:
    def __init__(
        self, layout: Layout, form: GaugeForm, excesses: list[Excess], aligned: Selection | None
    ) -> None:
        """The gauge also saw the edits in the `aligned` tiles, which are not climbed."""
        self.size, self._joints = total_size(layout.climbed), len(merged(layout.climbed)) - 1
        self._aligned, self._aligned_size = aligned, total_size(layout.aligned)
        self._form, self._excesses = form, excesses
        self.gauged_size = self.size + self._aligned_size
        self.highest = max(ceil(log2(max(self.size, 1) / UNIT)), 0)
        self.above: Reached | None = None  # where the instalment before stopped
        self.ran_short = False  # whether that was because a rung of it did
        self.had_codes = False  # whether that had codes, so that what is open defied them
        self._counted: dict[int, int] = {}  # at the levels that the receiver has reached
        self._bounds: dict[float, list[float]] = {}

    def after(self, header: Header, remainder: Remainder, size: int) -> "Forecast":
        """Return the forecast for the `size` bytes of blocks that an instalment has left open."""
        later, level, blocks = copy(self), remainder.level, remainder.blocks
        later.size, later.highest, later.above = size, level, Reached.of(header, level)
        assert header.shape
        later.ran_short, later._bounds = level > header.shape.lowest, {}
        later.had_codes = self.had_codes or (header.shape.has_codes and not later.ran_short)
        known = range(header.shape.highest - level + 1 if self.above else LEVELS - level)
        later._counted = self._counted | {
            level + up: len({block >> up for block in blocks}) for up in known[:_HISTORY]
        }
        return later

    def open_blocks(self, level: int, deviations: float = 0) -> float:
        """Return a bound on their number, with so many standard deviations to spare."""
        if deviations not in self._bounds:
            self._bounds[deviations] = self._at_each_level(deviations)
        return self._bounds[deviations][max(level, 0)]

    def likely_blocks(self, level: int) -> float:
        """Return their likely number.

        Below the levels that an instalment has counted, the blocks will grow in number about as
        they last did. That may pass their bound, since the gauge takes a short block for matched
        even if its copy lies out of reach.
        """
        bound = self.open_blocks(level)
        if not (growth := self._growth()) or level >= self.highest:
            return bound
        below = self.highest - level
        grown = min(self._counted[self.highest] * growth**below, 2 * bound)
        return bound * believed(grown / bound, below)

    def lone_blocks(self, level: int) -> float:
        """Return how many open blocks should hold just one edit, which is shorter than they are."""
        here, above = self.likely_blocks(level), self.open_blocks(level + SPAN_LEVELS)
        uncrowded = here * (1 - here / ladder.blocks(self.gauged_size, level))
        # Any other holds two of the lowest, or more. Those in aligned tiles cannot be told apart.
        is_blurred = self._aligned and level and not self._growth()
        lowest = self._gauged(0, 0) if is_blurred else self.likely_blocks(0)
        unsplit = 2 * here - lowest
        return max(min(above - (here - above) / 3, uncrowded, unsplit), 0)

    def _growth(self) -> float | None:
        """Return by what factor the open blocks grew in number, on the last level counted."""
        if not (self.above and self.highest + 1 in self._counted):
            return None
        return min(max(self._counted[self.highest] / self._counted[self.highest + 1], 1), 2)

    def _at_each_level(self, deviations: float) -> list[float]:
        counts = [float(ladder.blocks(self.size, level)) for level in range(LEVELS)]
        gauged = range(0, self.highest + (not self.above), SPAN_LEVELS)[: self._form.spans]
        for span, level in enumerate(gauged):
            climbed = max(self._gauged(span, deviations) - self._in_aligned(level, deviations), 0)
            if self._aligned and span:  # a small difference of large numbers says too little
                climbed = max(climbed, counts[level - SPAN_LEVELS] / 2**SPAN_LEVELS)
            counts[level] = min(counts[level], climbed + self._joints + 1)
        for level in reversed(gauged):  # the shorter the window, the fewer samples see an edit
            if level != gauged[-1] or self.above:
                counts[level] = max(counts[level], counts[min(level + SPAN_LEVELS, self.highest)])
        for level, count in self._counted.items():
            counts[level] = count
        for level in range(1, LEVELS):
            counts[level] = min(counts[level], counts[level - 1])
        for level in reversed(range(self.highest)):
            counts[level] = min(counts[level], 2 * counts[level + 1])
        return counts

    def _in_aligned(self, level: int, deviations: float) -> float:
        """Return how many of the open blocks that the gauge sees lie in aligned tiles, at least."""
        if not self._aligned:
            return 0
        blocks = ladder.blocks(self._aligned_size, level)
        return -blocks * expm1(-self._aligned.edits(deviations) / blocks)

    def _gauged(self, span: int, deviations: float) -> float:
        """Count by the windows, unless fewer blocks differ, as where edits keep step with them."""
        count, window = self._by_windows(span, deviations), UNIT << SPAN_LEVELS * span
        sees_all = self._form.block_width and window >= 2**self._form.rarity
        return min(count, self._by_blocks(span, deviations)) if sees_all else count

    def _by_windows(self, span: int, deviations: float) -> float:
        return self._weight(span) * self._excesses[span].bound(deviations)

    def _by_blocks(self, span: int, deviations: float) -> float:
        excess = self._excesses[self._form.spans + span]
        return max(self._weight(span), 1) * excess.bound(deviations)

    def _weight(self, span: int) -> float:
        """Return the blocks that a sampled window stands for."""
        return (1 << self._form.rarity) / (UNIT << SPAN_LEVELS * span)

    def _edits_by_windows(self, span: int) -> float:
        """Return how many short edits would change as many windows, were they to lie at random."""
        blocks = ladder.blocks(self.gauged_size, SPAN_LEVELS * span)
        spoilt = self._weight(span) * (self._excesses[span].differing + 1) / 2
        return -blocks * log(max(1 - spoilt / blocks, 1 / 4))

    def narrow_share(self) -> float:
        """Return the share of edits that should be narrow enough for the rung of codes.

        An edit that removes and adds d bytes in all changes 2 (w - 1) + d windows of length w.
        """
        form, of_short = self._form, self._excesses[-1]
        if not form.short.width:
            return 1 / 2
        long = self._excesses[: min(form.spans, 3)]  # still longer windows hold several edits
        edits = sum(map(self._edits_by_windows, range(len(long)))) / len(long)
        error = hypot(of_short.noise, hypot(*(each.noise for each in long)) / len(long))
        if SPAN_LEVELS in self._counted and not self._aligned:  # an instalment has counted them
            edits, error = self._counted[SPAN_LEVELS], of_short.noise
        changed = (of_short.differing + 1) * 2**form.short.rarity / edits
        error *= edits / max(edits - self._in_aligned(0, 0), edits / 10)  # those tell nothing
        bounds = (log(changed / (2 * (form.short.window - 1) + width)) for width in NARROW)
        fewer, more = (erfc(bound / error / sqrt(2)) / 2 for bound in bounds)
        return more - fewer
