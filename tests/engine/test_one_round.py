"""The ladder in whole conversations. Each cost is judged by its worst seed."""

import zlib
from itertools import pairwise
from random import Random

import pytest

from tests.engine.pairs import random_pair, sync, text
from vsync_cli.engine.interface import Pair
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.opening import choose_gauge
from vsync_cli.engine.planners.rung_prices import literal_prices

SEEDS = range(6)
SIZE = 2_000_000


def scattered(rng, data, count, removed, added):
    data = bytearray(data)
    for place in sorted(rng.sample(range(len(data)), count), reverse=True):
        data[place : place + removed()] = rng.randbytes(added())
    return bytes(data)


def worst(new, old, rounds=1, seeds=SEEDS):
    results = [sync([(new, old)], rounds, seed=seed, ladder=True) for seed in seeds]
    assert all(is_right and outcome.rounds <= rounds for outcome, is_right in results)
    return max(outcome.bits.total() for outcome, _ in results) // 8


@pytest.mark.parametrize("size", [SIZE // 4, 4 * SIZE])
def test_the_cost_follows_the_edits_and_hardly_the_size(size):
    rng = Random(1)
    old = rng.randbytes(size)
    assert worst(scattered(rng, old, 200, lambda: 5, lambda: 7), old) < 200 * 200


@pytest.mark.parametrize(("removed", "added"), [(1, 0), (0, 1), (1, 1)])
def test_the_last_rung_mends_single_bytes_with_the_papers_codes(removed, added):
    rng = Random(2)
    old = rng.randbytes(SIZE)
    new = b"shifted" + scattered(rng, old, 1000, lambda: removed, lambda: added)
    results = [sync([(new, old)], 1, seed=seed, ladder=True) for seed in SEEDS]
    assert all(is_right for _, is_right in results)
    coded = [each.bits for each, _ in results if each.bits["vt"] and each.bits["reed_solomon"]]
    assert coded[0] is results[0][0].bits
    assert len(coded) >= len(SEEDS) - 1  # the gauge may mislead about the width of the edits
    assert max(bits["literal"] for bits in coded) < 8 * 1000 * 16


def test_moved_parts_cost_no_literals_to_speak_of():
    rng = Random(3)
    old = rng.randbytes(SIZE)
    parts = [old[at : at + 100_001] for at in range(0, SIZE, 100_001)]
    assert worst(b"".join(rng.sample(parts, len(parts))), old) < 8000


@pytest.mark.parametrize("count", [2, 5, 50, 400])
def test_nor_do_moved_parts_of_all_lengths_in_a_large_file(count):
    rng = Random(count)
    old = rng.randbytes(12 * SIZE)
    cuts = [0, *sorted(rng.sample(range(len(old)), count)), len(old)]
    parts = [old[start:stop] for start, stop in pairwise(cuts)]
    assert worst(b"".join(rng.sample(parts, len(parts))), old, seeds=range(3)) < 9000 + 250 * count


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_what_shares_nothing_costs_a_hundredth_more_than_a_copy_at_most(rounds):
    rng = Random(4)
    assert worst(rng.randbytes(500_000), rng.randbytes(500_000), rounds, range(20)) < 505_000


def test_text_that_changed_everywhere_costs_no_more_than_gzip_and_rsyncs_sums():
    rng = Random(5)
    old = text(rng, SIZE // 2)
    new = old.replace(b"e", b"E")
    sums = 6 * len(old) ** 0.5
    assert worst(new, old) < len(zlib.compress(new)) + sums


@pytest.mark.parametrize("pattern", [b"\0", b"\xff", b"abc", Random(0).randbytes(5000)], ids=len)
def test_data_that_repeats_is_no_cliff(pattern):
    rng = Random(6)
    old = (pattern * (SIZE // len(pattern) + 1))[:SIZE]
    assert worst(scattered(rng, old, 50, lambda: 3, lambda: 9), old) < 12_000


def test_a_file_that_grew_costs_its_tail_and_a_gauge():
    rng = Random(7)
    old = rng.randbytes(SIZE)
    assert worst(old + rng.randbytes(1000), old) < 1000 + 1500


def test_each_round_pays():
    rng = Random(8)
    old = text(rng, SIZE)
    new = scattered(rng, old, 300, lambda: rng.randrange(20), lambda: rng.randrange(20))
    costs = [worst(new, old, rounds, range(3)) for rounds in (1, 2, 5, 40)]
    assert all(more < 0.95 * fewer for fewer, more in pairwise(costs)), costs


def test_one_price_that_is_too_high_does_not_hide_what_the_levels_above_it_gain(monkeypatch):
    rng = Random(8)
    old = text(rng, SIZE // 2)
    new = scattered(rng, old, 400, lambda: rng.randrange(99), lambda: rng.randrange(99))
    fair = worst(new, old, seeds=[1])

    def misled(*arguments):
        prices = literal_prices(*arguments)
        return prices._replace(lacking=[3 * prices.lacking[0], *prices.lacking[1:]])

    monkeypatch.setattr("vsync_cli.engine.one_round.ladder_giving.literal_prices", misled)
    assert worst(new, old, seeds=[1]) < 1.05 * fair


def test_a_ladder_that_runs_short_is_topped_up_by_later_rounds(monkeypatch):
    rng = Random(9)
    old = rng.randbytes(SIZE)
    new = scattered(rng, old, 200, lambda: 5, lambda: 7)
    monkeypatch.setattr("vsync_cli.codes.ladder.guessed_load", lambda blocks, _: blocks / 20)
    assert worst(new, old, 3) < worst(new, old, 1) / 2


def test_awkward_pairs_laid_end_to_end_come_out_right():
    rng = Random(10)
    for seed in range(40):
        files = [random_pair(rng) for _ in range(rng.randint(1, 6))]
        assert sync(files, rng.choice([1, 2, 3]), seed=seed, check_bits=32, ladder=True)[1], seed


@pytest.mark.parametrize(
    ("size", "round_trip", "is_climbed"),
    [(120_000, 0.1, True), (120_000, 0.002, False), (64_000_000, 0.1, False)],
)
def test_the_default_climbs_where_that_is_quicker_than_splitting(size, round_trip, is_climbed):
    prices = Prices.of_link(round_trip, 250e3, measured=True)
    choice = choose_gauge([Pair(size, 0, size)], "auto", prices, spares_flights=False)
    assert bool(choice) == is_climbed
