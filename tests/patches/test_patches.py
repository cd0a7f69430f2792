from array import array
from random import Random

import pytest

from tests.patches import twins
from tests.patches.fuzz_patches import patch_of, random_pair, trial
from tests.scenarios.trees import noise
from vsync_cli.engine.interface import InMemory
from vsync_cli.errors import ProtocolError
from vsync_cli.patches._aligner import Aligner, pack_numbers, unpack_numbers
from vsync_cli.patches.making import make_patch
from vsync_cli.patches.parts import Part, write_part
from vsync_cli.protocol.messages.patches import patched


def cost(old, new):
    patch = patch_of(old, new)
    assert patched(iter(patch), old, len(new)) == new
    return sum(len(stream) for streams in patch for stream in streams)


@pytest.mark.parametrize("seed", range(40))
def test_the_aligner_agrees_with_its_twin(seed):
    rng = Random(seed)
    old, new = random_pair(rng, rng.choice([300, 12_000]))
    fast, slow, step = (
        Aligner(InMemory(old).read, len(old)),
        twins.Aligner(old),
        rng.randint(1, 9000),
    )
    for start in range(0, len(new), step):
        found, places, differences = fast.align(new[start : start + step], start)
        numbers = iter(array("q", found))
        ours = list(zip(numbers, numbers, numbers, strict=True)), [*array("q", places)], differences
        assert ours == slow.align(new, start, min(start + step, len(new)))


def test_numbers_go_in_groups_of_seven_bits():
    numbers = array("q", [0, 127, 128, 2**63 - 1]).tobytes()
    assert pack_numbers(numbers) == b"\0\x7f\x80\1" + b"\xff" * 8 + b"\x7f"
    assert unpack_numbers(pack_numbers(numbers)) == numbers
    for bad in b"\x80", b"\xff" * 9 + b"\1":
        with pytest.raises(ValueError, match="needs"):
            unpack_numbers(bad)


def test_a_wrong_byte_a_slip_and_a_move_each_cost_a_few_bytes():
    old = noise(1 << 20)
    blocks = [old[at : at + 10_007] for at in range(0, len(old), 10_007)]
    assert cost(old, b"".join(b"!" + block[1:] for block in blocks)) < 3 * len(blocks)
    assert cost(old, b"!".join(blocks)) < 4 * len(blocks)
    assert cost(old, b"".join(Random(1).sample(blocks, len(blocks)))) < 7 * len(blocks)


def test_a_column_of_numbers_that_all_changed_costs_what_it_would_alone():
    def column(seed):
        return b"".join(b"170000%02d\n" % n for n in Random(seed).choices([7, 31, 58, 94], k=9000))

    old = b"".join(b"170000%02d\n" % n for n in Random(1).choices(range(100), k=9000))
    assert cost(old, column(2)) < 1.1 * cost(b"", column(2))


def test_unrelated_contents_cost_hardly_more_than_their_size_and_come_in_small_parts():
    old, new = noise(1 << 20), noise(1 << 20, 1)
    assert cost(old, new) < len(new) + 100
    assert max(sum(map(len, streams)) for streams in patch_of(old, new)) < 300_000


def test_a_move_is_found_in_old_contents_that_outgrow_the_cache():
    class Striped:
        size, stripe = 80 << 20, noise(1 << 16)

        def read(self, start, stop):
            blocks = range(start >> 16, (stop - 1 >> 16) + 1)
            data = b"".join(noise(4096, n) + self.stripe[4096:] for n in blocks)
            return data[start % 65536 :][: stop - start]

    new = Striped().read(70 << 20, 71 << 20) + Striped().read(5, 1 << 20)
    parts = [part for part, _ in make_patch(Striped(), InMemory(new))]
    assert sum(part.literal_size + len(part.places) for part in parts) == 0


def test_an_error_in_reading_the_old_contents_is_raised():
    with pytest.raises(ZeroDivisionError):
        Aligner(lambda start, stop: 1 / 0, 100)


@pytest.mark.parametrize(
    "part",
    [
        Part(0, 10, [(0, 10, 1)], array("q"), b""),
        Part(0, 10, [(0, 10, -1)], array("q"), b""),
        Part(0, 10, [(0, 10, 0)], array("q", [10]), b"x"),
        Part(0, 10, [(0, 10, 0)], array("q", [1]), b""),
        Part(0, 11, [(0, 10, 0)], array("q"), b""),
        Part(0, 0, [], array("q"), b""),
    ],
)
def test_a_part_that_reaches_outside_the_contents_is_refused(part):
    with pytest.raises(ProtocolError, match="patch is damaged"):
        patched(iter([[*write_part(part, 1), b""]] * 2), bytes(10), 10)


def test_damaged_patches_are_refused_or_give_the_stated_size():
    assert sum(map(trial, range(40))) > 300
