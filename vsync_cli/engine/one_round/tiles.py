"""Tiles: equal stretches of the new sequence, each with a small Hamming estimator.

The receiver sketches what each tile would hold if nothing had shifted since the start of its file.
From its own sketches, the sender can tell the tiles that have a few wrong words, which
Reed-Solomon can mend, from those that were shifted or rewritten, which need the ladder.
"""

from vsync_cli.codes.hamming import Sketcher, Strata
from vsync_cli.engine.interface import Range, merged
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.named_tuples import NamedTuple

MIN_ORDER, MAX_ORDER = 10, 24
MAX_TILES = 1 << 16
_ROWS_ORDER = 5  # a tile is folded into a word for each 2**this of its bytes, which makes 16 rows
_STRATA, _WIDTH = 4, 6


class Tiling(NamedTuple):
    order: int = MIN_ORDER  # a tile has 2**this bytes
    tiles: int = 0  # how many, from the start of the pieces that are not left out

    @property
    def size(self) -> int:
        return 1 << self.order

    @property
    def strata(self) -> Strata:
        """Return a tile's estimator. Its first stratum sees any error, and its last only many."""
        order = self.order - _ROWS_ORDER
        draws = (1 << order * step // (_STRATA - 1) for step in reversed(range(_STRATA)))
        return Strata(order, tuple(draws), _WIDTH)

    def sketches(self, tiled: Excerpt, seed: int) -> list[bytes]:
        sketcher = Sketcher(self.strata, seed)
        return [sketcher.finish(tiled.read(*self._range(tiled, at))) for at in range(self.tiles)]

    def ranges(self, tiled: Excerpt, numbers: list[int]) -> list[Range]:
        """Return the ranges of the new sequence that these tiles cover."""
        runs = merged(self._range(tiled, number) for number in numbers)
        return [each for run in runs for each in tiled.in_whole(*run)]

    def _range(self, tiled: Excerpt, number: int) -> Range:
        return min(number << self.order, tiled.size), min(number + 1 << self.order, tiled.size)
