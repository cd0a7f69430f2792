"""What the tuned planner concludes from a conversation, apart from what that then costs."""

import pytest

from vsync_cli.codes.align import SURE
from vsync_cli.engine.literal_price import LONG_STREAM
from vsync_cli.engine.pieces import Edge, Findings, Piece
from vsync_cli.engine.planners.costs import FRUGAL
from vsync_cli.engine.planners.experience import Experience
from vsync_cli.engine.planners.round_estimates import Budget, _power
from vsync_cli.engine.questions import Ask


def pieces(count, size):
    return [Piece(Ask(0, size), 0, 0, size, Edge(0, SURE), Edge(0, SURE))] * count


@pytest.mark.parametrize("is_patient", [False, True])
def test_with_patience_a_search_that_failed_earns_a_new_try(is_patient):
    experience, failed = Experience(1, bytewise=True), Findings()
    failed.sought = 100
    experience.learn(failed, is_patient=is_patient)
    hope = experience.searches.share(0.5)
    for _ in range(5):
        experience.learn(Findings(), is_patient=is_patient)
    assert (experience.searches.share(0.5) > 2 * hope) == is_patient


def test_only_a_long_stream_of_short_pieces_is_priced_below_its_sample():
    patient = Budget(FRUGAL, 100, auto=False, patient=True, check_bits=10)
    assert _power(pieces(100, 500), patient) == 1
    assert 1 < _power(pieces(2000, 500), patient) < _power(pieces(20_000, 500), patient)
    assert _power(pieces(20_000, 500), patient) == LONG_STREAM
    assert _power(pieces(20_000, 5000), patient) == 1
