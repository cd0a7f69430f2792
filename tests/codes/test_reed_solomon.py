from itertools import combinations
from random import Random

import pytest
import reedsolo
from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded
from vsync_cli.codes import reed_solomon as rs


def errors_between(new, old, count):
    return rs.errors(rs.difference(old, 0, rs.syndromes(new, 0, count), count), len(old))


def spoiled(block, count, rng):
    words = sorted(rng.sample(range(len(block) // 2), count))
    errors = [(word, rng.randrange(1, 2**16)) for word in words]
    return rs.corrected(block, errors), errors


@seeded
@given(contents(0), st.integers(0, 2040), st.integers(0, 3))
def test_syndromes_are_as_defined(block, first, count):
    assert rs.syndromes(block, first, first + count) == twins.syndromes(block, first, first + count)


def test_syndromes_agree_with_an_independent_library():
    block = Random(1).randbytes(600)
    reedsolo.init_tables(0x1100B, 2, 16)
    highest_first = [int.from_bytes(block[at : at + 2], "little") for at in range(598, -1, -2)]
    assert rs.syndromes(block, 0, 10) == list(reedsolo.rs_calc_syndromes(highest_first, 10)[1:])


def test_every_pattern_of_up_to_three_errors_in_a_small_block_is_found():
    block = Random(2).randbytes(16)
    for count in range(4):
        for words in combinations(range(8), count):
            for flips in 1, 0x100, 0xFFFF:
                errors = [(word, flips) for word in words]
                assert errors_between(block, rs.corrected(block, errors), 6) == errors


@seeded
@given(contents(100, 3000), st.integers(0, 40), st.integers(0, 3), st.randoms())
def test_two_syndromes_for_each_error_are_enough(block, count, spare, rng):
    old, errors = spoiled(block, count, rng)
    assert errors_between(block, old, 2 * count + spare) == errors


@pytest.mark.parametrize("size", [2 * rs.MAX_WORDS - 1, 2 * rs.MAX_WORDS])
def test_errors_at_both_ends_of_the_longest_block_are_found(size):
    block, errors = Random(3).randbytes(size), [(0, 7), (40_000, 0xABCD), (rs.MAX_WORDS - 1, 9)]
    assert errors_between(block, rs.corrected(block, errors), 6) == errors


def test_instalments_add_up_and_too_few_are_refused():
    block = Random(4).randbytes(2000)
    old, errors = spoiled(block, 10, Random(5))
    known, results = [], []
    for first, stop in (0, 8), (8, 19), (19, 20):
        known += rs.difference(old, first, rs.syndromes(block, first, stop), stop)
        results.append(rs.errors(known, len(old)))
    assert results == [None, None, errors]
