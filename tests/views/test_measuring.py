"""Skimming tells how long a view would be, whatever the archive claims."""

import struct
import zlib
from random import Random

import pytest

from tests.views.encoders import by_zlib
from tests.views.samples import Held, empty_image, medley, prose, understated, view_of, zipped
from vsync_cli.views._deflate import Inflater
from vsync_cli.views.archive import NoView
from vsync_cli.views.formats import look, members
from vsync_cli.views.measuring import measure
from vsync_cli.views.methods import TOKENS, plain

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
def test_the_measure_is_that_of_the_view(pack):
    packed = pack()
    measured = measure(Held(packed), None, ANY)
    assert (measured.unpacked, measured.is_sound) == (2 * len(TEXT), True)
    assert 0 < len(view_of(packed, plain(), basis=True)) - measured.least_size(plain()) < 100
    assert measured.least_size(TOKENS) <= len(view_of(packed, TOKENS))


def test_only_the_members_asked_for_are_measured():
    source = Held(zipped([TEXT, TEXT[:7000]]))
    assert measure(source, {members(source)[1].key}, ANY).unpacked == 7000


def test_a_cut_archive_is_measured_up_to_the_cut():
    packed = empty_image(3)[:-100]
    measured = measure(Held(packed), None, ANY)
    assert not measured.is_sound
    assert 0 < measured.unpacked <= len(zlib.decompressobj(31).decompress(packed))


def test_skimming_stops_at_the_size_that_is_allowed():
    segments = []
    with pytest.raises(NoView, match="expands too much"):
        measure(Held(empty_image(10)), None, 9 << 20, lambda: segments.append(1))
    assert len(segments) <= 2


def test_an_image_whose_size_wraps_in_its_trailer_is_past_the_limit():
    source = Held(empty_image(1024))
    assert look(source).unpacked < 32 << 20
    with pytest.raises(NoView, match="expands too much"):
        measure(source, None, ANY)
