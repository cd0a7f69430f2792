"""Members are found at any offset and depth, in containers that no code knows."""

import lzma
import shutil
import subprocess
import sys
import zlib
from random import Random

import pytest

from tests.views import twins
from tests.views.encoders import by_zlib
from tests.views.programs import AARCH64, compiled, made_up_program
from tests.views.samples import (
    TODAY,
    Held,
    members,
    opened,
    plan_of,
    prose,
    tarred,
    view_of,
    zipped,
)
from vsync_cli.views._kernels import find_signatures
from vsync_cli.views.codec import MOST_DEPTH
from vsync_cli.views.deflate import streams
from vsync_cli.views.glance import glance
from vsync_cli.views.registry import CODECS, ELF, GZIP, XZ, ZIP, ZLIB
from vsync_cli.views.repacking import repack
from vsync_cli.views.sources import CHUNK, BadView, NoView

TEXTS = [prose(seed, 20_000) for seed in range(3)]


def ar(*contents):
    rows = (
        b"%-48d%-10d`\n" % (n, len(it)) + it + b"\n" * (len(it) % 2)
        for n, it in enumerate(contents)
    )
    return b"!<arch>\n" + b"".join(rows)


def pdf(*pages):
    rows = (b"1 0 obj\n<</Filter/FlateDecode>>\nstream\n%b\nendstream\n" % it for it in pages)
    return b"%PDF-1.4\n" + b"".join(rows)


def small_window(data):
    packer = zlib.compressobj(wbits=12)
    return packer.compress(data) + packer.flush()


@pytest.mark.parametrize("seed", range(5))
def test_the_search_for_signatures_agrees_with_its_twin(seed):
    rng = Random(seed)
    data = bytes(rng.choices(b"ab\0", k=rng.randrange(400)))
    signatures = tuple(bytes(rng.choices(b"ab\0", k=rng.randint(2, 4))) for _ in range(5))
    for stop in 0, len(data) // 2, len(data):
        assert find_signatures(data, stop, signatures) == twins.signatures(data, stop, signatures)


def test_no_two_codecs_share_a_kind_of_section():
    kinds = [kind for entry in CODECS.values() for kind in entry.sections]
    assert len(set(kinds)) == len(kinds) and not {0, 3} & set(kinds)


@pytest.mark.parametrize(
    "pack",
    [
        lambda a, b, c: tarred(by_zlib(a), zipped([b]), lzma.compress(c)),
        lambda a, b, c: ar(b"2.0\n", by_zlib(tarred(a)), lzma.compress(tarred(b, by_zlib(c)))),
        lambda a, b, c: zipped([zipped([a]), zipped([b, c], descriptors=True)], (6, None)),
        lambda a, b, c: by_zlib(a) + bytes(5000) + by_zlib(b + c) + bytes(999),
        lambda a, b, c: pdf(zlib.compress(a), zlib.compress(b, 9), zlib.compress(c, 1)),
    ],
    ids=["tar", "deb", "zips in a zip", "padded gzip", "pdf"],
)
def test_what_a_container_holds_is_opened(pack):
    packed = pack(*TEXTS)
    view = opened(packed)
    assert all(text in view for text in TEXTS)
    assert glance(Held(packed))


@pytest.mark.skipif(not shutil.which("mksquashfs"), reason="squashfs-tools is not installed")
@pytest.mark.parametrize("compressor", ["gzip", "xz"])
def test_a_squashfs_is_opened(tmp_path, compressor):
    (tmp_path / "root").mkdir()
    (tmp_path / "root/text").write_bytes(text := prose(1, 200_000))
    command = ["mksquashfs", "root", "image", "-quiet", "-processors", "1", "-comp", compressor]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert text[:100_000] in opened(image := (tmp_path / "image").read_bytes())
    assert glance(Held(image))


def test_a_pdf_stream_may_have_a_small_window():
    assert TEXTS[0][:3000] in opened(pdf(small_window(TEXTS[0][:3000])))


def test_a_pack_of_git_is_opened(tmp_path):
    def git(*words, given=None):
        return subprocess.run(
            ["git", *words], cwd=tmp_path, input=given, capture_output=True, check=True
        ).stdout

    git("init")
    names = b"".join(git("hash-object", "-w", "--stdin", given=text) for text in TEXTS)
    view = opened(git("pack-objects", "--stdout", "--window=0", given=names))
    assert all(text in view for text in TEXTS)


