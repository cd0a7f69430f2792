"""A plan knows how long a view would be, whatever the file claims, and opens only what pays."""

import lzma
import struct
import zlib
from random import Random

import pytest

from tests.views.encoders import by_zlib
from tests.views.samples import (
    TODAY,
    Held,
    empty_image,
    medley,
    members,
    plan_of,
    prose,
    understated,
    view_of,
    zipped,
)
from vsync_cli.views._kernels import Inflater
from vsync_cli.views.codec import FIRST_TERMS, Level, Manner
from vsync_cli.views.deflate.methods import TOKENS, plain
from vsync_cli.views.plans import plan_basis
from vsync_cli.views.sources import NoView

TEXT = prose(1, 50_000)
ANY = 1 << 60


@pytest.mark.parametrize("seed", range(8))
def test_skimming_finds_the_segments_and_the_damage_that_inflating_does(seed):
    rng = Random(seed)
    sound = by_zlib(medley(seed, 9000), rng.randint(0, 9), rng.randint(1, 9), wrapped=False)
    for trial in range(30):
        stream = bytearray(sound)
        stream[rng.randrange(len(stream))] ^= trial
        inflater, skimmer, at, last = Inflater(700), Inflater(700, True), 0, False
        while not last:
            read = inflater.read(bytes(stream), at, not at)
            assert skimmer.read(bytes(stream), at, not at) == read
            at, last = (at + read[0], read[3]) if read else (at, True)


def test_a_skimmer_gives_no_bytes():
    skimmer = Inflater(700, True)
    assert skimmer.read(by_zlib(TEXT, wrapped=False), 0, True)
    for call in skimmer.plain, skimmer.pieces, skimmer.tokens, lambda: skimmer.corrections(6, 9):
        with pytest.raises(ValueError, match="skims"):
            call()


@pytest.mark.parametrize(
    "pack",
    [
        lambda: by_zlib(TEXT * 2),
        lambda: by_zlib(TEXT) + by_zlib(TEXT, 1) + by_zlib(b"") + bytes(999),
        lambda: by_zlib(TEXT * 2)[:-4] + struct.pack("<I", 9),
        lambda: zipped([TEXT, TEXT[:7000], TEXT], (6, None, 9)),
        lambda: understated(zipped([TEXT * 2])),
    ],
    ids=["gzip", "members", "false trailer", "zip", "false directory"],
)
def test_the_plans_size_is_that_of_the_view(pack):
    packed = pack()
    plan = plan_of(packed)
    assert plan.unpacked == 2 * len(TEXT)
    assert 0 < len(view_of(packed, plain(), is_basis=True)) - plan.size < 100
    assert basis_plan(packed, Manner(TOKENS), FIRST_TERMS).size <= len(view_of(packed, TOKENS))


def basis_plan(data, manner=None, terms=TODAY, most=ANY):
    return plan_basis(Held(data), members(data, terms), Level(terms), manner, most)


def test_only_the_members_asked_for_are_measured():
    packed = zipped([TEXT, TEXT[:7000]])
    assert plan_of(packed, {members(packed)[1].key}).unpacked == 7000


def test_a_cut_stream_is_a_basis_up_to_the_cut_and_has_no_view():
    packed = empty_image(3)[:-100]
    assert 0 < basis_plan(packed).unpacked <= len(zlib.decompressobj(31).decompress(packed))
    with pytest.raises(NoView):
        plan_of(packed)


def test_a_basis_may_be_no_longer_than_is_allowed():
    assert basis_plan(empty_image(2), most=9 << 20).unpacked == 8 << 20
    with pytest.raises(NoView, match="sooner"):
        basis_plan(empty_image(3), most=9 << 20)


def test_a_member_that_expands_too_much_is_left_packed_and_the_others_are_opened():
    assert plan_of(empty_image(60) + by_zlib(TEXT)).unpacked == len(TEXT)
    with pytest.raises(NoView):
        plan_of(empty_image(1024))  # whose size wraps in its trailer


def test_a_member_is_opened_only_where_the_link_is_slower_than_the_work():
    packed = by_zlib(TEXT) + lzma.compress(TEXT[::-1])
    counts = [len(plan_of(packed, terms=TODAY._replace(bandwidth=n)).members) for n in (1e4, 2e6)]
    assert counts == [2, 1]
    with pytest.raises(NoView):
        plan_of(packed, terms=TODAY._replace(bandwidth=1e8))
