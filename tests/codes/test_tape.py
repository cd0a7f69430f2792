from array import array
from functools import reduce
from operator import xor
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.codes import twins
from tests.codes.twins import contents, seeded, tape_of
from vsync_cli.codes import _kernels
from vsync_cli.codes.tape import GRAIN, PAGE, grain_summer, open_tape


def test_every_range_of_a_small_tape_reads_and_checks_as_defined():
    data = Random(1).randbytes(11)
    tape = tape_of(data, page=4)
    for start in range(-3, 15):
        for stop in range(start, 15):
            symbols = twins.padded(data, start, stop)
            assert tape.read(start, stop) == symbols
            assert tape.check(5, 5 + stop - start, start - 5) == twins.check(symbols, 5)


@seeded
@given(contents(longest=1500), st.integers(0, 3), st.sampled_from([7, 64, 300, 4096]), st.data())
def test_a_check_is_the_hash_of_what_lies_at_the_offset(data, seed, page, draw):
    start = draw.draw(st.integers(0, 2000))
    stop, offset = start + draw.draw(st.integers(0, 1500)), draw.draw(st.integers(-2000, 200))
    symbols, tape = twins.padded(data, start + offset, stop + offset), tape_of(data, seed, page)
    expected = twins.check(symbols, start, seed)
    assert tape.check(start, stop, offset) == tape.check_of(symbols, start) == expected


@seeded
@given(contents(), st.integers(1, 300))
def test_the_checks_of_parts_add_up_to_that_of_the_piece(data, step):
    tape = tape_of(data)
    assert reduce(xor, array("Q", tape.checks(0, len(data), step))) == tape.check(0, len(data), 0)


def test_a_far_place_shifts_a_check_as_many_near_ones_do():
    (modulus, _), tape, far = twins.field(1), tape_of(b""), 2**41
    power = 256
    for _ in range(41):
        power = twins.times(power, power, modulus)
    assert tape.check_of(b"abc", far + 3) == twins.times(twins.check(b"abc", 3), power, modulus)


def test_a_peek_reads_no_more_than_it_must():
    data, reads = Random(2).randbytes(2 * PAGE), []
    tape = open_tape(
        lambda start, stop: reads.append(stop - start) or data[start:stop], 2 * PAGE, 1
    )
    assert tape.peek(5, 9) == tape.read(5, 9) == tape.peek(5, 9) == data[5:9]
    assert reads == [4, PAGE]


def test_a_long_tape_is_read_once_however_often_it_is_checked():
    size, reads = 3000 * PAGE, []
    tape = open_tape(lambda start, stop: reads.append(stop - start) or bytes(stop - start), size, 1)
    for parts in 1, 2, 3, 5, 7:
        tape.checks(0, size, size // parts + 1)
    assert sum(reads) < 1.05 * size


@pytest.mark.parametrize(
    ("read", "error"), [(lambda *_: 1 / 0, ZeroDivisionError), (lambda *_: b"short", ValueError)]
)
def test_a_read_that_fails_is_raised_and_not_remembered(read, error):
    reads = [read, lambda start, stop: bytes([7]) * (stop - start)]
    tape = _kernels.Tape(lambda start, stop: reads.pop(0)(start, stop), 64, 1, 64)
    with pytest.raises(error):
        tape.check(0, 64, 0)
    assert tape.check(0, 64, 0) == twins.check(bytes([7]) * 64, 0)


def test_pages_that_share_a_slot_are_never_mistaken_for_one_another():
    rng, period = Random(3), 1_000_003
    noise = rng.randbytes(period) * 2

    def symbols(start, stop):
        return noise[start % period : start % period + stop - start]

    tape = open_tape(symbols, 3000 * PAGE, 1)  # three times its cache
    for _ in range(2000):
        start = rng.choice([0, 1024, 1025, 2050]) * PAGE + rng.randrange(0, 2 * PAGE, 512)
        stop = start + rng.choice([1, 512, 30_000, PAGE, PAGE + 1])
        expected = symbols(start, stop)
        if rng.random() < 0.5:
            assert rng.choice([tape.read, tape.peek])(start, stop) == expected
        else:
            assert tape.check(start, stop, 0) == tape.check_of(expected, start)


def test_indexes_and_longer_fills_change_no_check():
    for seed in range(200):
        rng, data = Random(seed), Random(seed).randbytes(700)
        paging = rng.choice([1, 7, 64]), rng.choice([0, 30, 500])
        tape = _kernels.Tape(lambda start, stop, data=data: data[start:stop], len(data), 1, *paging)
        edges = sorted(rng.sample(range(len(data)), 6))
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if sums := tape.grain_sums(data[start:stop], grain := rng.choice([1, 5, 32])):
                tape.index(start, grain, sums)
        for _ in range(10):
            start, size = rng.randrange(-20, 700), rng.randrange(400)
            symbols = twins.padded(data, start, start + size)
            assert tape.check(9, 9 + size, start - 9) == twins.check(symbols, 9)
            assert tape.read(start, start + size) == symbols


def test_an_index_serves_every_key_of_its_modulus_without_a_read():
    data = Random(3).randbytes(8 * GRAIN)
    sums, checks = grain_summer(5)(memoryview(data), GRAIN), set()
    for seed in 2, 4, 6:
        tape = open_tape(lambda *_: pytest.fail("it read"), len(data), seed, 5)
        tape.index(0, GRAIN, sums)
        checks.add(check := tape.check(GRAIN, 7 * GRAIN, 0))
        assert check == tape.check_of(data[GRAIN : 7 * GRAIN], GRAIN)
    assert len(checks) == 3


def counted_tape(size, **settings):
    reads = []

    def read(start, stop):
        reads.append(stop - start)
        return bytes(stop - start)

    return open_tape(read, size, 1, **settings), reads


def test_two_walks_that_take_turns_are_each_read_in_long_steps():
    tape, reads = counted_tape(size := 32 << 20)
    for at in (places := range(0, size // 2, 5000)):
        for start in at, at + size // 2:
            tape.read(start, start + 64)
    assert len(reads) < len(places) / 4


def test_scattered_reads_take_little_more_than_they_need():
    tape, reads = counted_tape(size := 32 << 20)
    tape.checks(0, size, 4096)
    reads.clear()
    for start in Random(1).sample(range(0, size, 4096), 1000):
        tape.read(start, start + 64)
    assert sum(reads) < 1000 * 12_000


@pytest.mark.parametrize(("is_slow", "passes"), [(True, 1), (False, 2)])
def test_only_what_is_slow_to_read_is_held_whole(is_slow, passes):
    tape, reads = counted_tape(size := 16 << 20, is_slow=is_slow)
    for _ in range(2):
        tape.checks(0, size, 1000)
    assert round(sum(reads) / size) == passes
