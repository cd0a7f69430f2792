"""Finds which keys of one set are not in a smaller one, at about four bytes for each such key.

Each key of 64 bits adds a 16-bit fingerprint to one word of a table. The two sets' tables then
differ only in the words of the keys that they do not share, and Reed-Solomon syndromes locate
those words. Whatever is found here is only a guess, which the caller must check.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate, combinations
from math import ceil, isqrt
from operator import xor

from vsync_cli.codes import reed_solomon
from vsync_cli.named_tuples import NamedTuple

SUM_LIMIT = 1 << 48
_WORDS_PER_KEY = 2  # so that few keys share a word
_ERRORS_PER_BLOCK = 256  # decoding takes the square of this
_MOST_SHARING = 8  # keys in one word, beyond which their subsets are not tried
_KEY_SIZE = 4  # bytes of each key, where the keys themselves take less room than syndromes


class _Shape(NamedTuple):
    blocks: int
    words: int  # in each block
    syndromes: int  # of each block

    @classmethod
    def of(cls, count: int, surplus: int) -> "_Shape":
        """Leave room for an uneven spread, and for a few keys that only the smaller set has."""
        words = _WORDS_PER_KEY * (count + surplus) + 1024
        blocks = max(ceil(words / reed_solomon.MAX_WORDS), ceil(surplus / _ERRORS_PER_BLOCK))
        mean = ceil(surplus / blocks)
        errors = mean + mean // 8 + 6 + (blocks > 1) * 2 * isqrt(mean)
        return cls(blocks, words // blocks, 2 * errors)

    def word_of(self, key: int) -> int:
        return (key >> 16) % (self.blocks * self.words)


def sum_of(keys: Sequence[int]) -> int:
    return sum(keys) % SUM_LIMIT


def surplus_run(keys: Sequence[int], count: int, total: int) -> range | None:
    """Return the places of consecutive keys without which the rest have this count and sum."""
    sums, length = [0, *accumulate(keys)], len(keys) - count
    due = (sums[-1] - total) % SUM_LIMIT
    for start in range(count + 1) if length >= 0 else ():
        if (sums[start + length] - sums[start]) % SUM_LIMIT == due:
            return range(start, start + length)
    return None


def sketch_size(count: int, surplus: int) -> int:
    if not surplus:
        return 0
    shape = _Shape.of(count, surplus)
    return min(2 * shape.blocks * shape.syndromes, _KEY_SIZE * count)


def sketch(keys: Sequence[int], surplus: int) -> bytes:
    """Return what lets a set that has about `surplus` more keys find them."""
    if not surplus:
        return b""
    if sketch_size(len(keys), surplus) == _KEY_SIZE * len(keys):
        return b"".join(map(_shortened, keys))
    shape = _Shape.of(len(keys), surplus)
    syndromes = (reed_solomon.syndromes(each, 0, shape.syndromes) for each in _blocks(keys, shape))
    return b"".join(map(reed_solomon.block_of, syndromes))


def surplus_keys(keys: Sequence[int], count: int, surplus: int, sketched: bytes) -> set[int]:
    """Return the keys that a sketch of `count` others lacks, as far as they can be found."""
    if len(sketched) == _KEY_SIZE * count:
        theirs = {sketched[at : at + _KEY_SIZE] for at in range(0, len(sketched), _KEY_SIZE)}
        return {key for key in keys if _shortened(key) not in theirs}
    shape, wrong = _Shape.of(count, surplus), dict[int, int]()
    words = [int.from_bytes(sketched[at : at + 2], "little") for at in range(0, len(sketched), 2)]
    for number, block in enumerate(_blocks(keys, shape)):
        part = words[number * shape.syndromes : (number + 1) * shape.syndromes]
        difference = reed_solomon.difference(block, 0, part, shape.syndromes)
        errors = reed_solomon.errors(difference, len(block)) or ()
        wrong.update((number * shape.words + word, flips) for word, flips in errors)
    suspects = defaultdict(list)
    for key in keys:
        if (word := shape.word_of(key)) in wrong:
            suspects[word].append(key)
    return {key for word, among in suspects.items() for key in _making(wrong[word], among)}


def _blocks(keys: Sequence[int], shape: _Shape) -> Iterator[bytes]:
    table = array("H", [0]) * (shape.blocks * shape.words)
    for key in keys:
        table[shape.word_of(key)] ^= _fingerprint(key)
    for start in range(0, len(table), shape.words):
        yield reed_solomon.block_of(table[start : start + shape.words])


def _making(flips: int, keys: list[int]) -> tuple[int, ...]:
    """Return the fewest of these keys whose fingerprints together give `flips`."""
    for size in range(1, len(keys) + 1) if len(keys) <= _MOST_SHARING else ():
        for subset in combinations(keys, size):
            if reduce(xor, map(_fingerprint, subset)) == flips:
                return subset
    return ()


def _fingerprint(key: int) -> int:
    return key & 0xFFFF or 1


def _shortened(key: int) -> bytes:
    return key.to_bytes(8)[:_KEY_SIZE]
