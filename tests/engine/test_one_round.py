"""The ladder in whole conversations. Each cost is judged by its worst seed."""

import zlib
from itertools import pairwise
from random import Random

import pytest

from tests.engine.pairs import random_pair, sync, text
from vsync_cli.engine.planners.literal_prices import literal_prices

SEEDS = range(6)
SIZE = 2_000_000


def scattered(rng, data, count, removed, added):
    data = bytearray(data)
    for place in sorted(rng.sample(range(len(data)), count), reverse=True):
        data[place : place + removed()] = rng.randbytes(added())
    return bytes(data)


def worst(new, old, rounds=1, seeds=SEEDS):
    """The gauge is seeded by the size, so each seed has a size of its own."""
    pairs = {seed: (bytes(seed) + new, bytes(seed) + old) for seed in seeds}
    results = [sync([pair], rounds, seed=seed, ladder=True) for seed, pair in pairs.items()]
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
    new = scattered(rng, old, 1000, lambda: removed, lambda: added)
    outcome, is_right = sync([(new, old)], 1, ladder=True)
    assert is_right
    assert outcome.bits["vt"]
    assert outcome.bits["reed_solomon"]
    assert outcome.bits["literal"] < 8 * 1000 * 16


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


def test_more_rounds_cost_no_more():
    rng = Random(8)
    old = text(rng, SIZE)
    new = scattered(rng, old, 300, lambda: rng.randrange(9), lambda: rng.randrange(9))
    one, two, three, many = (worst(new, old, rounds, [1]) for rounds in (1, 2, 3, 40))
    assert many < three <= two + 10 <= one + 20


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
    monkeypatch.setattr("vsync_cli.engine.planners.ladder_choice.OVERLOOKED", 0.1)
    assert worst(new, old, 3) < worst(new, old, 1) / 2


def test_awkward_pairs_laid_end_to_end_come_out_right():
    rng = Random(10)
    for seed in range(40):
        files = [random_pair(rng) for _ in range(rng.randint(1, 6))]
        assert sync(files, rng.choice([1, 2]), seed=seed, check_bits=32, ladder=True)[1], seed
