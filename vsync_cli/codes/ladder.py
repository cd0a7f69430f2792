"""The ladder: every level of splitting at once, each as an erasure code.

After Irmak, Mihaylov and Suel (2005). At level l the sequence is cut into *blocks* of UNIT * 2**l
symbols. A block's hash is the lowest bits of sum(x[i] * m**i) modulo 2**64, so

    hash(block) = hash(first half) + m**half * hash(second half)

and either half's hash follows from the other's. The first *rung* has the hashes of the highest
level. Each later one has, for every block of a level, the hash of its first half. A rung may be
plain. Otherwise each value is XORed into three or four of far fewer *cells*. The receiver works
out the values of all blocks within what it has matched, and takes them out. A cell with one value
left gives that away, and so frees others. So a rung needs cells only for the blocks that are still
open, though the sender does not know which those are.

Most open blocks hold one edit, so that one half or the other lies where its neighbour does. That
gives two *guesses* at the block's value. A cell also gives way if some choice among the guesses of
its values adds up to it. So only the *hard* blocks, where both guesses are wrong, need a whole
cell each.

The last rung may hold codes for the lowest blocks: a VT syndrome and two Reed-Solomon syndromes.
"""

from array import array
from collections.abc import Iterable
from math import ceil, sqrt

from vsync_cli.codes import _kernels, reed_solomon, vt
from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import Tape
from vsync_cli.named_tuples import NamedTuple

UNIT = 32
MAX_LEVEL = 39
CODED_LEVEL = 3  # the highest whose blocks can have codes
FEWEST_CELLS = 4
SYNDROME_BITS = 2 * reed_solomon.WORD_BITS

_MANY_CELLS = 1024  # from here on each value goes into three cells, and below into four
_THRESHOLDS = (
    1.295,
    1.222,
)  # cells for each value at which peeling gets through, with four and three


class Shape(NamedTuple):
    seed: int
    size: int  # of the sequence
    highest: int
    lowest: int
    counts: tuple[int, ...]  # of the cells in each rung

    @property
    def has_codes(self) -> bool:
        return len(self.counts) > self.highest - self.lowest + 1

    def for_kernel(self, mixed: Iterable[int] = ()) -> tuple[int, int, int, int, bytes, bytes]:
        """`mixed` has the bits of each rung of hashes, if the receiver is to guess at its cells."""
        counts = array("Q", self.counts).tobytes()
        return self.seed, self.size, self.highest, self.lowest, counts, bytes(mixed)


def blocks(size: int, level: int) -> int:
    return -(-size // (UNIT << level))


def cells_for(unknown: float, deviations: float) -> int:
    """How many let so many values be peeled. Near the threshold, luck is worth about their root."""
    few, many = (each * unknown + deviations * (sqrt(unknown) + 2) for each in _THRESHOLDS)
    return max(ceil(few if few < _MANY_CELLS else max(many, _MANY_CELLS)), FEWEST_CELLS)


def guessed_load(blocks: float, hard: float) -> float:
    """Return how many values without guesses need as many cells as these blocks; measured."""
    return min(1.13 * sqrt(blocks * max(hard, blocks / 14)), blocks)


def cells(new: Tape, shape: Shape, mixed: Iterable[int] = ()) -> bytes:
    return _kernels.cells(new, shape.for_kernel(mixed))


def vt_bits(level: int) -> int:
    return ((UNIT << level) - 1).bit_length() + 8


def mend(had: bytes, size: int, codes: int) -> tuple[Patch, bytes] | None:
    """The likely patch and block, given what lies between the block's two offsets."""
    patch = None
    if abs(len(had) - size) == 1:
        patch = vt.mend_bytes(had, size, codes >> SYNDROME_BITS)
    elif len(had) == size:
        difference = reed_solomon.difference(had, 0, (codes & 0xFFFF, codes >> 16 & 0xFFFF), 2)
        if errors := reed_solomon.errors(difference, size):
            at = 2 * errors[0][0]
            patch = Patch(at, reed_solomon.corrected(had, errors)[at : at + 2])
    if not patch or patch.place + len(patch.symbols) > size:
        return None
    rest = len(had) - (size - patch.place - len(patch.symbols))
    return patch, had[: patch.place] + patch.symbols + had[rest:]
