"""What every code returns: the places at which it changes a piece, and what belongs there.

A piece reads from the old sequence at its left offset up to the first patch, and at its right
offset after it. A patch with no symbols marks where old symbols are dropped.
"""

from vsync_cli.named_tuples import NamedTuple


class Patch(NamedTuple):
    place: int  # counted from the piece's start
    symbols: bytes
