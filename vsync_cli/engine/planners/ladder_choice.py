"""The sender's judgement in a ladder's round: where to stop, and how many cells each rung gets.

Going down a level costs a rung, and halves the literals around each edit. In the last round, a
rung that runs short loses all below it. So its margin is widened until the loss, times its chance,
is worth no more than the cells: about five standard deviations for high rungs, and two for the
lowest. In an earlier round the margins are thin, since a short rung is only asked for again.
"""

from itertools import accumulate, pairwise
from math import ceil, hypot, inf, log, log2, pi, sqrt
from operator import attrgetter, mul

from vsync_cli.codes import ladder
from vsync_cli.codes.ladder import UNIT, Shape
from vsync_cli.engine.one_round.ladder_messages import MAX_BLOCKS, MAX_CELLS, MAX_HASH_BITS, Request
from vsync_cli.engine.planners.costs import ROUNDS_FOR_CODES
from vsync_cli.engine.planners.ladder_forecast import Forecast, believed
from vsync_cli.engine.planners.rung_prices import LiteralPrices
from vsync_cli.named_tuples import NamedTuple

SAFETY_BITS = 10  # a hash is fooled in about one ladder in 2**this
SEARCH_BITS = 4  # beyond those of the places searched, or false hits would hide the true ones
NEAR_BITS = 3  # pay for the places near its neighbours at which a block may be found
AVERSION = 8  # how much worse a loss is than its size, since a run is judged by its worst
THIN = 1.5  # deviations in the margin of a rung that can be asked for again, and again
SURELY = 4  # deviations by which the gauge must show that anything at all is shared
NAMING_BITS = 1.2  # for each open block at each level, to say that it is open
BLOCK_SECONDS = 1e-6  # for each open block at each level
LEAF_SECONDS = 15e-9  # for each block of the lowest level, to add it into cells at both ends
OPEN_SECONDS = 15e-6  # for each block that stays open
LEAST_HARD = 1 / 4  # of the open blocks; in tables and source text, a fifth are hard at any level
SHORT, APART, LONE = 3, 4, 2  # see `_is_for_splitting`
LEAST_PAGE = 512  # a disk's sector


class Terms(NamedTuple):
    request: Request
    prices: LiteralPrices
    seed: int  # the ladder's


class Ladder(NamedTuple):
    shape: Shape | None = None  # None if later rounds, or literals, should take its place
    hash_bits: tuple[int, ...] = ()  # in each rung of hashes
    edits: int = 0  # that it leaves to splitting
    goes_on: bool = False  # a later instalment has, or may have, more rungs


class _Option(NamedTuple):
    bits: float
    shape: Shape
    hash_bits: tuple[int, ...]


def choose_ladder(forecast: Forecast, terms: Terms) -> Ladder:
    if not forecast.size or _is_for_splitting(forecast, terms.request):
        return Ladder()
    pricing, request = _Pricing(forecast, terms), terms.request
    best = pricing.cheapest()
    _, _, highest, lowest, counts = best.shape
    if best.bits == inf:  # it would be too large, so later rounds must go on from a shorter one
        options = map(pricing.option, range(lowest, forecast.highest + 1))
        best = next((option for option in options if option.bits < inf), best)
        return Ladder(*best[1:], ceil(forecast.open_blocks(0))) if best.bits < inf else Ladder()
    if forecast.above and len(counts) == 1:
        return Ladder()
    # The last instalment is the shortest, for it alone needs wide margins.
    later = _later_instalments(request)
    kept = min(ceil((highest - lowest) * later / (later + 2)), highest - lowest - 1)
    if kept <= 0:  # a round to spare checks the forecast against a count
        return Ladder(*best[1:], goes_on=bool(later and lowest and not best.shape.has_codes))
    rungs = highest - lowest - kept + 1
    shape = best.shape._replace(lowest=lowest + kept, counts=counts[:rungs])
    return Ladder(shape, best.hash_bits[:rungs], goes_on=True)


def climbing_bits(forecast: Forecast, terms: Terms) -> float:
    """Return what the climbed ranges should cost, with their literals and any later rounds."""
    return _Pricing(forecast, terms).cheapest().bits if forecast.size else 0


def _later_instalments(request: Request) -> int:
    """Return how many more instalments the rounds allow."""
    return request.rounds_after if request.has_instalments else 0


def _is_for_splitting(forecast: Forecast, request: Request) -> bool:
    """Return whether edits lie so far apart that splitting has the rounds to mend each by a code.

    They do if blocks of level SHORT, which hold a short edit whole, are open no more than LONE
    times as often as those APART levels higher.
    """
    short, long = map(forecast.open_blocks, (SHORT, SHORT + APART))
    is_first = forecast.size == forecast.gauged_size and not forecast.above
    return is_first and request.rounds_after >= ROUNDS_FOR_CODES and short <= LONE * long


