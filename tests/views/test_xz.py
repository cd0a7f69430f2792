"""An xz stream is opened only if this end's library gives its bytes again."""

import lzma
import shutil
import subprocess
from random import Random

import pytest

from tests.views.samples import opened, prose, view_of
from vsync_cli.views.codec import versions
from vsync_cli.views.codecs import xz_stream
from vsync_cli.views.registry import XZ
from vsync_cli.views.sources import NoView

TEXT = prose(1, 60_000)
LZMA2 = {"id": lzma.FILTER_LZMA2}


@pytest.mark.parametrize(
    "settings",
    [
        *({"preset": preset} for preset in (0, 1, 3, 4, 5, 6, 7, 6 | lzma.PRESET_EXTREME)),
        *({"check": check} for check in (lzma.CHECK_NONE, lzma.CHECK_CRC32, lzma.CHECK_SHA256)),
        {"filters": [{"id": lzma.FILTER_X86}, LZMA2 | {"dict_size": 1 << 17}]},
        {"filters": [{"id": lzma.FILTER_DELTA, "dist": 3}, LZMA2]},
    ],
    ids=str,
)
def test_presets_checks_and_filters_come_back(settings):
    assert TEXT in opened(lzma.compress(TEXT, **settings))


@pytest.mark.skipif(not shutil.which("xz"), reason="xz is not installed")
@pytest.mark.parametrize("threads", ["1", "2"])
def test_the_blocks_of_a_stream_are_one_part(threads):
    command = ["xz", "-2", f"-T{threads}", "--block-size=25000"]
    assert TEXT in opened(subprocess.run(command, input=TEXT, capture_output=True).stdout)


def test_streams_may_follow_each_other_with_padding():
    view = opened(lzma.compress(TEXT, preset=1) + bytes(8) + lzma.compress(TEXT[::-1], preset=0))
    assert TEXT in view and TEXT[::-1] in view


@pytest.mark.parametrize(
    "make",
    [
        lambda: lzma.compress(TEXT, filters=[LZMA2 | {"nice_len": 9}]),
        lambda: lzma.compress(TEXT, filters=[LZMA2 | {"lc": 1}]),
        lambda: lzma.compress(TEXT, preset=0)[:-1],
        lambda: lzma.compress(b""),
    ],
    ids=["no preset", "other literals", "cut", "empty"],
)
def test_a_stream_that_cannot_be_made_again_is_left_packed(make):
    with pytest.raises(NoView):
        view_of(make())


def test_a_dictionary_past_the_limit_is_left_packed(monkeypatch):
    monkeypatch.setattr(xz_stream, "MOST_DICTIONARY", 1 << 19)
    with pytest.raises(NoView):
        view_of(lzma.compress(TEXT, preset=1))


def test_a_damaged_stream_comes_back_or_is_left_packed():
    rng, sound = Random(0), lzma.compress(TEXT[:300], preset=0)
    for at in range(len(sound)):
        packed = sound[:at] + bytes([sound[at] ^ 1 << rng.randrange(8)]) + sound[at + 1 :]
        try:
            opened(packed)
        except NoView:
            continue


def test_the_version_tells_libraries_apart(monkeypatch):
    usual, version = versions([XZ.id])[XZ.id], xz_stream.Xz.version.__wrapped__
    monkeypatch.setattr(lzma, "compress", lambda *_, **__: b"other bytes")
    assert version(xz_stream.Xz) not in (usual, None)
    monkeypatch.setattr(xz_stream, "_HAS_LZMA", False)
    assert version(xz_stream.Xz) is None
