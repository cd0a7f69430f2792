"""What a ladder's round leaves open. Both ends work it out alike, from the same messages."""

from operator import mul

from vsync_cli.codes import ladder
from vsync_cli.engine.interface import Range, merged
from vsync_cli.engine.one_round.excerpt import Excerpt
from vsync_cli.engine.one_round.ladder_messages import MARKS, Header, Layout, Remainder
from vsync_cli.engine.shared_state import SharedState


def open_ranges(layout: Layout, climbed: Excerpt, remainder: Remainder | None) -> list[Range]:
    if not remainder:
        return sorted(layout.climbed + layout.left_out)
    step = ladder.UNIT << remainder.level
    runs = merged((step * n, min(step * (n + 1), climbed.size)) for n in remainder.blocks)
    return sorted([*(each for run in runs for each in climbed.in_whole(*run)), *layout.left_out])


def reopen(
    shared: SharedState, ranges: list[Range], header: Header, remainder: Remainder | None
) -> None:
    """Also books the cells' bits by kind."""
    shared.narrow(ranges)
    if remainder and (shape := header.shape):
        shared.mended.extend(
            (2 * mark + 1) * shared.size // (2 * MARKS) for mark in remainder.marks
        )
        coded = shape.counts[-1] * shape.has_codes
        shared.bits["check"] += sum(map(mul, shape.counts, header.hash_bits))
        if coded:
            shared.bits["vt"] += coded * ladder.vt_bits(shape.lowest)
            shared.bits["reed_solomon"] += coded * ladder.SYNDROME_BITS


def book(shared: SharedState, kind: str, message: bytes) -> bytes:
    shared.bits[kind] += 8 * len(message)
    return message
