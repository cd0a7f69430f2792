from random import Random
from statistics import mean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded
from vsync_cli.codes import hamming


@seeded
@given(contents(), st.integers(0, 2**64 - 1), st.integers(0, 64))
def test_each_bit_is_the_parity_of_its_samples(symbols, seed, bits):
    numbers = twins.splitmix(seed)
    samples = [[symbols[next(numbers) % len(symbols)] for _ in range(25)] for _ in range(bits)]
    parities = (sum(map(int.bit_count, sample)) % 2 for sample in samples)
    assert hamming.sketch(symbols, seed, bits) == sum(bit << at for at, bit in enumerate(parities))


@pytest.mark.parametrize("share", [0, 0.005, 0.02])
def test_the_estimate_is_near_the_distance(share):
    rng = Random(1)
    new = bytes(rng.choices([0, 1], k=10_000))
    flipped = set(rng.sample(range(10_000), round(share * 10_000)))
    old = bytes(bit ^ (at in flipped) for at, bit in enumerate(new))
    sketches = ([hamming.sketch(bits, seed, 64) for bits in (new, old)] for seed in range(100))
    assert mean(hamming.distance(*both, 64) for both in sketches) == pytest.approx(share, rel=0.15)


@seeded
@given(st.lists(contents(), max_size=3), st.integers(0, 2**64 - 1), st.integers(0, 7))
def test_folded_sketches_are_their_twins_however_the_data_is_fed(sequences, seed, order):
    strata, step = hamming.Strata(order, (9, 2, 1), 5), 1 + seed % 300
    sketcher, sketches = hamming.Sketcher(strata, seed), []
    for data in sequences:
        chunks = [data[at : at + step] for at in range(0, len(data), step)]
        assert list(sketcher.passing(chunks[:-1])) == chunks[:-1]
        sketches.append(sketcher.finish(chunks[-1]))
    assert sketches == twins.fold_sketches(sequences, seed, *strata)


@pytest.mark.parametrize("wrong", [10, 300])
def test_the_folded_estimate_counts_equal_errors_at_equal_steps(wrong):
    old = Random(2).randbytes(1 << 18)
    new, strata = bytearray(old), hamming.Strata(12, (256, 64, 16, 4, 1), 128)
    for at in range(0, 512 * wrong, 512):
        new[at] ^= 128
    numbers, estimates = [1.1**power for power in range(90)], []
    for seed in range(8):
        sketches = (hamming.Sketcher(strata, seed).finish(bytes(each)) for each in (new, old))
        (scores,) = strata.log_likelihoods([strata.flips(*sketches)], numbers)
        estimates.append(numbers[scores.index(max(scores))])
    assert mean(estimates) == pytest.approx(wrong, rel=0.2)
