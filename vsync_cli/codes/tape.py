"""Checks: a few bits of a linear hash, taken from a long sequence without rereading it.

The check of the symbols x[i] at the places i of the new sequence is

    key * sum(x[i] * g**i)

in GF(2**64), where g is x**8, and both the key and the field's modulus come from the seed. Two
different contents share any b of its bits with probability 2**-b, to within n / 2**60 for n
symbols. Because it is linear, the checks of a piece's parts XOR to the check of the piece, so
the last part's is never sent; and a tape that remembers each page's sum finds the check of any
range by reading only the pages at its two ends.
"""

from collections.abc import Callable

from vsync_cli.codes._kernels import Tape

__all__ = ["AUDIT_SHIFT", "MAX_CHECK_BITS", "Tape", "open_tape"]

MAX_CHECK_BITS = 48
AUDIT_SHIFT = MAX_CHECK_BITS  # the 16 bits above are never asked for, so an audit finds them fresh
PAGE = 1 << 16  # long enough that the call to read it costs less than hashing it


def open_tape(read: Callable[[int, int], bytes], size: int, seed: int) -> Tape:
    return Tape(read, size, seed, PAGE)
