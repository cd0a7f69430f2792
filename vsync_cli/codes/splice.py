"""Splices: mend one burst in one message, for its width and the bits that say where it is.

The sender gives w parities, each the XOR of the symbols whose places agree modulo w, and a check.
The receiver slides a hole of width w along the piece. What is left of the hole it takes from its
left offset, and what is right of it from its right offset; the parities then fix the hole's
symbols. It stops where the check fits. A pure deletion has w = 0.

Each of the n places is a chance to be fooled, so the check needs log2(n) more bits than usual.
"""

from vsync_cli.codes._kernels import parities
from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import Tape

__all__ = ["mend", "parities"]


def mend(
    tape: Tape, left: bytes, right: bytes, given: bytes, at: int, check: int, bits: int
) -> Patch | None:
    """The narrowest patch that fits, given the piece at `at` as it reads at either offset."""
    place, columns = tape.slide(left, right, given, at, check, bits)
    if place < 0:
        return None
    turn = place % len(columns) if columns else 0
    hole = columns[turn:] + columns[:turn]
    skipped = _shared_start(hole, left[place : place + len(hole)])
    hole, place = hole[skipped:], place + skipped
    kept = len(hole) - _shared_start(hole[::-1], right[place : place + len(hole)][::-1])
    return Patch(place, hole[:kept])


def _shared_start(one: bytes, other: bytes) -> int:
    difference = int.from_bytes(one) ^ int.from_bytes(other)
    return len(one) - (difference.bit_length() + 7) // 8
