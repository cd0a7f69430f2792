"""How many wrong words each tile seems to have, as the sender can tell from both ends' sketches.

One tile's sketch says little, but tiles are much alike. So the sender first fits how the numbers
of wrong words are spread over the tiles, and then reads each sketch in the light of that. A shift
spoils many tiles in a row, so those that lie amid spoilt ones are fitted apart from the others.
"""

from collections import Counter
from math import exp, log, sqrt
from operator import mul

from vsync_cli.engine.one_round.tiles import Tiling
from vsync_cli.named_tuples import NamedTuple

FITTING_STEPS = 16  # after which the totals move by less than their noise
RAREST_SHARE = 0.01  # of one tile, for a number of wrong words that no other tile seems to have
BY_CHANCE = 3  # so many tiles may seem to have few wrong words, though all are wholly wrong
LIMIT_RATIO = 4  # between the limits on a tile's wrong words that are tried

Flips = tuple[int, ...]  # how many parities of each stratum differ


class Selection(NamedTuple):
    """Tiles that seem to have few wrong words."""

    tiles: list[int]
    wrong: float  # words, in all of them
    clean: float  # how many of the tiles have none

    def edits(self, deviations: float) -> float:
        """Return a lower bound on the separate edits, were they to fall on tiles at random."""
        count = len(self.tiles)
        clean = self.clean + 1 + deviations * sqrt(max(count - self.clean, 0)) / 2
        return min(max(count * log((count + 1) / clean), 0), self.wrong)


class _Belief(NamedTuple):
    wrong: float  # the words that a tile is expected to have wrong
    clean: float  # the chance that it has none


def selections(tiling: Tiling, flips: list[Flips]) -> list[Selection]:
    """Return wider and wider selections, given how each tile's sketch differs."""
    spoilt = [True, *(each[-1] > 0 for each in flips), True]
    amid = [before and after for before, after in zip(spoilt, spoilt[2:], strict=False)]
    tiles = list(zip(amid, flips, strict=True))
    fits = {
        place: _fitted(Counter(each for is_amid, each in tiles if is_amid == place), tiling)
        for place in set(amid)
    }
    beliefs = [fits[is_amid][each] for is_amid, each in tiles]
    found, limit, taken = [], LIMIT_RATIO, min(BY_CHANCE, len(tiles) // 2)
    while limit <= 2 << tiling.strata.order:  # the estimator cannot count further
        chosen = {number: each for number, each in enumerate(beliefs) if each.wrong <= limit}
        if len(chosen) > taken:
            found.append(Selection(list(chosen), *map(sum, zip(*chosen.values(), strict=True))))
        limit, taken = limit * LIMIT_RATIO, max(taken, len(chosen))
    return found


def _fitted(counts: Counter[Flips], tiling: Tiling) -> dict[Flips, _Belief]:
    """Fit the share of each number of wrong words to these tiles, by expectation-maximization."""
    numbers = [0, *(1 << power for power in range(tiling.order))]
    rows = [list(map(exp, row)) for row in tiling.strata.log_likelihoods(counts, numbers)]
    columns, shares = list(zip(*rows, strict=True)), [1.0] * len(numbers)
    for _ in range(FITTING_STEPS):
        chances = (sum(map(mul, row, shares)) for row in rows)
        weights = [count / chance for count, chance in zip(counts.values(), chances, strict=True)]
        gains = (sum(map(mul, column, weights)) for column in columns)
        shares = list(map(mul, shares, gains))
        shares[-1] += 1  # as if one more tile were wholly wrong, for that is never a surprise
    return {each: _belief(row, shares, numbers) for each, row in zip(counts, rows, strict=True)}


def _belief(likelihoods: list[float], shares: list[float], numbers: list[int]) -> _Belief:
    """Judge a tile by the shares of the others, lest a sketch that misleads vouch for itself."""
    total = sum(map(mul, likelihoods, shares))
    joint = [
        likelihood * max(share * (1 - likelihood / total), RAREST_SHARE)
        for likelihood, share in zip(likelihoods, shares, strict=True)
    ]
    return _Belief(sum(map(mul, joint, numbers)) / sum(joint), joint[0] / sum(joint))
