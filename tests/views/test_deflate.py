"""The kernels agree with their twins, and give back every stream that they accept."""

import zlib
from random import Random

import pytest

from tests.views import twins
from tests.views.encoders import REAL_ZLIB, by_zlib
from tests.views.samples import medley, prose
from tests.views.twins import Block
from vsync_cli.views._kernels import MOST_GOAL, Inflater, Rebuilder
from vsync_cli.views.deflate.methods import (
    AS_BEFORE,
    GO_METHODS,
    MEMORIES,
    TOKENS,
    in_chunks,
    plain,
)
from vsync_cli.views.sections import numbers


def taken_apart(stream, method, goal=MOST_GOAL):
    """Each segment's method, pieces, corrections and body, which must give the stream back."""
    inflater, rebuilder, found, at, last = Inflater(goal), Rebuilder(), [], 0, False
    while not last:
        bits, _, _, last = inflater.read(stream, at, not found)
        at, written = at + bits, AS_BEFORE if found else method
        corrections = inflater.corrections(written, 2**30)[0] if method else b""
        body = inflater.plain() if method else inflater.tokens()
        found.append((written, inflater.pieces(), corrections, body))
    assert b"".join(rebuilder.write(*segment)[0] for segment in found) == stream
    return found


def random_stream(rng, size):
    memory, strategy = rng.randint(1, 9), rng.choice([0, 0, 0, 1, 2, 3, 4])
    return by_zlib(medley(rng.random(), size), rng.randint(0, 9), memory, strategy, wrapped=False)


@pytest.mark.parametrize("seed", range(12))
def test_the_inflater_and_the_rebuilder_agree_with_their_twins(seed):
    rng = Random(seed)
    stream = random_stream(rng, 9000)
    blocks, data = twins.inflate(stream)
    assert twins.deflate(blocks) == stream
    goal = rng.choice([1, 700, MOST_GOAL])
    tokens = [token for block in blocks for token in block.tokens]
    assert b"".join(s[3] for s in taken_apart(stream, TOKENS, goal)) == twins.token_body(tokens)
    assert b"".join(s[3] for s in taken_apart(stream, plain(), goal)) == data


def assert_matcher_agrees(stream, method, goal):
    blocks, data = twins.inflate(stream)
    tokens = iter([token if block.type else None for block in blocks for token in block.tokens])
    twin, start = (twins.GoMatcher if method in GO_METHODS else twins.Matcher)(data, method), 0
    for _, _, corrections, body in taken_apart(stream, method, goal):
        own, at = [], start
        while at < start + len(body):
            own.append(next(tokens))
            at += own[-1][0] if isinstance(own[-1], tuple) else 1
        assert corrections == twin.corrections(start, at, own)
        start = at


@pytest.mark.parametrize("level", range(1, 10))
@pytest.mark.parametrize("size", [4000, 40_000])
def test_the_matcher_agrees_with_its_twin_on_any_encoders_tokens(level, size):
    rng = Random(level * size)
    method = plain(level, rng.choice(MEMORIES))
    stream = random_stream(rng, size)
    if size > 4000:  # an encoder that sends few matches would keep the twin searching for long
        stream = by_zlib(medley(level, size), 10 - level, wrapped=False)
    assert_matcher_agrees(stream, method, rng.choice([50, 9000, MOST_GOAL]))


@pytest.mark.parametrize("level", [2, 5])
def test_the_matcher_agrees_with_its_twin_across_chunks(level):
    data = prose(1, 3000) * 42 + prose(2, 9000)
    assert_matcher_agrees(by_zlib(data, level, wrapped=False), in_chunks(plain(level)), 50_000)


@pytest.mark.skipif(not REAL_ZLIB, reason="this Python's zlib is zlib-ng")
@pytest.mark.parametrize("level", range(1, 10))
@pytest.mark.parametrize("memory", [3, 8, 9])
def test_zlib_is_predicted_but_for_a_token_at_the_edge_of_its_buffer(level, memory):
    stream = by_zlib(medley(level + memory, 150_000), level, memory, wrapped=False)
    [(_, _, corrections, _)] = taken_apart(stream, plain(level, memory))
    assert len(corrections) <= 16


