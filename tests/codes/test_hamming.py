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
