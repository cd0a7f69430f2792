"""The Hamming sketch: a hash whose bits differ more often the more two pieces do.

Each bit is the parity of KAPPA / 2 seeded places. If a share d of all places differ, the two
ends' bits differ with probability (1 - (1 - 2d)**(KAPPA / 2)) / 2, which `distance` inverts.
The paper takes each place with probability KAPPA / 2n. Drawing a fixed number has the same limit,
(1 - exp(-KAPPA d)) / 2, and needs no floating point, on which two machines might disagree.
"""

from vsync_cli.codes import _kernels

KAPPA = 50
NEAR = 1 / KAPPA  # pieces that differ less pass as equal; the estimate is sharpest here
MAX_SKETCH_BITS = 64
_SAMPLES = KAPPA // 2


def sketch(symbols: bytes, seed: int, bits: int) -> int:
    return _kernels.sketch(symbols, seed, bits, _SAMPLES)


def distance(one: int, other: int, bits: int) -> float:
    """The estimated share of places at which the pieces behind two sketches differ."""
    agreement = 1 - 2 * (one ^ other).bit_count() / bits
    return (1 - float(agreement ** (1 / _SAMPLES))) / 2 if agreement > 0 else 1.0