def skewed(rng):
    """Counts that grow as Fibonacci's, so that the best code is wider than deflate allows."""
    a, b, tokens = 1, 2, []
    for symbol in rng.sample(range(256), rng.randint(16, 19)):
        tokens += [symbol] * a
        a, b = b, a + b + rng.randrange(2)
    return tokens


@pytest.mark.parametrize("seed", range(40))
def test_tables_are_predicted_as_the_twin_predicts_them(seed):
    rng = Random(seed)
    symbols = rng.sample(range(256), rng.choice([1, 2, 30, 256]))
    weights = [rng.random() ** 8 for _ in symbols]
    tokens = skewed(rng) if seed % 5 == 0 else rng.choices(symbols, weights, k=seed**2)
    for _ in range(rng.choice([0, 1, 60]) if seed % 5 else 0):
        tokens.append((rng.randint(3, 258), rng.randint(1, rng.choice([1, len(tokens)]))))
    stream = twins.deflate([twins.predicted_block(tokens)])
    zlib.decompress(stream, -15)
    [(_, pieces, _, _)] = taken_apart(stream, TOKENS)
    assert pieces == numbers(6, len(tokens))


@pytest.mark.parametrize("method", [TOKENS, plain(1), plain(9)])
def test_padding_own_tables_and_empty_blocks_come_back(method):
    own = twins.predicted_block([1, 2, 2, 3, (258, 1)])._replace(tokens=[3, (258, 1)])
    blocks = [Block(1, []), Block(0, [0xF7, 7], padding=5), own, Block(0, []), Block(1, [9])]
    taken_apart(twins.deflate(blocks, padding=3), method)


def test_a_block_too_long_for_one_piece_comes_back():
    stream = twins.deflate([Block(1, [*Random(1).randbytes(140_000)])])
    assert taken_apart(stream, plain())[0][1][0] == 1 | 4 | 16


@pytest.mark.parametrize(
    "stream",
    [
        b"",
        b"\x07",  # block type 3
        b"\x01\x01\x00\xff\xffa",  # a stored block whose two sizes disagree
        twins.deflate([Block(1, [1, (3, 2)])]),  # a match from before the start
        twins.bytes_of("110" + "00110001" + "11000100" + "11111" + "00000" + "0" * 7),  # 284 + 31
        twins.bytes_of("101" + "0" * 14 + "100" * 4 + "0" * 99),  # four codes of one bit
    ],
)
def test_a_stream_that_cannot_come_back_is_refused(stream):
    assert Inflater(100).read(stream, 0, True) is None


def test_the_matcher_stops_at_its_limit_on_work():
    rng = Random(1)
    data = b"".join(bytes(rng.randint(20, 60)) + b"\1" for _ in range(2000))
    inflater = Inflater(MOST_GOAL)
    inflater.read(by_zlib(data, strategy=zlib.Z_HUFFMAN_ONLY, wrapped=False), 0, True)
    assert inflater.corrections(plain(9), 2**30) is None
    every_one = numbers(0, 0) * len(data)
    assert Rebuilder().write(plain(9), numbers(5, len(data)), every_one, data) is None
    assert Rebuilder().write(plain(4), numbers(5, len(data)), every_one, data)


def test_the_matcher_predicts_alike_after_its_stamps_have_gone_round():
    inflater = Inflater(MOST_GOAL)
    inflater.read(by_zlib(prose(1, 200), 1, wrapped=False), 0, True)
    assert len({inflater.corrections(plain(), 99) for _ in range(70_000)}) == 1


def test_calls_out_of_turn_are_refused():
    inflater = Inflater(100)
    for call in (
        lambda: Inflater(0),
        lambda: inflater.read(b"\3\0", 0, False),
        lambda: inflater.read(b"\3\0", 24, True),
        lambda: inflater.corrections(AS_BEFORE, 1),
        lambda: inflater.corrections(10, 1),
    ):
        with pytest.raises(ValueError, match="needs"):
            call()


@pytest.mark.parametrize("method", GO_METHODS)
def test_the_matchers_of_go_agree_with_their_twin(method):
    is_usual = method >> 4 in (
        1,
        6,
    )  # those go past a chunk, and past where the window first slides
    stream = by_zlib(medley(method, 72_000 if is_usual else 6000), 6, 3, wrapped=False)
    assert_matcher_agrees(stream, method, MOST_GOAL)
