"""Reed-Solomon syndromes: mend a block that is aligned but has some wrong words.

A block is read as words of two bytes, low byte first, which are elements of GF(2**16) under the
modulus 0x1100b. Syndrome j is sum(word[i] * a**(i * j)) for the generator a = x. Syndromes are
linear, so the XOR of the two ends' is the syndrome of the errors alone, and 2t of them locate t
errors: Berlekamp-Massey gives the locator, Chien's search its roots, and Forney the values.
Later syndromes add to earlier ones, so they can be sent in instalments until they are enough.
"""

from array import array
from collections.abc import Iterable
from operator import xor
from struct import unpack

from vsync_cli.codes import _kernels

WORD_BITS = 16
MAX_WORDS = 65535
MAX_SYNDROMES = 2048


def block_of(words: Iterable[int]) -> bytes:
    return b"".join(word.to_bytes(2, "little") for word in words)


def words_of(block: bytes) -> list[int]:
    return list(unpack(f"<{len(block) // 2}H", block))


def syndromes(block: bytes, first: int, stop: int) -> list[int]:
    return array("H", _kernels.syndromes(block, first, stop)).tolist()


def difference(block: bytes, first: int, theirs: Iterable[int], stop: int) -> list[int]:
    """Syndromes `first` up to `stop` of what `block` has wrong."""
    return list(map(xor, syndromes(block, first, stop), theirs))


def errors(difference: list[int], size: int) -> list[tuple[int, int]] | None:
    """The (word, XOR) of each error in a block of `size` bytes; None if they are too many."""
    found = _kernels.errors(array("H", difference).tobytes(), (size + 1) // 2)
    if found is None:
        return None
    return list(zip(array("H", found[0]), array("H", found[1]), strict=True))


def corrected(block: bytes, errors: list[tuple[int, int]]) -> bytes:
    result = bytearray(block + b"\0")
    for word, flips in errors:
        result[2 * word] ^= flips & 255
        result[2 * word + 1] ^= flips >> 8
    return bytes(result[:-1])
