"""Every view repacks exactly, changes little under edits, and what has no view says so."""

import gzip
import struct
import subprocess
import sys
import zipfile
import zlib
from random import Random

import pytest

from tests.views.encoders import ENCODERS, REAL_ZLIB, by_zlib
from tests.views.samples import (
    Held,
    medley,
    prose,
    recipe_size,
    round_trip,
    segments,
    view_of,
    zipped,
)
from vsync_cli.views import archive, gzip_file, zip_file
from vsync_cli.views.archive import CHUNK, NoView
from vsync_cli.views.choosing import choose
from vsync_cli.views.formats import look, members
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.repacking import repack
from vsync_cli.views.unpacking import unpack

TEXT = prose(1, 300_000)
SHORT = [prose(seed, 3000) for seed in range(4)]
real_zlib = pytest.mark.skipif(not REAL_ZLIB, reason="this Python's zlib is zlib-ng")


@pytest.mark.parametrize("encoder", ENCODERS, ids=lambda encoder: encoder.name)
def test_real_encoders_round_trip_and_zlibs_family_has_small_recipes(encoder):
    if not encoder.present():
        pytest.skip(f"{encoder.needs} is not installed")
    slow = encoder.name in ("Java", "Go", "Node", "zopfli")
    for level in encoder.levels[:1] if slow else encoder.levels:
        packed = encoder.pack(TEXT, level)
        choice = choose(Held(packed))
        round_trip(packed, TOKENS)
        view = round_trip(packed, choice.closest)
        assert TEXT in view
        assert choice.method != TOKENS or not encoder.family
        assert choice.method == TOKENS or recipe_size(view) < len(packed) / 20
        assert not encoder.family or recipe_size(view) < len(packed) / 200


def test_tokens_are_chosen_where_no_method_predicts():
    assert choose(Held(by_zlib(TEXT, strategy=zlib.Z_RLE))).method == TOKENS


@real_zlib
def test_a_basis_is_the_view_of_a_file_that_needs_no_corrections():
    for packed in by_zlib(TEXT), zipped(SHORT):
        assert view_of(packed, plain(), basis=True) == round_trip(packed, plain())


@real_zlib
def test_each_member_and_segment_finds_its_own_level():
    packed = zipped([TEXT, TEXT[::-1], TEXT[9:]], levels=(1, 9, 4))
    assert recipe_size(round_trip(packed, plain(6))) < 100
    packed = by_zlib(Random(1).randbytes(200_000) + TEXT, 9)
    view = round_trip(packed, plain(4), goal=100_000)
    assert not any(corrections for _, _, corrections, _ in segments(view))
    assert [method for method, *_ in segments(view)] == [plain(4), plain(9), 0, 0]


def test_a_gzip_file_may_have_any_header_several_members_and_bytes_after():
    fields = b"\3\0abc" + b"name\0" + b"comment\0" + b"cc"
    first = b"\x1f\x8b\x08\x1e" + bytes(6) + fields + by_zlib(SHORT[0])[10:]
    for rest in b"", bytes(500), b"\x1f\x8b", by_zlib(SHORT[3])[:-30]:
        view = round_trip(first + by_zlib(b"") + by_zlib(SHORT[1], 1) + rest, plain())
        assert SHORT[0] in view and SHORT[1] in view


@pytest.mark.parametrize("prefix", [b"", b"#!/bin/sh\n" * 9])
@pytest.mark.parametrize("descriptors", [False, True])
@pytest.mark.parametrize("zip64", [False, True])
def test_a_zip_may_have_a_prefix_descriptors_zip64_and_stored_members(
    prefix, descriptors, zip64, monkeypatch
):
    if zip64:
        monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 10)
    packed = prefix + zipped([*SHORT, b""], (6, None, 9), descriptors, zip64, b"note" * 300)
    assert (b"PK\6\6" in packed) == zip64
    assert [member.unpacked for member in members(Held(packed))] == [3000] * 3
    view = round_trip(packed, plain())
    assert all(text in view for text in SHORT)
    assert look(Held(packed)).unpacked == pytest.approx(len(view), rel=0.02)
    round_trip(packed, TOKENS)


def test_only_the_members_asked_for_are_opened():
    old, new = zipped(SHORT[:3]), zipped([SHORT[2], SHORT[3], SHORT[0]])
    differing = {m.key for m in members(Held(new))} - {m.key for m in members(Held(old))}
    view = round_trip(new, choose(Held(new), differing).closest, differing)
    assert [text in view for text in SHORT] == [False, False, False, True]
    for packed in new, by_zlib(SHORT[0]):
        assert SHORT[0] not in round_trip(packed, choose(Held(packed), ()).method, ())


