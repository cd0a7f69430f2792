from types import SimpleNamespace

import pytest

from vsync_cli.codes.align import FITS, GUESSED, LOST, SURE, Sweep
from vsync_cli.engine.alignment import Alignment, _count_lost
from vsync_cli.engine.pieces import Edge, Piece


def split(piece, states, *, fitted=0):
    """The parts that stay open, between edges in these states."""
    piece.ask = SimpleNamespace(parts=len(states) - 1 + fitted)
    edges = [Edge(0, state) for state in states]
    parts = [Piece(piece.ask, n, 0, 0, edges[n], edges[n + 1]) for n in range(len(edges) - 1)]
    _count_lost(piece, parts)
    return parts


@pytest.mark.parametrize(("fitted", "lost"), [(0, 101), (1, 1)])
def test_an_anchor_in_a_lost_stretch_revives_hope_only_once_a_part_fits(fitted, lost):
    stretch = Piece(None, 0, 0, 0, Edge(0, LOST), Edge(0, LOST))
    stretch.lost = 100
    beside, _ = split(stretch, [LOST, SURE, LOST])
    assert beside.lost == 0
    assert split(beside, [LOST, LOST, SURE], fitted=fitted)[0].lost == lost


def test_a_part_between_two_guessed_edges_carries_the_count_on():
    beside = Piece(None, 0, 0, 0, Edge(0, SURE), Edge(0, GUESSED))
    beside.doubt = 100
    _, adrift = split(beside, [SURE, GUESSED, GUESSED])
    assert split(adrift, [LOST, LOST, LOST])[0].lost == 2 * 101


@pytest.mark.parametrize(("doubts_anchors", "offsets"), [(True, (7, 7)), (False, (100, 200))])
def test_a_part_that_fits_may_overrule_the_anchors_at_its_edges(doubts_anchors, offsets):
    ask = SimpleNamespace(question=SimpleNamespace(lead=0))
    alignment = Alignment.__new__(Alignment)
    piece = alignment.piece = Piece(ask, 0, 0, 0, Edge(100, SURE), Edge(200, SURE))
    alignment.sweep = Sweep([(0, 7, FITS)], [], 0, 0, 0)
    alignment._learn_edges(doubts_anchors)
    assert (piece.left.offset, piece.right.offset) == offsets
