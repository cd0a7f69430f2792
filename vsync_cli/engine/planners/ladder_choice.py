"""The sender's judgement in a ladder's round: where to stop, and how many cells each rung gets.

Going down a level costs a rung, and halves the literals around each edit. A rung that runs short
loses all below it, so its margin is widened until the loss, times its chance, is worth no more
than the cells. That gives high rungs about five standard deviations and the lowest about two.
"""

from collections.abc import Iterable
from math import ceil, hypot, inf, log, log2, pi, sqrt
from operator import mul
from typing import NamedTuple

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes.gauge import Excess
from vsync_cli.codes.ladder import UNIT, Shape
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import MAX_BLOCKS, MAX_CELLS, MAX_HASH_BITS, Request
from vsync_cli.engine.planners.literal_prices import LiteralPrices

SAFETY_BITS = 10  # a hash is fooled in about one ladder in 2**this
SEARCH_BITS = 4  # beyond those of the places searched, or false hits would hide the true ones
NEAR_BITS = 4  # pay for the places near its neighbours at which a block may be found
OVERLOOKED = 1.05  # open blocks for each that is lacking: some are found only a level late
AVERSION = 30  # how much worse a loss is than its size, since a run is judged by its worst
DOUBT = 1.5  # deviations added to what is lacking, so that noise is not taken for a gain
SURELY = 4  # deviations by which the gauge must show that anything at all is shared
NAMING_BITS = 1.2  # for each open block at each level, to say that it is open
MENDED_SHARE = 0.5  # of the blocks with one edit, before anything is known of the edits
BLOCK_SECONDS = 1e-6  # for each open block at each level
LEAF_SECONDS = 15e-9  # for each block of the lowest level, to add it into cells at both ends
OPEN_SECONDS = 15e-6  # for each block that stays open
ROUNDS_FOR_CODES = 5  # with so many to come, splitting and codes beat a ladder on lone edits
SHORT, APART, LONE = 3, 4, 1.6  # see `lone_edits`
LEAST_PAGE = 512  # a disk's sector
GROWING = 1.25  # from one level to the next, in the number of open blocks
SHORT_RUN = 12  # blocks between edits, on average; about two runs in so many are then single
WORTH_A_LONG_HASH = 2000  # bits of literals in a block: a hundred times what the hash adds
STRADDLING = 1.25  # blocks that differ so much more often than windows do are not chance


class _Option(NamedTuple):
    bits: float
    shape: Shape
    hash_bits: tuple[int, ...]


def choose_ladder(
    new: Excerpt, excesses: list[Excess], prices: LiteralPrices, request: Request, seed: int
) -> tuple[Shape | None, tuple[int, ...], int]:
    """A shape, the bits of each rung's hashes, and the edits that it leaves to later rounds."""
    forecast = _Forecast(new, excesses, prices, request)
    options = [forecast.option(lowest, seed) for lowest in range(forecast.levels)]
    # What is lacking may yet be copies, so the ladder goes down to blocks as short as rsync's.
    coarsest = int(log2(max(sqrt(new.size), LEAST_PAGE) / UNIT))
    best = min(range(len(options))[: coarsest + 1], key=lambda lowest: options[lowest].bits)
    bits, shape, hash_bits = options[best]
    edits = forecast.lone_edits()
    if edits and request.rounds_after >= ROUNDS_FOR_CODES:
        return None, (), edits
    if bits == inf:  # it would be too large, so later rounds must go on from a shorter one
        _, shape, hash_bits = next(option for option in options[best:] if option.bits < inf)
        return shape, hash_bits, forecast.edits()
    return shape, hash_bits, 0


def _rising(estimates: Iterable[float]) -> list[float]:
    """The nearest sequence that never falls. Estimates that disagree are pooled into their mean,
    so one that is too high does not hide what all the levels above it would gain."""
    pools: list[tuple[float, int]] = []
    for mean in estimates:
        count = 1
        while pools and pools[-1][0] > mean:
            earlier, weight = pools.pop()
            mean, count = (earlier * weight + mean * count) / (weight + count), weight + count
        pools.append((mean, count))
    return [mean for mean, count in pools for _ in range(count)]


