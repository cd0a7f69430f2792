"""Under `auto`, a wide link is no reason to send more than rsync would."""

from itertools import pairwise
from math import isqrt
from random import Random

import pytest

from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.in_memory_run import run_in_memory
from vsync_cli.engine.interface import InMemory, Pair
from vsync_cli.engine.literals import Effort
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.tuned import Tuned

SIZE, MOVES = 48_000_000, 60


def cost(new, old, bandwidth):
    planner = Tuned("auto", lambda: Prices.of_link(3e-4, bandwidth, True), matches_rsync=True)
    pairs = [Pair(len(new), 0, len(old))]
    ran = run_in_memory(
        InMemory(new), InMemory(old), pairs, planner, ALPHABETS["bytes"], 1, Effort(0)
    )
    assert ran.result == new
    return ran.bits.total() // 8


@pytest.mark.parametrize("bandwidth", [20e6, 40e6])
@pytest.mark.parametrize("seed", range(3))
def test_moved_blocks_cost_less_than_one_of_rsync_s_blocks_each(seed, bandwidth):
    rng = Random(seed)
    old, cuts = rng.randbytes(SIZE), sorted(rng.sample(range(SIZE), MOVES))
    blocks = [old[start:stop] for start, stop in pairwise([0, *cuts, SIZE])]
    rng.shuffle(blocks)
    assert cost(b"".join(blocks), old, bandwidth) < MOVES * isqrt(SIZE)


def test_what_was_appended_to_a_middling_file_costs_only_itself():
    old = Random(1).randbytes(8_000_000)
    assert cost(old + b"more" * 250, old, 40e6) < 1100
