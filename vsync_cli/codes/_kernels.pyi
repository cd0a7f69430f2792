"""The C extension. Arrays of numbers travel as bytes, in the machine's own order."""

from array import array
from collections.abc import Callable
from typing import TypeAlias, final

_Form: TypeAlias = tuple[int, int, int, int]
_Shape: TypeAlias = tuple[
    int, int, int, int, bytes, bytes
]  # seed, size, two levels, cells in each rung

@final
class Tape:
    """Symbols behind a cache; zeros outside. Parts are `step` long, but for the last."""

    def __new__(
        cls,
        read: Callable[[int, int], bytes],
        size: int,
        seed: int,
        page_size: int,
        longest_fill: int = 0,
        key: int = 0,
        cache_size: int = ...,
        /,
    ) -> Tape:
        """Up to `longest_fill` symbols are read at a time. A `key` replaces that of the seed."""

    def grain_sums(self, x: bytes | memoryview, grain: int, /) -> bytes:
        """The sum of each whole grain of these symbols, as 64-bit numbers."""

    def index(self, start: int, grain: int, sums: bytes, /) -> None:
        """Takes the sums of the grains from `start` on, which is past those that it has."""

    def read(self, start: int, stop: int, /) -> bytes: ...
    def peek(self, start: int, stop: int, /) -> bytes:
        """A read within the tape that does not fill the cache."""

    def check(self, start: int, stop: int, offset: int, /) -> int:
        """The check that [start, stop) has if it holds what lies `offset` further on."""

    def check_of(self, symbols: bytes, at: int, /) -> int:
        """The check that these symbols have at `at`."""

    def checks(self, start: int, stop: int, step: int, /) -> bytes:
        """Each part's check, as 64-bit numbers."""

    def anchors(
        self, form: _Form, start: int, stop: int, step: int, stride: int = 1, tries: int = 1, /
    ) -> bytes:
        """Each part's anchor times `tries`, plus the strides from its start to the anchor."""

    def nearest(self, form: _Form, anchor: int, near: int, radius: int, /) -> int | None:
        """The anchor's place nearest to `near`; the later of two that are as near."""

    def search(
        self, form: _Form, anchors: bytes, near: bytes, window: int = 1, period: int = 1, /
    ) -> bytes:
        """Each anchor's nearest place on the whole tape, or -2**63."""

    def sweep(
        self,
        parts: tuple[int, int, int, int],
        checks: array[int],
        form: _Form,
        seeking: tuple[int, int],
        anchors: array[int],
        found: bytes,
        edges: tuple[int, int, int, int],
        radius: int,
        /,
    ) -> tuple[list[tuple[int, int, int]], list[tuple[int, int]], int, int, int]:
        """`parts` are start, stop, step and check bits; `seeking` is seek bits and a stride."""

    def slide(
        self, left: bytes, right: bytes, parities: bytes, at: int, check: int, bits: int, /
    ) -> tuple[int, bytes]:
        """The first place at which a hole fits the check, or -1; and its symbols by column."""

@final
class Coder:
    """Writes or reads a series of messages, and learns from each. A reader ignores the values."""

    def begin(self, message: bytes = ..., /) -> None:
        """Begins to read `message`, or without one, to write."""

    def number(self, model: int, context: int, value: int, ceiling: int = 0, /) -> int: ...
    def flags(self, context: int, count: int, raised: list[int], /) -> list[int]:
        """Which of `count` flags are raised."""

    def end(self) -> tuple[bytes, int]:
        """The message that was written, and the length in bits of what was written or read."""

@final
class Gauge:
    """Samples one in 2**rarity of the windows of each length."""

    def __new__(
        cls,
        seed: int,
        spans: int,
        rarity: int,
        depth: int,
        short: int = 0,
        short_rarity: int = 1,
        /,
    ) -> Gauge:
        """Unless `short` is 0, span number `spans` is that of windows so many bytes long."""

    def feed(self, x: bytes, /) -> None: ...
    def sketch(
        self, span: int, of_blocks: bool, strata: int, width: int, /
    ) -> tuple[int, bytes, int]:
        """A length's samples, their parities in `width` bits a stratum, and how many differ."""

    def landmarks(self, span: int, /) -> bytes:
        """The mixed key and the end of each window in a stratum from `depth` on."""

