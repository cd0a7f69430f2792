"""Tells whether two views of tokens have enough in common to be worth syncing.

Tokens that must be sent cost more than they did packed, and dense edits leave none alike. So one
end takes anchors at even steps through its view, and the other looks for them in its own.
"""

from array import array

from vsync_cli.codes import anchor
from vsync_cli.codes.tape import open_tape
from vsync_cli.engine.interface import Content

PROBE_SIZE = 5  # bytes, which a view of many gigabytes seldom matches by chance
MOST_PROBES = 32
_SPAN = 256  # the engine finds little that is shorter
_FORM = anchor.form(0x9E3779B97F4A7C15, _SPAN, 8 * PROBE_SIZE, 8)
_ENOUGH = 1 / 5  # tokens as literals cost up to a quarter more than their packed bytes


def take_probes(view: Content) -> bytes:
    step = max(-(-view.size // MOST_PROBES), _SPAN)
    stop = view.size - view.size % step
    anchors = array("Q", open_tape(view.read, view.size, 0).anchors(_FORM, 0, stop, step))
    return b"".join(each.to_bytes(PROBE_SIZE, "little") for each in anchors)


def are_found(probes: bytes, view: Content) -> bool:
    starts = range(0, len(probes), PROBE_SIZE)
    sought = {(int.from_bytes(probes[at : at + PROBE_SIZE], "little"), 0) for at in starts}
    if not sought or view.size < _SPAN:
        return False
    found = anchor.search(open_tape(view.read, view.size, 0), _FORM, sorted(sought))
    return len(found) >= _ENOUGH * len(sought)
