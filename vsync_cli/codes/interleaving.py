"""Interleaved Reed-Solomon: mend the wrong words of a sequence of any length, in one pass.

The sequence is written in rows of as many words as there are codewords. Each row is turned by a
seeded number of words, and then gives one word to each codeword. So every codeword samples the
whole sequence, a burst is spread over many, and no period of the data keeps step with them.
However the errors lie, a codeword's share of them varies no more than a Poisson count does.

A codeword's last word has the place 0, so that its syndromes follow by Horner's rule as the rows
go by. Syndromes travel as 16-bit numbers, low byte first, one codeword's after another's.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from math import lgamma, log, log2

from vsync_cli.codes import _kernels, reed_solomon
from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.named_tuples import NamedTuple

MAX_CODEWORDS = 1 << 18
WORD = WORD_BITS // 8  # bytes
SAFETY_BITS = 12  # any codeword at all is mended wrongly in one sequence in 2**this, at most


class Interleaving(NamedTuple):
    seed: int
    size: int  # of the sequence, in bytes
    codewords: int

    @property
    def rows(self) -> int:
        """Return the words in a codeword."""
        return -(-self.size // (WORD * self.codewords))

    def syndromes(
        self, chunks: Iterable[bytes], chosen: Sequence[int], first: int, stop: int
    ) -> bytes:
        """Return syndromes `first` up to `stop` of the chosen codewords."""
        numbers = array("I", chosen).tobytes()
        codewords = _kernels.Codewords(self.seed, self.codewords, numbers, first, stop)
        for chunk in chunks:
            codewords.feed(chunk)
        return codewords.syndromes()

    def capacity(self, syndromes: int) -> int:
        """Return how many errors so many syndromes can be trusted to find; -1 if not even none.

        A codeword with more errors has syndromes like noise. Those pass for e errors as often as
        the patterns of e errors are many among all syndromes.
        """
        room = WORD_BITS * syndromes - SAFETY_BITS - log2(self.codewords)
        errors = syndromes // 2
        while errors >= 0 and self._pattern_bits(errors) > room:
            errors -= 1
        return errors

    def _pattern_bits(self, errors: int) -> float:
        return errors * (log2(self.rows) + WORD_BITS) - lgamma(errors + 1) / log(2)


class Decoder:
    """Finds the errors of each codeword from instalments of syndromes."""

    def __init__(self, interleaving: Interleaving) -> None:
        self._interleaving = interleaving
        self._differences: dict[int, bytes] = {}  # of the open codewords' syndromes so far
        self._found = array("Q")  # for each error: its codeword, its place there, and its XOR
        self.open: Sequence[int] = range(interleaving.codewords)
        self.syndromes = 0  # that each open codeword has had

    @property
    def errors(self) -> int:
        return len(self._found)

    def take(self, ours: bytes, theirs: bytes) -> None:
        """Decode with the next syndromes of the open codewords, as each end has them."""
        both = (int.from_bytes(ours) ^ int.from_bytes(theirs)).to_bytes(len(ours))
        length, earlier = len(both) // len(self.open), self._differences
        self.syndromes += length // WORD
        capacity, size = self._interleaving.capacity(self.syndromes), WORD * self._interleaving.rows
        self._differences = {}
        for at, codeword in zip(range(0, len(both), length), self.open, strict=True):
            difference = earlier.get(codeword, b"") + both[at : at + length]
            errors = reed_solomon.errors(reed_solomon.words_of(difference), size)
            if errors is None or len(errors) > capacity:
                self._differences[codeword] = difference
            else:
                self._found.extend(codeword << 32 | place << 16 | xor for place, xor in errors)
        self.open = list(self._differences)

    def wrong_bytes(self) -> Iterator[tuple[int, int]]:
        """Yield the place and the XOR of each byte that was found to be wrong, in order."""
        seed, size, codewords = self._interleaving
        rows = self._interleaving.rows
        turns, words = array("I", _kernels.turns(seed, codewords, rows)), []
        for error in self._found:
            row = rows - 1 - (error >> 16 & 0xFFFF)
            word = row * codewords + ((error >> 32) + turns[row]) % codewords
            words.append(word << 16 | error & 0xFFFF)
        for each in sorted(words):
            for at, xor in enumerate((each & 255, each >> 8 & 255), WORD * (each >> 16)):
                if xor and at < size:
                    yield at, xor
