"""Sweeps: find where the parts of a piece lie in the old sequence, from their checks and anchors.

A sweep goes left to right with a running offset, and takes as many parts as fit at it. At one that
does not, its anchor or the piece's right offset proposes another. It leaves a *mark* for each run
of parts that fit and for each part that does not, with an offset and what is known of that.
"""

from array import array

from vsync_cli.codes.anchor import NOWHERE, Form, stride
from vsync_cli.codes.tape import Tape
from vsync_cli.named_tuples import NamedTuple

# No anchor was asked; one was, in vain; one was found, or something next to it fitted; it fits.
GUESSED, LOST, SURE, FITS = range(4)

_NO_FORM = Form(1, 1, 0, 1)


class Clues(NamedTuple):
    """What the sender said of a piece's parts, which are `step` long but for the last."""

    start: int
    stop: int
    step: int
    check_bits: int
    checks: "array[int]"  # of each part, or none
    seek_bits: int
    anchors: "array[int]"  # at the starts of the last so many parts
    form: Form | None


class Sweep(NamedTuple):
    marks: list[tuple[int, int, int]]  # part, offset, state; FITS lasts until the next mark
    lost: list[tuple[int, int]]  # anchor, expected place
    bridged: int  # other anchors that were lost, but are taken to be edited where they lie
    misses: int  # failed tests, each of which was a chance to be fooled
    drift: int  # the longest step that led outside the range of the piece's two offsets


def sweep(
    old: Tape,
    clues: Clues,
    edges: tuple[int, int, int, int],
    radius: int,
    found: dict[int, int] | None = None,
) -> Sweep:
    """`edges` are the piece's left offset and its state, and then the right ones.

    Anchors are sought within `radius`. `found` has the places of some that an earlier sweep lost.
    """
    start, stop, step, check_bits, checks, seek_bits, anchors, form = clues
    form, places = form or _NO_FORM, b""
    if found:
        places = array("q", [found.get(each >> seek_bits, NOWHERE) for each in anchors]).tobytes()
    seeking = seek_bits, stride(form, step, seek_bits) if seek_bits else 1
    parts = start, stop, step, check_bits
    return Sweep(*old.sweep(parts, checks, form, seeking, anchors, places, edges, radius))
