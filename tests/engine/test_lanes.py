from collections import Counter
from random import Random

import pytest

from tests.engine.pairs import random_pair, sync
from vsync_cli.engine import shared_state
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.planners import tuned
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.progress_map import MapPainter
from vsync_cli.engine.questions import LITERAL, WAIT
from vsync_cli.engine.shared_state import Reply, Section, SharedState
from vsync_cli.errors import ProtocolError


class Boards:
    """Both ends' boards, with a hundred pieces of ten symbols."""

    def __init__(self):
        self.writer, self.reader = (
            SharedState([10] * 100, ALPHABETS["bytes"], Counter()) for _ in "wr"
        )

    def order(self, question, cuts=(), audit=0):
        """What the reader must send, with each lane as its round and the range that it covers."""
        orders = {ask.start: ([0], [question]) for ask in self.writer.lanes[0].asks}
        for cut in cuts:
            orders[self.writer.lanes[0].asks[cut].start] = [0], [question._replace(lane=1)]
        message, _ = self.writer.write(Reply(orders, audit=audit))
        return [
            each[:2] if isinstance(each, Section) else (each.round, each.start, each.asks[-1].stop)
            for each in self.reader.read(message)
        ]


def test_lanes_take_their_turns_in_order_and_count_their_own_rounds():
    boards = Boards()
    assert boards.order(WAIT, [20, 70]) == [(1, 0, 200), (1, 200, 700), (1, 700, 1000)]
    assert boards.order(WAIT) == [(2, 0, 200)]
    assert boards.order(WAIT, [1]) == [(2, 200, 210), (2, 210, 700)]
    assert boards.reader.rounds == 2


def test_literals_are_due_once_nothing_before_them_is_open():
    boards = Boards()
    boards.order(WAIT, [20, 50, 70])
    assert boards.order(LITERAL) == [(0, 200)]
    boards.order(WAIT)
    assert boards.order(LITERAL) == boards.order(LITERAL) == []
    assert MapPainter(boards.reader).at(150).settled == pytest.approx(0.15)
    assert boards.order(LITERAL, audit=9) == [(200, 1000)]  # too late for an audit
    assert boards.reader.finished


def test_one_lane_too_many_is_refused():
    assert len(Boards().order(WAIT, range(1, shared_state.MAX_LANES))) == shared_state.MAX_LANES
    with pytest.raises(ProtocolError, match="lane"):
        Boards().order(WAIT, range(1, shared_state.MAX_LANES + 1))


@pytest.mark.parametrize("alphabet", ["bytes", "bits"])
def test_random_files_arrive_through_many_lanes(alphabet, monkeypatch):
    monkeypatch.setattr(tuned, "LANE_SECONDS", 1e-4)
    sections, release = [], SharedState._release
    monkeypatch.setattr(
        SharedState, "_release", lambda it: sections.extend(due := release(it)) or due
    )
    rng, slow = Random(alphabet), Prices.of_link(0.001, 10_000, measured=True)
    for seed in range(4):
        files = [random_pair(rng, 5000) for _ in range(60)]
        assert sync(files, "auto", alphabet, seed, slow, check_bits=30)[1]
    assert any(section.start for section in sections)
