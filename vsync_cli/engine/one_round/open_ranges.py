"""What a ladder's round leaves open. Both ends work it out alike, from the same messages."""

from vsync_cli.codes import ladder
from vsync_cli.engine.interface import merged
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import MARKS, Header, Layout, Remainder
from vsync_cli.engine.shared_state import SharedState


def reopen(shared: SharedState, layout: Layout, header: Header, remainder: Remainder) -> Layout:
    """Leave open only what the remainder names, and return the layout in which that is climbed."""
    if shape := header.shape:
        step, climbed = ladder.UNIT << remainder.level, Excerpt(lambda *_: b"", layout.climbed)
        runs = merged((step * n, min(step * (n + 1), climbed.size)) for n in remainder.blocks)
        layout = layout._replace(climbed=[each for run in runs for each in climbed.in_whole(*run)])
        hashed = header.rung_widths()[: len(header.hash_bits)]
        shared.bits["check"] += sum(count * bits for count, bits in hashed)
        if shape.has_codes:
            shared.bits["vt"] += shape.counts[-1] * ladder.vt_bits(shape.lowest)
            shared.bits["reed_solomon"] += shape.counts[-1] * ladder.SYNDROME_BITS
    shared.narrow(sorted(layout.climbed + layout.left_out))
    shared.mended.extend((2 * mark + 1) * shared.size // (2 * MARKS) for mark in remainder.marks)
    return layout


def book(shared: SharedState, kind: str, message: bytes) -> bytes:
    shared.bits[kind] += 8 * len(message)
    return message