class _Forecast:
    def __init__(
        self, new: Excerpt, excesses: list[Excess], prices: LiteralPrices, request: Request
    ) -> None:
        self._size, self._joints = new.size, len(new.ranges) - 1
        self._excesses, self._request = excesses, request
        self.levels = max(ceil(log2(new.size / UNIT)), 0) + 1
        self._prices, self._literal = prices, prices.lacking + prices.lacking[-1:] * self.levels
        self._bounds: dict[float, list[float]] = {}
        self._lacking = self._open_blocks(0)
        # A block holds its halves, so it cannot cost less than they do, whatever the trials say.
        self._costs = _rising(map(self._cost_after, range(self.levels)))

    def _open_blocks(self, deviations: float) -> list[float]:
        """At each level, or a bound on them. Halving the blocks can neither lessen them nor more
        than double them, which also gives the levels that the gauge leaves out."""
        if deviations in self._bounds:
            return self._bounds[deviations]
        counts = [float(ladder.blocks(self._size, level)) for level in range(self.levels)]
        gauged = range(0, self.levels, gauge.SPAN_LEVELS)[: self._request.form.spans]
        for span, level in enumerate(gauged):
            counts[level] = min(counts[level], self._gauged(span, deviations) + self._joints + 1)
        for level in reversed(gauged[:-1]):  # the shorter the window, the fewer samples see an edit
            counts[level] = max(counts[level], counts[level + gauge.SPAN_LEVELS])
        for level in range(1, self.levels):
            counts[level] = min(counts[level], counts[level - 1])
        for level in reversed(range(self.levels - 1)):
            counts[level] = min(counts[level], 2 * counts[level + 1])
        self._bounds[deviations] = counts
        return counts

    def _gauged(self, span: int, deviations: float) -> float:
        """By the windows, unless the blocks show that the edits keep step with them."""
        count = self._by_windows(span, deviations)
        if not self._request.form.block_width:
            return count
        # Even the shortest blocks differ where the data has shifted, far more than windows do.
        shifted = max(self._by_blocks(0, 3) - 2 * self._by_windows(0, 0), 0) / 4**span
        is_more = self._by_blocks(span, 0) - 2 * shifted > STRADDLING * self._by_windows(span, 1)
        if is_more and UNIT << gauge.SPAN_LEVELS * span >= LEAST_PAGE:
            return min(self._by_blocks(span, deviations), 2 * count)
        sees_all = UNIT << gauge.SPAN_LEVELS * span >= 2**self._request.form.rarity
        return min(count, self._by_blocks(span, deviations)) if sees_all else count

    def _by_windows(self, span: int, deviations: float) -> float:
        return self._weight(span) * self._excesses[span].bound(deviations)

    def _by_blocks(self, span: int, deviations: float) -> float:
        excess = self._excesses[self._request.form.spans + span]
        return max(self._weight(span), 1) * excess.bound(deviations)

    def _weight(self, span: int) -> float:
        """The blocks that a sampled window stands for."""
        return (1 << self._request.form.rarity) / (UNIT << gauge.SPAN_LEVELS * span)

    def edits(self) -> int:
        return ceil(self._lacking[0])

    def lone_edits(self) -> int:
        """How many there are if they lie far apart, so that a code could mend each; or else 0.

        They do if blocks of level SHORT, which hold a short edit whole, are open no more than LONE
        times as often as those APART levels higher.
        """
        short, long = (self._lacking[min(at, self.levels - 1)] for at in (SHORT, SHORT + APART))
        return ceil(short) if short <= LONE * long else 0

    def _may_all_be_lacking(self, level: int) -> bool:
        level = min(level, self.levels - 1)
        return self._open_blocks(SURELY)[level] * (UNIT << level) >= self._size

    def _cost_after(self, level: int) -> float:
        """The bits of the literals, if they follow a level."""
        literals = self._size * self._prices.bulk
        if not self._may_all_be_lacking(level):
            literals = min(self._open_blocks(DOUBT)[level] * self._block_bits(level), literals)
        return literals + self._lacking[level] * OPEN_SECONDS * self._request.second_bits

    def _block_bits(self, level: int) -> float:
        return (UNIT << level) * self._literal[level]

    def option(self, lowest: int, seed: int) -> _Option:
        lacking, request = self._lacking, self._request
        sought = 4 * sum(lacking[lowest:]) + 64
        hash_bits = request.hash_bits or min(
            ceil(log2(sought)) + NEAR_BITS + SAFETY_BITS, MAX_HASH_BITS
        )
        counts = list[int]()
        for level in range(lowest + 1, self.levels):
            count = self._cells(level, self._costs[level] - self._costs[lowest], hash_bits)
            counts.insert(0, count)
        highest = self.levels - 1
        while counts and counts[0] == ladder.blocks(self._size, highest):
            del counts[0]
            highest -= 1
        counts.insert(0, ladder.blocks(self._size, highest))
        widths = self._widths(highest, lowest, sum(counts), hash_bits)
        bits = sum(map(mul, counts, widths)) + self._costs[lowest]
        bits += sum(lacking[lowest : highest + 1]) * (
            NAMING_BITS + BLOCK_SECONDS * request.second_bits
        )
        bits += ladder.blocks(self._size, lowest) * LEAF_SECONDS * request.second_bits
        if lowest <= ladder.CODED_LEVEL and not self._may_all_be_lacking(lowest + 1):
            cells, gain = self._codes(lowest)
            counts, bits = ([*counts, cells], bits - gain) if gain > 0 else (counts, bits)
        if sum(counts) > MAX_CELLS or max(counts[0], 4 * lacking[lowest]) > MAX_BLOCKS:
            bits = inf
        return _Option(bits, Shape(seed, self._size, highest, lowest, tuple(counts)), widths)

    def _widths(self, highest: int, lowest: int, cells: int, short: int) -> tuple[int, ...]:
        """Hashes are long down to the last level at which moved runs may be single blocks.

        Such a block has no neighbour to vouch for it. Were it left open, its rung might run short.
        """
        widths = [short] * (highest - lowest + 1)
        for level in () if self._request.hash_bits else range(lowest, highest + 1):
            here, above, higher = (self._lacking + self._lacking[-1:] * 2)[level : level + 3]
            has_grown = here > GROWING * above or above > GROWING * higher
            are_runs_short = SHORT_RUN * here > ladder.blocks(self._size, level)
            price = max(self._literal[level], self._prices.bulk)  # what moves is average data
            is_dear = level > lowest and (UNIT << level) * price > WORTH_A_LONG_HASH
            searched = min(self._size, 4 * here * (UNIT << level))
            bits = log2(self._size if level == highest else searched) + SEARCH_BITS
            if (has_grown or are_runs_short) and is_dear:
                bits = max(bits, log2(cells * searched / 2) + SAFETY_BITS)
            rungs, long = highest - level + 1, min(ceil(bits), MAX_HASH_BITS)
            widths[:rungs] = [max(long, each) for each in widths[:rungs]]
        return tuple(widths)

    def _cells(self, level: int, loss: float, width: int) -> int:
        """For the open blocks of a level, if running short would lose so many bits."""
        plain = ladder.blocks(self._size, level)
        if self._may_all_be_lacking(level):
            return plain

        def cells(deviations: float) -> int:
            likely, most = (OVERLOOKED * self._open_blocks(z)[level] for z in (0, deviations))
            least = ladder.cells_for(likely, 0)
            margins = (
                ladder.cells_for(most, 0) - least,
                ladder.cells_for(likely, deviations) - least,
            )
            count = least + ceil(hypot(*margins))
            return min(count, plain)

        # One more deviation costs `step`, and is worth the loss times the normal density there.
        step = max(cells(3) - cells(2), 1) * width
        deviations = sqrt(2 * log(max(AVERSION * loss / step / sqrt(2 * pi), 1)))
        return cells(min(max(round(2 * deviations) / 2, 1), 6))

    def _codes(self, level: int) -> tuple[int, float]:
        """The cells for a rung of codes, and the bits that it should save."""
        lacking, width = self._lacking, ladder.SYNDROME_BITS + ladder.vt_bits(level)
        above = lacking[min(level + gauge.SPAN_LEVELS, self.levels - 1)]
        alone = max(above - (lacking[level] - above) / 3, 0)  # edits shorter than a block
        saving = MENDED_SHARE * alone**2 / max(lacking[level], 1) * self._block_bits(level)
        cells = self._cells(level, saving / AVERSION, width)
        return cells, saving - cells * width
