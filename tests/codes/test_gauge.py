from random import Random
from statistics import fmean

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded
from vsync_cli.codes.gauge import Gauged, GaugeForm, ShortForm

FORM = GaugeForm(spans=2, rarity=5, strata=8, width=128, block_width=32)


@settings(seeded, max_examples=8)
@given(contents(longest=1200, symbols=(1, 2, 256)), st.integers(0, 2**64 - 1), st.integers(1, 999))
def test_sketches_are_their_twins_however_the_data_is_fed(data, seed, step):
    data += b"ab" * 1100 * (seed % 2)
    short = ShortForm(window=4 + seed % 13, rarity=2, strata=4, width=24)
    form = GaugeForm(spans=2, rarity=4, strata=3, width=16, block_width=8, short=short)
    gauged = Gauged((data[at : at + step] for at in range(0, len(data), step)), form, seed)
    assert [sketch[:2] for sketch in gauged.sketches] == [
        *(twins.gauge_sketch(data, seed, size, 4, False, 3, 16) for size in (32, 128)),
        *(twins.gauge_sketch(data, seed, size, 4, True, 3, 8) for size in (32, 128)),
        twins.gauge_sketch(data, seed, short.window, 2, False, 4, 24),
    ]


@pytest.mark.parametrize("edits", [20, 400])
def test_the_estimate_is_near_the_truth_and_its_bound_holds(edits):
    rng = Random(edits)
    old = rng.randbytes(400_000)
    step = len(old) // edits
    new = b"".join(old[at + 1 : at + step] for at in range(0, len(old), step))
    excesses = [
        Gauged([new], FORM, seed).excesses(Gauged([old], FORM, seed).sketches)[1]
        for seed in range(20)
    ]
    sampled = edits * 128 / 2**FORM.rarity
    assert fmean(each.bound() for each in excesses) == pytest.approx(sampled, rel=0.15)
    assert all(each.bound(4) > sampled for each in excesses)


def test_neither_a_move_nor_more_zeros_is_much_to_lack():
    old = Random(1).randbytes(100_000)
    new = old[60_000:] + bytes(50_000) + old[:60_000]
    shortest = Gauged([new], FORM, 1).excesses(Gauged([old], FORM, 1).sketches)[0]
    assert shortest.bound() < 12