def test_a_programs_compressed_debug_sections_are_opened():
    program = compiled(0, "-g", "-gz=zlib", functions=40)
    assert b"unsigned char" not in program
    assert b"unsigned char" in opened(program)


def test_members_are_opened_to_the_stated_depth_and_no_further():
    packed = TEXTS[0]
    for _ in range(MOST_DEPTH):
        packed = by_zlib(packed)
    assert TEXTS[0] in opened(packed)
    view = opened(by_zlib(packed))
    assert TEXTS[0] not in view and by_zlib(TEXTS[0]) in view


def test_a_signature_across_two_reads_is_found():
    for before in range(CHUNK - 3, CHUNK + 1):
        assert len(members(bytes(before) + by_zlib(TEXTS[0]))) == 1


def test_what_a_stream_stores_as_it_is_belongs_to_that_stream():
    outer = by_zlib(lzma.compress(TEXTS[0]), 0)
    assert [each.codec for each in members(tarred(outer))] == [GZIP.id]


def test_each_large_stream_is_opened_as_its_own_encoder_needs():
    noisy = Random(0).randbytes(300_000).hex().encode()
    plan = plan_of(tarred(by_zlib(noisy), by_zlib(prose(2, 700_000), strategy=zlib.Z_RLE)))
    assert [each.manner.is_plain for each in plan.members] == [True, False]
    assert not plan.manner.is_plain


def test_a_search_among_false_signatures_gives_up():
    late = by_zlib(TEXTS[0])
    assert members(b"x^" * 500 + late)
    assert not members(b"x^" * 50_000 + late)


def test_a_stream_with_no_room_for_its_part_is_opened_flat(monkeypatch):
    def full(chunks, size):
        raise OSError

    monkeypatch.setattr(streams, "IN_MEMORY", 10_000)
    view = opened(by_zlib(TEXTS[0] + by_zlib(TEXTS[1])), TODAY._replace(scratch=full))
    assert TEXTS[0] in view and TEXTS[1] not in view


def test_a_nested_member_that_would_outgrow_the_room_is_left_packed():
    packed = by_zlib(tarred(*map(by_zlib, TEXTS)))
    view = opened(packed, room=60_000)
    assert [text in view for text in TEXTS] == [True, True, False]


def test_a_codec_that_the_other_end_lacks_is_not_used():
    terms = TODAY._replace(codecs=TODAY.codecs - {XZ.id})
    with pytest.raises(NoView):
        view_of(lzma.compress(TEXTS[0]), terms=terms)


@pytest.mark.parametrize(
    ("make", "codec"),
    [
        (lambda: by_zlib(TEXTS[0]), GZIP),
        (lambda: b"#!/bin/sh\n" + zipped(TEXTS, comment=b"c" * 9999), ZIP),
        (lambda: pdf(*map(zlib.compress, TEXTS)), ZLIB),
        (lambda: made_up_program(0, 99), ELF),
        (lambda: tarred(prose(0, 99_000), made_up_program(0, 999, AARCH64)), ELF),
        (lambda: tarred(prose(0, 999_000), by_zlib(TEXTS[0])), None),
        (lambda: Random(0).randbytes(3_000_000), None),
        (lambda: b"x^2 + y^2\n" * 999, None),
        (lambda: b"", None),
    ],
)
def test_a_glance_sees_what_a_file_mostly_holds_and_reads_little(make, codec):
    hint = glance(source := Held(make()))
    assert (hint and hint.codec) == codec
    assert source.bytes_read < 480 << 10


def test_a_glance_loads_no_codec_and_no_c():
    code = "import sys, vsync_cli.views.glance; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    own = {name.rpartition(".")[2] for name in loaded.stdout.split() if ".views." in name}
    assert own == {"glance", "registry", "sources"}


@pytest.mark.parametrize("make", [lambda: lzma.compress(TEXTS[0]), lambda: made_up_program(0, 99)])
def test_a_member_is_neither_opened_nor_rebuilt_without_the_memory_for_it(make):
    packed, short = make(), TODAY._replace(has_memory=lambda size: size < 40_000)
    assert members(packed) and not members(packed, short)
    with pytest.raises(BadView, match="no memory"):
        list(repack([opened(packed)], len(packed), short))