class _Pricing:
    def __init__(self, forecast: Forecast, terms: Terms) -> None:
        self._forecast, self._open, self._size = forecast, forecast.open_blocks, forecast.size
        self._request, self._prices, self._seed = terms
        self._literals = self._literal_bits()

    def _literal_bits(self) -> list[float]:
        """Return what the literals cost if they follow each level.

        Each level adds the price of the bytes that it has open beyond the level below. So a price
        that is too high at one level hides nothing that the others gain.
        """
        forecast, size = self._forecast, self._size
        levels, whole = range(forecast.highest + 1), size * self._prices.bulk
        sizes = [0, *(min(forecast.likely_blocks(at) * (UNIT << at), size) for at in levels)]
        added = (each - below for below, each in pairwise(sizes))
        parts = list(map(mul, added, map(self._prices.at, levels)))
        scale = whole / sum(parts)
        if forecast.above and size < forecast.gauged_size:  # `whole` then prices the very blocks
            scales = (min(scale, believed(scale, len(levels) - at)) for at in levels)
            return list(accumulate(map(mul, parts, scales)))
        is_shared = (self._open(at, SURELY) * (UNIT << at) < size for at in levels)
        costs = zip(accumulate(parts), is_shared, strict=True)
        return [min(scale, 1) * cost if each else whole for cost, each in costs]

    def cheapest(self) -> _Option:
        # What is lacking may yet be copies, so the ladder goes down to blocks as short as rsync's.
        coarsest = int(log2(max(sqrt(self._forecast.gauged_size), LEAST_PAGE) / UNIT))
        options = map(self.option, range(min(coarsest, self._forecast.highest) + 1))
        return min(options, key=attrgetter("bits"))

    def option(self, lowest: int) -> _Option:
        highest, above = self._forecast.highest, self._forecast.above
        lacking = sum(map(self._open, range(lowest, highest + 1)))
        least = log2(4 * lacking + 64) + NEAR_BITS + SAFETY_BITS
        counts = [
            self._cells(level, self._literals[level] - self._literals[lowest], least)
            for level in range(highest, lowest, -1)
        ]
        # Rungs that hash every block add nothing to the lowest of them, unless a count follows.
        later = _later_instalments(self._request)
        while len(counts) > later and counts[0] == ladder.blocks(self._size, highest) and not above:
            del counts[0]
            highest -= 1
        counts.insert(0, ladder.blocks(self._size, highest))
        widths = self._widths(highest, lowest, least)
        bits = sum(map(mul, counts, widths)) + self._literals[lowest] + NAMING_BITS * lacking
        bits += self._request.second_bits * (
            BLOCK_SECONDS * lacking
            + LEAF_SECONDS * ladder.blocks(self._size, lowest)
            + OPEN_SECONDS * self._open(lowest)
        )
        if lowest <= ladder.CODED_LEVEL and not self._forecast.had_codes:
            cells, gain = self._codes(lowest)
            counts, bits = ([*counts, cells], bits - gain) if gain > 0 else (counts, bits)
        if sum(counts) > MAX_CELLS or max(counts[0], 4 * self._open(lowest)) > MAX_BLOCKS:
            bits = inf
        return _Option(bits, Shape(self._seed, self._size, highest, lowest, tuple(counts)), widths)

    def _widths(self, highest: int, lowest: int, least: float) -> tuple[int, ...]:
        """Return each rung's bits, which must also serve a search of what no match has used."""
        above = self._forecast.above
        searched = [
            min(self._size, 4 * self._open(at) * (UNIT << at)) for at in range(lowest, highest)
        ]
        needed = (ceil(max(least, log2(each) + SEARCH_BITS)) for each in [*searched, self._size])
        widths = reversed([self._request.hash_bits or bits for bits in accumulate(needed, max)])
        return tuple(min(bits, above.bits if above else MAX_HASH_BITS) for bits in widths)

    def _cells(self, level: int, loss: float, width: float, *, of_codes: bool = False) -> int:
        """Return the cells for a level's open blocks, if running short would lose so many bits."""
        forecast, request = self._forecast, self._request
        plain = ladder.blocks(self._size, level)
        is_unsure = self._open(level, SURELY) >= plain and not forecast.above
        if is_unsure or (forecast.ran_short and level == forecast.highest):
            return plain
        may_guess = request.has_instalments and not of_codes

        def cells(deviations: float) -> int:
            likely, most = (self._load(level, each, may_guess) for each in (0, deviations))
            least = ladder.cells_for(likely, 0)
            margins = (
                ladder.cells_for(most, 0) - least,
                ladder.cells_for(likely, deviations) - least,
            )
            return min(least + ceil(hypot(*margins)), plain)

        if later := _later_instalments(request):
            return cells(THIN + 1 / later)
        # One more deviation costs `step`, and is worth the loss times the normal density there.
        step = max(cells(3) - cells(2), 1) * width
        deviations = sqrt(2 * log(max(AVERSION * loss / step / sqrt(2 * pi), 1)))
        return cells(min(max(round(2 * deviations) / 2, 1), 6))

    def _load(self, level: int, deviations: float, may_guess: bool) -> float:
        """Return how many values without guesses would need as many cells as a level's blocks.

        Where the count grows from level to level, blocks have two open halves or open neighbours.
        Those are hard. They may also have a half that was met by a search but is not yet believed.
        """
        count = self._open

        def growth(below: int, above: int) -> float:
            margins = (count(at, deviations) - count(at) for at in (below, above))
            return count(below) - count(above) + hypot(*margins)

        lacking = count(level, deviations)
        late = max(min(2 * count(level + 1) - count(level), 2 * growth(level + 1, level + 3)), 0)
        late *= level < self._forecast.highest
        hard = (
            min(max(growth(level - 1, level + 2), LEAST_HARD * lacking), lacking)
            + late / 2**SEARCH_BITS
        )
        return ladder.guessed_load(lacking + late, hard) if may_guess else lacking + late / 2

    def _codes(self, level: int) -> tuple[int, float]:
        """Return the cells for a rung of codes, and the bits that it should save."""
        forecast = self._forecast
        lone = min(forecast.lone_blocks(level) / forecast.likely_blocks(level), 1)
        saving = forecast.narrow_share() * lone * self._literals[level]
        width = ladder.SYNDROME_BITS + ladder.vt_bits(level)
        cells = self._cells(level, saving / AVERSION, width, of_codes=True)
        return cells, saving - cells * width
