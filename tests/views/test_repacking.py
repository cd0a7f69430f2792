"""Whatever comes as a view gives exactly the stated number of bytes, or BadView."""

import lzma
from contextlib import suppress
from itertools import chain, repeat
from random import Random

import pytest

from tests.views.encoders import by_zlib
from tests.views.programs import made_up_program
from tests.views.samples import TODAY, medley, opened, tarred, view_of, zipped
from vsync_cli.views import repacking, sources
from vsync_cli.views.deflate.methods import TOKENS, plain
from vsync_cli.views.deflate.streams import FLAT as STREAM
from vsync_cli.views.deflate.streams import NESTED
from vsync_cli.views.registry import XZ
from vsync_cli.views.sections import RAW, REST, numbers
from vsync_cli.views.sources import BadView

PACKED = zipped([medley(seed, 1500) for seed in range(3)], (1, 0, 9))


def repack(view, size):
    return repacking.repack(view, size, TODAY)


def stream(method, pieces, corrections=b"", body=b""):
    sizes = numbers(len(pieces), len(corrections), len(body))
    return bytes([STREAM, method]) + sizes + pieces + corrections + body


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_view_may_come_in_chunks_of_any_size(step):
    view = view_of(PACKED, plain())
    chunks = (part for at in range(0, len(view), step) for part in (view[at : at + step], b""))
    assert b"".join(repack(chunks, len(PACKED))) == PACKED


@pytest.mark.parametrize("size", [0, len(PACKED) - 1, len(PACKED) + 1])
def test_a_view_of_another_size_is_refused(size):
    with pytest.raises(BadView):
        list(repack([view_of(PACKED, plain())], size))


def test_every_cut_view_is_refused():
    packed = by_zlib(medley(1, 400))
    view = view_of(packed, plain(), goal=100)
    for size in range(len(view)):
        with pytest.raises(BadView):
            list(repack([view[:size]], len(packed)))


@pytest.mark.parametrize(
    "view",
    [
        b"\x7f",
        bytes([RAW]) + b"\x80" * 20,
        bytes([STREAM, TOKENS]) + numbers(2, 0, 2**40),
        stream(15, numbers(5, 1), body=b"a"),
        stream(TOKENS, numbers(7, 0)),
        stream(TOKENS, numbers(5, 0, 5, 0)),
        stream(TOKENS, numbers(5, 1), body=b"\xf7"),
        stream(TOKENS, numbers(5, 1), body=b"ab"),
        stream(TOKENS, numbers(4, 1), body=b"\xf7\0\0\0"),
        stream(TOKENS, numbers(5, 1), numbers(0, 0), b"a"),
        stream(plain(), numbers(5, 2**20), body=b"a"),
        stream(plain(), numbers(5, 1), numbers(0, 9, 1), b"a"),
        stream(plain(), numbers(5, 1), numbers(5, 0), b"a"),
    ],
)
def test_a_malformed_view_is_refused_whatever_size_is_stated(view):
    for size in range(12):
        with pytest.raises(BadView):
            list(repack([view], size))


def test_a_view_without_end_is_given_up(monkeypatch):
    monkeypatch.setattr(sources, "ANY_EXPANSION", 1000)
    empty_blocks = bytes([TOKENS]) + numbers(2, 0, 0, 1, 0)
    for view in repeat(numbers(RAW, 0)), chain([bytes([STREAM])], repeat(empty_blocks)):
        with pytest.raises(BadView):
            list(repack(view, 50))


@pytest.mark.parametrize("method", [TOKENS, plain(2), plain(6)])
def test_a_damaged_view_gives_the_stated_size_or_is_refused(method):
    rng, sound = Random(method), view_of(PACKED, method, goal=600)
    for _ in range(300):
        view, at = bytearray(sound), rng.randrange(len(sound))
        view[at : at + rng.randrange(2)] = rng.randbytes(rng.randrange(2))
        with suppress(BadView):
            assert sum(map(len, repack([bytes(view)], len(PACKED)))) == len(PACKED)


def test_a_view_may_not_nest_past_the_limit():
    def nested(depth):
        view, size = bytes([REST]) + b"a", 1
        for _ in range(depth):
            recipe = bytes([plain()]) + numbers(2, 0, size) + numbers(4, size)  # a stored block
            view, size = numbers(NESTED, len(recipe)) + recipe + view, size + 5
        return [view], size

    assert b"".join(repack(*nested(TODAY.depth))).endswith(b"a")
    with pytest.raises(BadView, match="too deeply"):
        list(repack(*nested(TODAY.depth + 1)))


def test_a_codec_that_was_not_agreed_on_is_refused():
    packed = lzma.compress(medley(1, 3000))
    terms = TODAY._replace(codecs=TODAY.codecs - {XZ.id})
    with pytest.raises(BadView, match="unknown kind"):
        list(repacking.repack([opened(packed)], len(packed), terms))


def test_a_damaged_view_of_nested_codecs_gives_the_stated_size_or_is_refused():
    packed = by_zlib(
        tarred(PACKED, lzma.compress(medley(1, 900), preset=0), made_up_program(1, 40))
    )
    rng, sound = Random(0), opened(packed)
    for _ in range(400):
        view, at = bytearray(sound), rng.randrange(len(sound))
        view[at : at + rng.randrange(2)] = rng.randbytes(rng.randrange(2))
        with suppress(BadView):
            assert sum(map(len, repack([bytes(view)], len(packed)))) == len(packed)
