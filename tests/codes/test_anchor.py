from array import array
from itertools import groupby
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded, strings, tape_of
from vsync_cli.codes import anchor

SEED = 0x9E3779B97F4A7C15
forms = st.builds(anchor.form, st.just(SEED), st.integers(1, 40), st.integers(1, 56), st.just(8))
long_forms = st.builds(
    anchor.form, st.just(SEED), st.integers(1, 70), st.integers(24, 56), st.just(8)
)


def nearest(data, form, sought, near, places):
    found = [at for at in places if twins.anchor(data, form, at) == sought]
    return min(found, key=lambda at: (abs(at - near), -at), default=None)


def test_an_anchor_as_long_as_its_bits_is_those_bits():
    assert array("Q", tape_of(b"\1\0\1\1\0").anchors(anchor.form(SEED, 4, 4, 1), 0, 2, 1)) == array(
        "Q", [0b1011, 0b0110]
    )


def test_the_nearest_match_is_found_in_every_short_string():
    form = anchor.form(SEED, 2, 2, 1)
    for data in strings(b"\0\1", 6):
        tape = tape_of(data)
        for sought in range(4):
            for near in range(len(data) + 1):
                expected = nearest(data, form, sought, near, range(near - 3, near + 4))
                assert tape.nearest(form, sought, near, 3) == expected


@seeded
@given(contents(longest=300), forms, st.integers(0, 300), st.integers(0, 300), st.integers(0, 150))
def test_the_nearest_match_within_the_radius_is_found(data, form, at, near, radius):
    tape, sought = tape_of(data), twins.anchor(data, form, at)
    assert array("Q", tape.anchors(form, at, at + 1, 1))[0] == sought
    expected = nearest(data, form, sought, near, range(near - radius, near + radius + 1))
    assert tape.nearest(form, sought, near, radius) == expected


@seeded
@given(contents(longest=200), long_forms, st.lists(st.integers(0, 250), min_size=1, max_size=5))
def test_a_search_finds_each_anchor_as_near_as_it_lies(data, form, places):
    sought = {twins.anchor(data, form, at): 250 - at for at in places}
    found = anchor.search(tape_of(data), form, list(sought.items()))
    spans = [twins.padded(data, at, at + form.span) for at in range(len(data))]
    run_starts = [at for at in range(len(data)) if not at or spans[at] != spans[at - 1]]
    for value, near in sought.items():
        expected = nearest(data, form, value, near, run_starts)
        assert (value in found) == (expected is not None)
        assert expected is None or abs(found[value] - near) == abs(expected - near)


def test_searches_cross_the_seams_between_their_stretches():
    data, form = Random(3).randbytes(200_000), anchor.form(SEED, 64, 40, 8)
    tape = tape_of(data, page=1 << 16)
    places = [seam + step for seam in range(1 << 14, 190_000, 1 << 14) for step in (-63, -1, 0, 1)]
    expected = {twins.anchor(data, form, at): at for at in [0, *places, len(data) - 1]}
    assert anchor.search(tape, form, [(value, 0) for value in expected]) == expected
    assert all(tape.nearest(form, value, 100_000, 100_000) == at for value, at in expected.items())


def test_an_anchor_that_seeks_moves_on_to_where_the_symbols_vary():
    data, form = bytes(250) + Random(4).randbytes(50) + bytes(300), anchor.form(SEED, 24, 20, 8)
    moved, stayed = array("Q", tape_of(data).anchors(form, 0, 600, 300, 32, 16))
    assert divmod(moved, 16) == (twins.anchor(data, form, 256), 8)
    assert divmod(stayed, 16) == (twins.anchor(data, form, 300), 0)


@seeded
@given(contents())
def test_liveliness_is_the_share_of_symbols_that_start_a_run(data):
    assert anchor.liveliness(data) == len(list(groupby(data))) / len(data)


def test_a_thinned_search_finds_some_anchor_of_every_long_block():
    data, form, step = Random(5).randbytes(400_000), anchor.form(SEED, 24, 40, 8), 10_000
    tape = tape_of(data, page=1 << 16)
    for start in 0, 12_345, 333_333:
        block = {twins.anchor(data, form, start + n * step): start + n * step for n in range(4)}
        found = anchor.search(tape, form, [(value, 0) for value in block], step, 4)
        assert set() < found.items() < block.items()