@final
class Descent:
    """The open blocks of a ladder's level, at first all of its highest.

    `guides` give each file's start, and its offsets at both ends, as 64-bit numbers.
    """

    def __new__(cls, old: Tape, shape: _Shape, cells: bytes, guides: bytes, /) -> Descent: ...
    def note_used(self, start: int, stop: int, /) -> None:
        """Treat this range of the old sequence as if a match had used it."""

    def match(self, bits: int, radius: int, /) -> int:
        """Settles the blocks that lie at an offset known to them; returns how many stay open.

        From now on hashes have so many bits, and a match that is further than `radius` from those
        of its neighbours needs a second hash.
        """

    def search(self, everywhere: bool, /) -> int:
        """Likewise, having looked in all the old sequence, or in what no match has used."""

    def halve(self, tolerated: int, /) -> int:
        """Return for how many blocks the next rung does not give the halves.

        Unless they are more than `tolerated`, go down a level.
        """

    def hashes(self) -> bytes:
        """Return each open block's hash, or noise where that is unknown."""

    def blocks(self) -> bytes:
        """Each open block's start and its two offsets."""

    def matches(self) -> bytes:
        """The start, stop and offset of each range that is settled."""

    def codes(self) -> bytes:
        """Each open block's value in the rung of codes, or -1."""

    def fits(self, block: int, x: bytes, /) -> bool:
        """Whether these symbols have the hash of the open block with this number."""

@final
class Fold:
    """The sum of a stream's rows of 2**order words, each turned and multiplied at random."""

    def __new__(cls, seed: int, order: int, /) -> Fold: ...
    def feed(self, x: bytes, /) -> None: ...
    def parities(self, draws: bytes, width: int, /) -> bytes:
        """Return `width` parities for each 32-bit number of draws, and begin an empty fold."""

@final
class Codewords:
    """Deals a stream's words into `count` codewords, and sums syndromes `first` up to `stop`.

    `chosen` has the numbers of the codewords that are wanted, as 32-bit numbers.
    """

    def __new__(
        cls, seed: int, count: int, chosen: bytes, first: int, stop: int, /
    ) -> Codewords: ...
    def feed(self, x: bytes, /) -> None: ...
    def syndromes(self) -> bytes:
        """End the stream. Return each chosen codeword's syndromes in turn, low byte first."""

def turns(seed: int, count: int, rows: int, /) -> bytes:
    """Return how far each row is turned among `count` codewords, as 32-bit numbers."""

def cells(new: Tape, shape: _Shape, /) -> bytes:
    """Those of all a ladder's rungs, as 64-bit numbers."""

def branches(x: bytes | bytearray | memoryview, at: int, size: int, /) -> bytes:
    """The values of the branches of `size` bytes, if x lies at `at` in what is hashed."""

def root(values: bytes | bytearray, /) -> bytes:
    """BLAKE3, from the values of all its branches, which must be two or more."""

def sums(x: bytes, /) -> tuple[int, int]:
    """The sum of x[i], and of (i + 1) * x[i]."""

def changes(x: bytes, /) -> int:
    """How many symbols differ from the one before."""

def ascents(x: bytes, /) -> bytes:
    """1 where the next symbol is greater, else 0."""

def passing(bits: bytes, bit: int, count: int, /) -> int:
    """The length of the shortest prefix that holds `count` of `bit`, or -1."""

def parities(x: bytes, width: int, /) -> bytes: ...
def syndromes(x: bytes, first: int, stop: int, /) -> bytes:
    """Reed-Solomon syndromes `first` up to `stop`, as 16-bit numbers."""

def errors(syndromes: bytes, words: int, /) -> tuple[bytes, bytes] | None:
    """The places and values of the fewest words that have these syndromes, as 16-bit numbers."""

def sketch(x: bytes, seed: int, bits: int, samples: int, /) -> int: ...
def pack(values: bytes, widths: bytes, /) -> bytes:
    """The low bits of 64-bit numbers, laid end to end."""

def unpack(packed: bytes, widths: bytes, /) -> bytes: ...
def vectorize(vector: bool, carryless: bool = True, /) -> tuple[bool, bool]:
    """Allows vectors, and with them carry-less products; returns which of the two are in use."""
