"""Every view repacks exactly, changes little under edits, and what has no view says so."""

import struct
import zipfile
import zlib
from random import Random

import pytest

from tests.views.encoders import ENCODERS, REAL_ZLIB, by_zlib
from tests.views.samples import (
    FLAT,
    chunks_of,
    medley,
    members,
    opened,
    plan_of,
    prose,
    recipe_size,
    round_trip,
    segments,
    view_of,
    zipped,
)
from vsync_cli.views import finding, sources
from vsync_cli.views.codec import FIRST_TERMS
from vsync_cli.views.codecs import gzip_file, zip_file
from vsync_cli.views.deflate.methods import TOKENS, plain
from vsync_cli.views.repacking import repack
from vsync_cli.views.sources import CHUNK, NoView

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
        is_plain = plan_of(packed).manner.is_plain
        round_trip(packed, TOKENS)
        view = round_trip(packed, None if is_plain else plain())
        assert TEXT in view
        assert is_plain or not encoder.family
        assert not is_plain or recipe_size(view) < len(packed) / 20
        assert not encoder.family or recipe_size(view) < len(packed) / 200


def test_tokens_are_chosen_where_no_method_predicts():
    assert plan_of(by_zlib(TEXT, strategy=zlib.Z_RLE)).manner.method == TOKENS


@real_zlib
def test_a_basis_is_the_view_of_a_file_that_needs_no_corrections():
    for packed in by_zlib(TEXT), zipped(SHORT):
        assert view_of(packed, plain(), is_basis=True) == round_trip(packed, plain())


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
    assert [member.unpacked for member in members(packed)] == [3000] * 3
    view = round_trip(packed, plain())
    assert all(text in view for text in SHORT)
    round_trip(packed, TOKENS)


def test_only_the_members_asked_for_are_opened():
    old, new = zipped(SHORT[:3]), zipped([SHORT[2], SHORT[3], SHORT[0]])
    differing = {m.key for m in members(new)} - {m.key for m in members(old)}
    view = round_trip(new, keys=differing)
    assert [text in view for text in SHORT] == [False, False, False, True]
    for packed in new, by_zlib(SHORT[0]):
        with pytest.raises(NoView):
            view_of(packed, keys=())


def test_a_member_that_grows_leaves_the_rest_of_the_directory_alone():
    old, new = (view_of(zipped([first, *SHORT]), plain()) for first in (b"a", TEXT[:999]))
    rest = 4 * (46 + len("member1"))
    assert old[-22 - rest : -22] == new[-22 - rest : -22]


def test_a_directory_longer_than_a_chunk_comes_back():
    packed = zipped([TEXT] + [b"a"] * 20_000, (6,) + (None,) * 20_000)
    assert len(members(packed)) == 1
    round_trip(packed, plain())


def test_damaged_and_encrypted_members_stay_as_they_are():
    packed = bytearray(zipped(SHORT[:3]))
    packed[30 + len("member0")] |= 6  # block type 3
    packed[packed.rindex(b"PK\1\2") + 8] |= 1
    packed[packed.rindex(b"PK\3\4") + 6] |= 1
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
def test_release_0_2_is_given_no_view_of_what_is_cut_damaged_or_no_archive(make):
    with pytest.raises(NoView):
        view_of(make(), terms=FIRST_TERMS)


@pytest.mark.parametrize("make", [lambda: zipped(SHORT)[:-1], overlapping])
def test_a_zip_whose_directory_is_of_no_use_is_opened_by_its_members_headers(make):
    view = opened(make())
    assert all(text in view for text in SHORT)


def test_a_stream_that_is_cut_in_a_later_segment_is_left_packed():
    cut = by_zlib(TEXT * 20, 1)[:-999]
    view = opened(by_zlib(SHORT[0]) + cut)
    assert SHORT[0] in view and cut in view


def test_what_is_past_a_limit_is_left_packed(monkeypatch):
    monkeypatch.setattr(sources, "ANY_EXPANSION", 1000)
    for module in finding, zip_file, gzip_file:
        monkeypatch.setattr(module, "MOST_MEMBERS", 3)
    for bomb in by_zlib(bytes(2_000_000)), zipped([bytes(2_000_000)]):
        with pytest.raises(NoView):
            view_of(bomb)
    for packed in zipped(SHORT), b"".join(map(by_zlib, SHORT)):
        view = opened(packed)
        assert [text in view for text in SHORT] == [True, True, True, False]


def test_release_0_2_is_given_no_archive_opened_within_an_archive():
    inner = by_zlib(SHORT[0])
    assert inner in round_trip(by_zlib(inner), terms=FIRST_TERMS)


def test_large_files_go_both_ways_in_chunks():
    packed = by_zlib(Random(1).randbytes(3_500_000) + bytes(7_000_000) + TEXT, 1)
    for method in TOKENS, plain(1):
        view = chunks_of(packed, method)
        again = list(repack(view, len(packed), FLAT))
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
