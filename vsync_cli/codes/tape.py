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
GRAIN, SUM_SIZE = 1 << 11, 8  # half a disk's page, so that cuts can fall between pages' headers
LONG_TAPE = 1 << 26  # symbols; a longer sequence has an index, so that it is read only once
SMALL_CACHE = 1 << 21  # stays near the processor; to read a file again is quicker than a larger one
_SHORT_PAGE, _LONGEST_FILL = 1 << 13, 1 << 18


def open_tape(
    read: Callable[[int, int], bytes],
    size: int,
    seed: int,
    modulus: int | None = None,
    *,
    is_slow: bool = False,
) -> Tape:
    """`modulus` is a seed for that alone. If reading `is_slow`, the cache holds all that it can.

    What outgrows the cache is read again for each round, and so in pages that are short.
    """
    field, key = (seed, 0) if modulus is None else (modulus, seed | 1)
    if size <= (LONG_TAPE if is_slow else SMALL_CACHE):
        return Tape(read, size, field, PAGE, PAGE, key, size)
    page = GRAIN if size > LONG_TAPE else _SHORT_PAGE
    return Tape(read, size, field, page, _LONGEST_FILL, key, SMALL_CACHE)


def grain_summer(modulus: int) -> Callable[[memoryview, int], bytes]:
    return open_tape(lambda *_: b"", 0, 0, modulus).grain_sums