def test_a_member_that_grows_leaves_the_rest_of_the_directory_alone():
    old, new = (view_of(zipped([first, *SHORT]), plain()) for first in (b"a", TEXT[:999]))
    rest = 4 * (46 + len("member1"))
    assert old[-22 - rest : -22] == new[-22 - rest : -22]


def test_a_directory_longer_than_a_chunk_comes_back():
    packed = zipped([b"a"] * 20_000, (None,))
    assert members(Held(packed)) == []
    round_trip(packed, plain())


def test_damaged_and_encrypted_members_stay_as_they_are():
    packed = bytearray(zipped(SHORT[:3]))
    packed[30 + len("member0")] |= 6  # block type 3
    packed[packed.rindex(b"PK\1\2") + 8] |= 1
    view = round_trip(bytes(packed), plain())
    assert [text in view for text in SHORT[:3]] == [False, True, False]


def overlapping():
    packed = bytearray(zipped(SHORT))
    struct.pack_into("<I", packed, packed.rindex(b"PK\1\2") + 42, 0)
    return bytes(packed)


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"",
        lambda: TEXT,
        lambda: by_zlib(TEXT)[:5000],
        lambda: by_zlib(TEXT)[:10] + b"\7" * 99,
        lambda: zipped(SHORT)[:-1],
        lambda: zipped([]),
        lambda: zipped(SHORT) + bytes(1024),
        overlapping,
    ],
)
def test_what_is_cut_damaged_or_no_archive_has_no_view(make):
    with pytest.raises(NoView):
        view_of(make(), plain())
    with pytest.raises(NoView):
        choose(Held(make()))


def test_damage_in_a_later_segment_and_an_unknown_method_void_the_view():
    with pytest.raises(NoView):
        view_of(by_zlib(TEXT)[:-999], plain(), goal=1000)
    with pytest.raises(NoView):
        view_of(by_zlib(TEXT), 15)


def test_a_file_past_a_limit_has_no_view(monkeypatch):
    monkeypatch.setattr(archive, "ANY_EXPANSION", 1000)
    monkeypatch.setattr(zip_file, "MOST_MEMBERS", 3)
    monkeypatch.setattr(gzip_file, "MOST_STREAMS", 3)
    bomb = by_zlib(bytes(2_000_000))
    assert not any(map(look, map(Held, [bomb, zipped([bytes(2_000_000)]), zipped(SHORT)])))
    for packed in bomb + by_zlib(b"a"), by_zlib(b"a") * 4:
        with pytest.raises(NoView):
            view_of(packed, plain(), basis=True)
    round_trip(by_zlib(b"a") * 3, plain())


def test_an_archive_within_an_archive_is_not_opened():
    inner = by_zlib(SHORT[0])
    assert inner in round_trip(by_zlib(inner), plain())


def test_a_look_reads_little_and_loads_no_kernels():
    for packed in gzip.compress(TEXT), zipped([TEXT]):
        source = Held(packed)
        assert look(source).unpacked == pytest.approx(len(TEXT), rel=0.01)
        assert source.bytes_read < 1000
    code = "import sys, vsync_cli.views.formats; sys.exit('._deflate' in str(sys.modules))"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_large_files_go_both_ways_in_chunks():
    packed = by_zlib(Random(1).randbytes(3_500_000) + bytes(7_000_000) + TEXT, 1)
    for method in TOKENS, plain(1):
        view = list(unpack(Held(packed), method))
        again = list(repack(view, len(packed)))
        assert b"".join(again) == packed
        assert max(map(len, view + again)) <= CHUNK


@pytest.mark.parametrize("seed", range(6))
def test_a_damaged_archive_round_trips_or_has_no_view(seed):
    rng = Random(seed)
    parts = [medley(rng.random(), 2000) for _ in range(2)]
    sound = zipped(parts) if seed % 2 else b"".join(map(by_zlib, parts))
    for _ in range(100):
        packed = bytearray(sound)
        packed[rng.randrange(len(packed))] ^= 1 << rng.randrange(8)
        try:
            round_trip(bytes(packed), rng.choice([TOKENS, plain(rng.randint(1, 9))]), goal=900)
        except NoView:
            continue
