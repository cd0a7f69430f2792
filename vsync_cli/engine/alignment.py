"""Turns a sweep's marks into stretches of the rebuild, and pieces that are still open."""

from itertools import groupby
from operator import itemgetter

from vsync_cli.codes.align import FITS, LOST, SURE, Clues, Sweep, sweep
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.pieces import Edge, Piece
from vsync_cli.engine.rebuild import Rebuild


class Alignment:
    """Where a piece's parts seem to lie. Until `settle` it changes nothing, so it can be redone."""

    __slots__ = ("clues", "piece", "radius", "sweep")
    sweep: Sweep

    def __init__(self, old: Tape, piece: Piece, clues: Clues, radius: int) -> None:
        self.piece, self.clues, self.radius = piece, clues, radius
        self.redo(old, None)

    def redo(self, old: Tape, found: dict[int, int] | None) -> None:
        left, right = self.piece.left, self.piece.right
        edges = left.offset, left.state, right.offset, right.state
        self.sweep = sweep(old, self.clues, edges, self.radius, found)

    def settle(self, rebuild: Rebuild, *, doubts_anchors: bool) -> list[Piece]:
        """Copies the parts that fit, and returns the others."""
        piece, ask, checks = self.piece, self.piece.ask, self.clues.checks
        self._learn_edges(doubts_anchors)
        parts: list[Piece] = []
        right, stop = piece.right, ask.stop
        for part, offset, state in reversed(self.sweep.marks):
            left = Edge(offset, SURE if state == FITS else state) if part else piece.left
            start = ask.start + part * ask.step
            if state == FITS:
                rebuild.copy(start, stop, offset)
            elif ask.parts == 1:
                return [piece]
            else:
                parts.append(
                    Piece(ask, part, start, stop, left, right, checks[part] if checks else 0)
                )
            right, stop = left, start
        parts.reverse()
        _count_lost(piece, parts)
        return parts

    def _learn_edges(self, doubts_anchors: bool) -> None:
        piece, marks = self.piece, self.sweep.marks
        _, first_offset, first_state = marks[0]
        is_news = piece.left.state != SURE or piece.ask.question.lead
        if (first_state >= SURE and is_news) or (first_state == FITS and doubts_anchors):
            piece.left.offset, piece.left.state = first_offset, SURE
        elif first_state == LOST:
            piece.left.state = LOST
        if marks[-1][2] == FITS and (piece.right.state != SURE or doubts_anchors):
            piece.right.offset, piece.right.state = marks[-1][1], SURE


def _count_lost(piece: Piece, parts: list[Piece]) -> None:
    """Tells each part with no sure edge how many anchors were lost around it.

    Of many anchors that are sought, some are found by chance. So only a part that fits wipes out
    the count, and the parts beside an anchor carry it on.
    """
    is_barren = len(parts) == piece.ask.parts
    weight = max(piece.lost, piece.doubt) + 1 if is_barren else 1
    adrift = [part.left.state != SURE != part.right.state for part in parts]
    if weight == 1 and not any(adrift):
        return
    for is_adrift, run in groupby(zip(adrift, parts, strict=True), itemgetter(0)):
        alike = [part for _, part in run]
        for part in alike:
            if is_adrift and LOST in (part.left.state, part.right.state):
                part.lost = len(alike) * weight
            else:
                part.doubt = weight - 1
