from array import array
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded, tape_of
from vsync_cli.codes import ladder
from vsync_cli.codes._kernels import Descent
from vsync_cli.codes.ladder import Shape


def shape_for(size, highest, lowest, cells, *, seed=1, coded=False):
    plain = (ladder.blocks(size, level) for level in range(highest, lowest - coded, -1))
    counts = ladder.blocks(size, highest), *(min(cells, count) for count in plain)
    return Shape(seed, size, highest, lowest, counts)


def descend(new, old, shape, mixed=()):
    """The descent at its lowest level, and how many values its rungs failed to give."""
    guide = array("q", [0, 0, len(old) - len(new)]).tobytes()
    cells = ladder.cells(tape_of(new), shape, mixed)
    descent = Descent(tape_of(old), shape.for_kernel(mixed), cells, guide)
    unknown = 0
    for level in range(shape.highest, shape.lowest - 1, -1):
        descent.match(48, 1 << 30)
        descent.search(True)
        unknown += descent.halve(len(new)) if level > shape.lowest else 0
    return descent, unknown


def edited(seed, edits):
    rng = Random(seed)
    old = rng.randbytes(1 << 16)
    new = bytearray(old[40_000:] + old[:40_000])
    for place in rng.sample(range(60_000), edits):
        new[place : place + rng.randrange(50)] = rng.randbytes(rng.randrange(50))
    return bytes(new[: len(new) // 32 * 32]), old


@seeded
@given(contents(longest=3000), st.integers(0, 3), st.integers(0, 4), st.integers(4, 30))
def test_cells_are_their_twins(data, lowest, levels, cells):
    shape = shape_for(len(data), lowest + levels, lowest, cells, seed=cells, coded=cells % 2)
    for mixed in (), [64 - cells] * (levels + 1):
        made = array("Q", ladder.cells(tape_of(data), shape, mixed))
        assert list(made) == twins.ladder_cells(data, shape, mixed)


@pytest.mark.parametrize(("highest", "lowest", "cells"), [(1, 0, 1100), (14, 11, 4), (14, 13, 4)])
def test_so_are_those_of_wide_rungs_and_long_blocks(highest, lowest, cells):
    data = Random(1).randbytes(80_000 if cells > 4 else 280_000)
    shape = shape_for(len(data), highest, lowest, cells)
    assert list(array("Q", ladder.cells(tape_of(data), shape))) == twins.ladder_cells(data, shape)


@pytest.mark.parametrize("seed", range(5))
def test_a_descent_leaves_open_just_what_the_old_sequence_lacks(seed):
    new, old = edited(seed, 20)
    descent, unknown = descend(new, old, shape_for(len(new), 9, 0, 90, seed=seed))
    assert not unknown
    assert list(array("q", descent.blocks())[::3]) == twins.lacking_blocks(new, old, 32)


@pytest.mark.parametrize("record", [Random(1).randbytes(64 * 600), bytes(range(64))], ids=len)
def test_guesses_let_a_rung_have_fewer_cells_than_open_blocks(record):
    """Even like edits to like blocks do not cancel in a cell."""
    rng, old = Random(2), (record * 600)[: 64 * 600]
    new = bytearray(old)
    for block in range(0, 600, 2):
        new[64 * block + rng.choice([5, 40])] ^= 128
    new, shape = bytes(new), shape_for(len(old), 1, 0, 150)
    assert descend(new, old, shape)[1] > 250
    descent, unknown = descend(new, old, shape, [48, 48])
    assert not unknown
    assert list(array("q", descent.blocks())[::3]) == twins.lacking_blocks(new, old, 32)


def test_a_descent_stays_on_its_level_if_too_many_halves_are_unknown():
    new, old = edited(1, 60)
    shape, guide = shape_for(len(new), 4, 3, 8), array("q", [0, 0, 0]).tobytes()
    descent = Descent(tape_of(old), shape.for_kernel(), ladder.cells(tape_of(new), shape), guide)
    before = descent.blocks(), descent.hashes()
    assert descent.halve(5) > 5
    assert (descent.blocks(), descent.hashes()) == before


def test_rungs_that_run_short_lose_bytes_and_match_nothing_wrongly():
    new, old = edited(1, 60)
    descent, unknown = descend(new, old, shape_for(len(new), 9, 0, 40))
    assert unknown
    assert set(array("q", descent.blocks())[::3]) > set(twins.lacking_blocks(new, old, 32))
    matches = array("q", descent.matches())
    assert matches
    for start, stop, offset in zip(matches[::3], matches[1::3], matches[2::3], strict=True):
        assert new[start:stop] == old[start + offset : stop + offset]


@seeded
@given(contents(32, 256), st.integers(0, 255), st.integers(0, 255), st.sampled_from("+-="))
def test_a_blocks_codes_mend_a_slip_or_a_wrong_byte(block, place, byte, edit):
    place %= len(block)
    instead = {"+": bytes([byte, block[place]]), "-": b"", "=": bytes([block[place] ^ (byte or 1)])}
    had = block[:place] + instead[edit] + block[place + 1 :]
    assert ladder.mend(had, len(block), twins.block_codes(block))[1] == block
