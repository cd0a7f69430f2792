"""Anchors: a few bits by which the receiver finds a place of the new sequence in its old one.

The anchor at a place is cut from the rolling hash sum(x[i] * m**(span - i)) mod 2**64 of the
`span` symbols that start there, for a seeded odd m. With the hash's two halves exchanged, it is
the top bits. When it has as many bits as those symbols do, and they are bits, m is 2 and the
anchor is the symbols themselves.

An anchor in a run of zeros matches everywhere and tells nothing. So the sender can be asked to
*seek*: to try a few places along the part, and say which is the first whose symbols vary.
"""

from array import array
from collections.abc import Sequence

from vsync_cli.codes._kernels import changes
from vsync_cli.codes.tape import Tape
from vsync_cli.named_tuples import NamedTuple

MAX_ANCHOR_BITS = 56
MAX_SPAN = 1024
MAX_SEEK_BITS = 8
NOWHERE = -(2**63)


class Form(NamedTuple):
    multiplier: int
    span: int
    shift: int
    bits: int


def form(seed: int, span: int, bits: int, symbol_bits: int) -> Form:
    if symbol_bits == 1 and span == bits < 32:
        return Form(2, span, 33, bits)
    return Form(seed | 1, span, 64 - bits, bits)


def stride(form: Form, step: int, seek_bits: int) -> int:
    return max(step >> seek_bits, form.span)


def liveliness(symbols: bytes) -> float:
    """The share of symbols that differ from the one before."""
    return (changes(symbols) + 1) / max(len(symbols), 1)


def search(
    tape: Tape, form: Form, sought: Sequence[tuple[int, int]], step: int = 1, thinning: int = 1
) -> dict[int, int]:
    """Reads the whole tape once for all (anchor, expected place); returns where each one lies.

    Anchors that were taken a `step` apart lie so in any block that moved. So to read one step in
    every `thinning` is enough to find each block that is that many steps long.
    """
    anchors, near = zip(*sought, strict=True)
    packed = array("Q", anchors).tobytes(), array("q", near).tobytes()
    places = tape.search(form, *packed, step, step * thinning)
    found = zip(anchors, array("q", places), strict=True)
    return {anchor: place for anchor, place in found if place != NOWHERE}
