"""Checks: a few bits of a linear hash, taken from a long sequence without rereading it.

The check of the symbols x[i] at the places i of the new sequence is

    key * sum(x[i] * g**i)

in GF(2**64), where g is x**8, and both the key and the field's modulus come from the seed. Two
different contents share any b of its bits with probability 2**-b, to within n / 2**60 for n
symbols. Because it is linear, the checks of a piece's parts XOR to the check of the piece, so
the last part's is never sent; and a tape that remembers each page's sum finds the check of any
range by reading only the pages at its two ends. The sums depend on the modulus and not on the key,
so they can be taken ahead of time, as an *index* of short *grains*.
"""

from collections.abc import Callable

from vsync_cli.codes._kernels import Tape

__all__ = ["AUDIT_SHIFT", "MAX_CHECK_BITS", "Tape", "open_tape"]

MAX_CHECK_BITS = 48
AUDIT_SHIFT = MAX_CHECK_BITS  # the 16 bits above are never asked for, so an audit finds them fresh
PAGE = 1 << 16  # long enough that the call to read it costs less than hashing it
CACHED = 1 << 26  # what a tape's cache holds
GRAIN, SUM_SIZE = 1 << 11, 8  # half a disk's page, so that cuts can fall between pages' headers


def open_tape(
    read: Callable[[int, int], bytes], size: int, seed: int, modulus: int | None = None
) -> Tape:
    """`modulus` is a seed for that alone.

    What outgrows the cache is read again for each round, and so in pages that are short.
    """
    page = PAGE if size <= CACHED else GRAIN
    if modulus is None:
        return Tape(read, size, seed, page, PAGE)
    return Tape(read, size, modulus, page, PAGE, seed | 1)


def grain_summer(modulus: int) -> Callable[[memoryview, int], bytes]:
    return open_tape(lambda *_: b"", 0, 0, modulus).grain_sums
