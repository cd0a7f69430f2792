"""The Hamming sketch: a hash whose bits differ more often the more two pieces do.

Each bit is the parity of KAPPA / 2 seeded places. If a share d of all places differ, the two
ends' bits differ with probability (1 - (1 - 2d)**(KAPPA / 2)) / 2, which `distance` inverts.
The paper takes each place with probability KAPPA / 2n. Drawing a fixed number has the same limit,
(1 - exp(-KAPPA d)) / 2, and needs no floating point, on which two machines might disagree.

To count the wrong words of a long sequence, it is first *folded*: its rows are added together,
each turned and multiplied at random, which keeps errors apart while they are few beside a row. The
parities are then taken of the fold, in *strata* that draw fewer and fewer of its sums.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from math import expm1, log
from operator import mul

from vsync_cli.codes import _kernels
from vsync_cli.named_tuples import NamedTuple

KAPPA = 50
NEAR = 1 / KAPPA  # pieces that differ less pass as equal; the estimate is sharpest here
MAX_SKETCH_BITS = 64
MAX_ORDER = 22
_SAMPLES = KAPPA // 2


class Strata(NamedTuple):
    """The form of an estimator of how many words differ between two sequences."""

    order: int  # the fold has 2**this sums
    draws: tuple[int, ...]  # how many sums a parity of each stratum covers
    width: int  # parities in a stratum

    @property
    def size(self) -> int:
        """Return the bytes of a sketch."""
        return -(-len(self.draws) * self.width // 8)

    def flips(self, ours: bytes, theirs: bytes) -> tuple[int, ...]:
        """Count the parities of each stratum that differ between two sketches."""
        flipped = int.from_bytes(ours, "little") ^ int.from_bytes(theirs, "little")
        starts, mask = range(0, len(self.draws) * self.width, self.width), (1 << self.width) - 1
        return tuple((flipped >> start & mask).bit_count() for start in starts)

    def log_likelihoods(
        self, outcomes: Iterable[Sequence[int]], numbers: Sequence[float]
    ) -> Iterator[list[float]]:
        """For each outcome of `flips`, yield how likely each number of wrong words makes it."""
        chances = [
            [max(-expm1(-wrong * draws / 2**self.order) / 2, 1e-30) for draws in self.draws]
            for wrong in numbers
        ]
        unflipped = [self.width * sum(log(1 - chance) for chance in row) for row in chances]
        odds = [[log(chance / (1 - chance)) for chance in row] for row in chances]
        for flips in outcomes:
            yield [
                sum(map(mul, flips, row), base) for row, base in zip(odds, unflipped, strict=True)
            ]


class Sketcher:
    """Takes the sketches of one sequence after another, each with fresh draws."""

    def __init__(self, strata: Strata, seed: int) -> None:
        self._fold, self._width = _kernels.Fold(seed, strata.order), strata.width
        self._draws = array("I", strata.draws).tobytes()

    def passing(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the chunks, and add each to the sequence, so that they are read only once."""
        for chunk in chunks:
            self._fold.feed(chunk)
            yield chunk

    def finish(self, last: bytes = b"") -> bytes:
        """Add a last chunk to the sequence, and return its sketch."""
        self._fold.feed(last)
        return self._fold.parities(self._draws, self._width)


def sketch(symbols: bytes, seed: int, bits: int) -> int:
    return _kernels.sketch(symbols, seed, bits, _SAMPLES)


def distance(one: int, other: int, bits: int) -> float:
    """The estimated share of places at which the pieces behind two sketches differ."""
    agreement = 1 - 2 * (one ^ other).bit_count() / bits
    return (1 - float(agreement ** (1 / _SAMPLES))) / 2 if agreement > 0 else 1.0
