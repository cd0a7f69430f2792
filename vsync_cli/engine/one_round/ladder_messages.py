"""The messages of a ladder's round, each with its writer and its reader.

One function does both where it can: a coder that reads ignores the values that it is given.
docs/ladder.md has the layouts.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate, chain, pairwise
from typing import NamedTuple

from vsync_cli.codes import gauge, ladder
from vsync_cli.codes._kernels import Coder, pack, unpack
from vsync_cli.codes.gauge import GaugeForm, Sketch
from vsync_cli.codes.ladder import Shape
from vsync_cli.engine.interface import Range
from vsync_cli.engine.questions import GUESS_BITS
from vsync_cli.errors import ProtocolError

MAX_CELLS = 1 << 22
MAX_BLOCKS = 1 << 20  # that are open at one level
MAX_HASH_BITS = 56
MAX_EDITS = 1 << 56
MARKS = 512  # equal stretches, of which the receiver says whether a code mended something there
_COUNT_BYTES = 3
_SHORT_TAIL = 16  # times the prefix, for its square; a longer tail may hold copies worth finding


class Role(IntEnum):
    """What becomes of a piece."""

    CLIMBED = 0  # the ladder covers it
    LEFT_OUT = 1  # nothing old is likely to be in it
    GUESSED = 2  # it may begin with its old self, which is then settled


class Guess(NamedTuple):
    prefix: int
    check: int


class Request(NamedTuple):
    form: GaugeForm
    roles: list[Role]
    guesses: list[Guess]
    rounds_after: int = 0  # the rest are advice, by which the sender prices its ladder
    round_bits: int = 0  # what a round costs, if they are not simply there to be used
    second_bits: int = 0  # and a second of work
    hash_bits: int = 0  # in place of the sender's own choice


class Header(NamedTuple):
    verdicts: list[int]  # the guesses that were right
    shape: Shape | None  # None if no ladder would pay
    hash_bits: tuple[int, ...] = ()  # in each rung of hashes; never more than in the one above
    edits: int = 0  # advice: how many are left that later rounds could mend

    def widths(self) -> bytes:
        """Of each cell."""
        if not (shape := self.shape):
            return b""
        widths = *self.hash_bits, ladder.SYNDROME_BITS + ladder.vt_bits(shape.lowest)
        return b"".join(
            bytes([bits]) * count for bits, count in zip(widths, shape.counts, strict=False)
        )


class Remainder(NamedTuple):
    """What the receiver still lacks."""

    level: int
    blocks: list[int]  # those of that level that are open, by number
    marks: list[int]


class _Script:
    """One message, being written or read. Each kind of number in it has a model of its own."""

    def __init__(self, message: bytes | None = None) -> None:
        self._coder, self._message = Coder(), message
        self._coder.begin(*[] if message is None else [message])

    def number(self, model: int, value: int, most: int, least: int = 0) -> int:
        if not least <= (value := self._coder.number(model, 0, value)) <= most:
            raise ProtocolError("a ladder's message is damaged: a number is out of range")
        return value

    def flags(self, context: int, count: int, raised: list[int]) -> list[int]:
        return self._coder.flags(context, count, raised) if count else []

    def end(self) -> bytes:
        message, length = self._coder.end()
        if self._message is not None and (length + 7) // 8 != len(self._message):
            raise ProtocolError("a ladder's message is damaged: its length is wrong")
        return message


def write_request(request: Request, sizes: Sequence[int]) -> bytes:
    _code_request(script := _Script(), request, sizes)
    return script.end()


def read_request(message: bytes, sizes: Sequence[int]) -> Request:
    blank = Request(GaugeForm(1, 1, 1, 8, 0), [Role.CLIMBED] * len(sizes), [])
    request = _code_request(script := _Script(message), blank, sizes)
    script.end()
    return request


def _code_request(script: _Script, given: Request, sizes: Sequence[int]) -> Request:
    spans, rarity, strata, width, block_width = given.form
    form = GaugeForm(
        script.number(0, spans, gauge.MAX_SPANS, 1),
        script.number(1, rarity, gauge.MAX_RARITY, 1),
        script.number(2, strata, gauge.MAX_STRATA, 1),
        8 * script.number(3, width // 8, gauge.MAX_WIDTH // 8, 1),
        8 * script.number(3, block_width // 8, gauge.MAX_WIDTH // 8),
    )
    advice = [script.number(4, value, 1 << 56) for value in given[3:-1]]
    hash_bits = script.number(4, given.hash_bits, MAX_HASH_BITS)
    roles = [Role(script.number(5, role, max(Role))) for role in given.roles]
    told, guesses = iter(given.guesses), []
    for size in (size for size, role in zip(sizes, roles, strict=True) if role is Role.GUESSED):
        prefix, check = next(told, Guess(size - 1, 0))
        prefix = size - script.number(6, size - prefix, size - 1, 1)
        guesses.append(Guess(prefix, script.number(7, check, 2**GUESS_BITS - 1)))
    return Request(form, roles, guesses, advice[0], advice[1], advice[2], hash_bits)


def gauge_seed(pieces: Sequence[Range], is_ahead: bool) -> int:
    """Not a fresh one: a gauge can only mislead about cost, and this way a pair gets the same
    ladder in every run, whichever lesser files `--rounds` adds. One who is ahead knows no size."""
    return 0 if is_ahead else max((stop - start for start, stop in pieces), default=0)


def write_sketches(sketches: list[Sketch]) -> bytes:
    return b"".join(count.to_bytes(_COUNT_BYTES) + parities for count, parities, _ in sketches)


def read_sketches(message: bytes, form: GaugeForm) -> list[Sketch]:
    ends = [0, *accumulate(_COUNT_BYTES + form.strata * width // 8 for width in form.widths)]
    if len(message) != ends[-1]:
        raise ProtocolError("the gauge is damaged: its length is wrong")
    parts = (message[start:stop] for start, stop in pairwise(ends))
    return [Sketch(int.from_bytes(each[:_COUNT_BYTES]), each[_COUNT_BYTES:]) for each in parts]


def write_header(header: Header, guesses: int) -> bytes:
    script, shape = _Script(), header.shape
    script.flags(0, guesses, header.verdicts)
    script.number(0, len(shape.counts) if shape else 0, ladder.MAX_LEVEL + 2)
    if shape:
        for value in shape.highest, shape.lowest, *shape.counts, *header.hash_bits:
            script.number(1, value, MAX_CELLS)
    script.number(2, header.edits, MAX_EDITS)
    return script.end()


class HeaderReader:
    """The shape is read apart, since the size that it is about follows from the verdicts."""

    def __init__(self, message: bytes, guesses: int) -> None:
        self._script = _Script(message)
        self.verdicts = self._script.flags(0, guesses, [])

    def header(self, seed: int, size: int) -> Header:
        number, shape, bits = self._script.number, None, [MAX_HASH_BITS]
        if rungs := number(0, 0, ladder.MAX_LEVEL + 2 if size else 0):
            highest = number(1, 0, ladder.MAX_LEVEL)
            lowest = number(1, 0, highest)
            counts = tuple(number(1, 0, MAX_CELLS) for _ in range(rungs))
            _validate(shape := Shape(seed, size, highest, lowest, counts))
            for _ in range(highest - lowest + 1):
                bits.append(number(1, 0, bits[-1], 1))
        edits = number(2, 0, MAX_EDITS)
        self._script.end()
        return Header(self.verdicts, shape, tuple(bits[1:]), edits)


def _validate(shape: Shape) -> None:
    top, *others = shape.counts
    most_rungs = shape.highest - shape.lowest + 1 + (shape.lowest <= ladder.CODED_LEVEL)
    plain = [ladder.blocks(shape.size, max(shape.highest - at, 0)) for at in range(len(others))]
    if not (
        top == ladder.blocks(shape.size, shape.highest) <= MAX_BLOCKS
        and shape.highest - shape.lowest < len(shape.counts) <= most_rungs
        and all(min(ladder.FEWEST_CELLS, n) <= c <= n for c, n in zip(others, plain, strict=True))
        and sum(shape.counts) <= MAX_CELLS
    ):
        raise ProtocolError("the ladder is damaged: its rungs do not fit its blocks")


def write_cells(cells: bytes, header: Header) -> bytes:
    return pack(cells, header.widths())


def read_cells(message: bytes, header: Header) -> bytes:
    if len(message) != (sum(widths := header.widths()) + 7) // 8:
        raise ProtocolError("the ladder is damaged: its length is wrong")
    return unpack(message, widths)


def write_remainder(remainder: Remainder, shape: Shape) -> bytes:
    _code_remainder(script := _Script(), remainder, shape)
    return script.end()


def read_remainder(message: bytes, shape: Shape) -> Remainder:
    remainder = _code_remainder(script := _Script(message), Remainder(0, [], []), shape)
    script.end()
    return remainder


def _code_remainder(script: _Script, given: Remainder, shape: Shape) -> Remainder:
    """From the top down, which halves of the blocks hold one that is open."""
    level = script.number(0, given.level, shape.highest, shape.lowest)

    def raised(context: int, blocks: Sequence[int], at: int) -> list[int]:
        holding = {block >> at - level for block in given.blocks}
        flags = [index for index, block in enumerate(blocks) if block in holding] if holding else []
        return [blocks[index] for index in script.flags(context, len(blocks), flags)]

    blocks = raised(0, range(shape.counts[0]), shape.highest)
    for at in range(shape.highest - 1, level - 1, -1):
        firsts = raised(1 + 2 * at, [2 * block for block in blocks], at)
        seconds = raised(2 + 2 * at, [block + 1 for block in firsts], at)
        implied = {2 * block + 1 for block in blocks}.difference(block + 1 for block in firsts)
        blocks = sorted(chain(firsts, seconds, implied))
        if len(blocks) > 2 * MAX_BLOCKS or (blocks and blocks[-1] >= ladder.blocks(shape.size, at)):
            raise ProtocolError("the blocks that a ladder left open are past its end, or too many")
    return Remainder(level, blocks, script.flags(99, MARKS * shape.has_codes, given.marks))


class Layout(NamedTuple):
    """The pieces by their roles, once the guesses have their verdicts."""

    climbed: list[Range]
    prefixes: list[Range]
    left_out: list[Range]

    @classmethod
    def of(cls, pieces: Sequence[Range], request: Request, verdicts: list[int]) -> "Layout":
        layout, guesses, right = cls([], [], []), enumerate(request.guesses), set(verdicts)
        for (start, stop), role in zip(pieces, request.roles, strict=True):
            number, guess = next(guesses) if role is Role.GUESSED else (-1, Guess(0, 0))
            if number in right:
                layout.prefixes.append((start, start + guess.prefix))
                tail = start + guess.prefix, stop
                is_short = (stop - tail[0]) ** 2 <= _SHORT_TAIL * guess.prefix
                (layout.left_out if is_short else layout.climbed).append(tail)
            else:
                (layout.left_out if role is Role.LEFT_OUT else layout.climbed).append((start, stop))
        return layout
