"""The messages of a ladder's round, each with its writer and its reader.

One function does both where it can: a coder that reads ignores the values that it is given.
docs/internals/ladder.md has the layouts.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate, chain, pairwise

from vsync_cli.codes import gauge, hamming, ladder
from vsync_cli.codes._kernels import Coder, pack, unpack
from vsync_cli.codes.gauge import GaugeForm, ShortForm, Sketch
from vsync_cli.codes.hamming import Strata
from vsync_cli.codes.interleaving import MAX_CODEWORDS, WORD
from vsync_cli.codes.ladder import Shape
from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, MAX_WORDS
from vsync_cli.engine.conversation_end import End
from vsync_cli.engine.interface import Range, total_size
from vsync_cli.engine.one_round import tiles
from vsync_cli.engine.one_round.tiles import Tiling
from vsync_cli.engine.questions import GUESS_BITS
from vsync_cli.errors import ProtocolError
from vsync_cli.named_tuples import NamedTuple

MAX_CELLS = 1 << 22
MAX_BLOCKS = 1 << 20  # that are open at one level
MAX_HASH_BITS = 56
MAX_EDITS = 1 << 56
MAX_INSTALMENTS = 64  # of rungs
MAX_SYNDROMES_SENT = 1 << 21  # in one instalment, of all codewords together
ALIGNED_DRAWS = 256, 64, 16, 4, 1  # for a parity in each stratum of the aligned tiles' estimator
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
    tiling: Tiling = Tiling()
    rounds_after: int = 0  # the rest are advice, by which the sender prices its ladder
    round_bits: int = 0  # what a round costs, if they are not simply there to be used
    second_bits: int = 0  # and a second of work
    hash_bits: int = 0  # in place of the sender's own choice
    has_instalments: bool = True  # it does not cross the wire, for both ends know it

    def later(self) -> "Request":
        """Return what is taken to be asked of the next instalment of rungs."""
        rounds_after = max(self.rounds_after - 1, 0)
        return self._replace(guesses=[], tiling=Tiling(), rounds_after=rounds_after)

    def covered(self, pieces: Sequence[Range]) -> list[Range]:
        """Return the pieces that are not left out."""
        roles = zip(pieces, self.roles, strict=True)
        return [piece for piece, role in roles if role is not Role.LEFT_OUT]


class Aligned(NamedTuple):
    """The tiles that Reed-Solomon is to mend, and the form of its first instalment."""

    tiles: list[int]
    codewords: int
    syndromes: int  # of each codeword
    order: int  # these two are of the estimator that comes with them
    width: int

    @property
    def strata(self) -> Strata:
        return Strata(self.order, ALIGNED_DRAWS, self.width)


class Header(NamedTuple):
    verdicts: list[int]  # the guesses that were right
    shape: Shape | None = None  # None if no ladder would pay
    hash_bits: tuple[int, ...] = ()  # in each rung of hashes; never more than in the one above
    edits: int = 0  # advice: how many are left that later rounds could mend
    goes_on: bool = False  # advice: another instalment of rungs may pay
    aligned: Aligned | None = None
    is_later: bool = False  # it follows another instalment, which gave the highest level's hashes

    def rung_widths(self) -> list[tuple[int, int]]:
        """Return how many cells each rung has, and the bits that are sent of each."""
        if not (shape := self.shape):
            return []
        widths = [*self.hash_bits, ladder.SYNDROME_BITS + ladder.vt_bits(shape.lowest)]
        widths[0] *= not self.is_later
        return list(zip(shape.counts, widths, strict=False))

    def widths(self) -> bytes:
        """Return the bits that are sent of each cell."""
        return b"".join(bytes([bits]) * count for count, bits in self.rung_widths())


class Reached(NamedTuple):
    """Where an instalment of rungs stopped."""

    level: int
    bits: int  # that the receiver has of each open block's hash

    @classmethod
    def of(cls, header: Header, level: int) -> "Reached":
        assert header.shape
        return cls(level, header.hash_bits[header.shape.highest - level])


class Shortfall(NamedTuple):
    """The second instalment that the receiver asks for."""

    codewords: Sequence[int] = ()
    more: int = 0  # syndromes for each


class Remainder(NamedTuple):
    """What the receiver still lacks."""

    level: int = 0
    blocks: Sequence[int] = ()  # those of that level that are open, by number
    marks: Sequence[int] = ()
    shortfall: Shortfall = Shortfall()
    goes_on: bool = False  # it asks for another instalment of rungs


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


def read_request(message: bytes, sizes: Sequence[int], *, has_instalments: bool) -> Request:
    form, roles = GaugeForm(1, 1, 1, 8, 0), [Role.CLIMBED] * len(sizes)
    blank = Request(form, roles, [], has_instalments=has_instalments)
    request = _code_request(script := _Script(message), blank, sizes)
    script.end()
    return request


def _code_request(script: _Script, given: Request, sizes: Sequence[int]) -> Request:
    spans, rarity, strata, width, block_width, short = given.form
    form = GaugeForm(
        script.number(0, spans, gauge.MAX_SPANS, 1),
        script.number(1, rarity, gauge.MAX_RARITY, 1),
        script.number(2, strata, gauge.MAX_STRATA, 1),
        8 * script.number(3, width // 8, gauge.MAX_WIDTH // 8, 1),
        8 * script.number(3, block_width // 8, gauge.MAX_WIDTH // 8),
    )
    advice = given.rounds_after, given.round_bits, given.second_bits
    rounds_after, round_bits, second_bits = (script.number(4, each, 1 << 56) for each in advice)
    hash_bits = script.number(4, given.hash_bits, MAX_HASH_BITS)
    roles = [Role(script.number(5, role, max(Role))) for role in given.roles]
    told, guesses = iter(given.guesses), []
    for size in (size for size, role in zip(sizes, roles, strict=True) if role is Role.GUESSED):
        prefix, check = next(told, Guess(size - 1, 0))
        prefix = size - script.number(6, size - prefix, size - 1, 1)
        guesses.append(Guess(prefix, script.number(7, check, 2**GUESS_BITS - 1)))
    tiling = Tiling()
    if given.has_instalments:
        short = ShortForm(
            script.number(9, short.window, gauge.MAX_SHORT, gauge.MIN_SHORT),
            script.number(1, short.rarity, gauge.MAX_RARITY, 1),
            script.number(2, short.strata, gauge.MAX_STRATA, 1),
            8 * script.number(3, short.width // 8, gauge.MAX_WIDTH // 8),
        )
        form = form._replace(short=short)
        tiling = Tiling(
            script.number(8, given.tiling.order, tiles.MAX_ORDER, tiles.MIN_ORDER),
            script.number(8, given.tiling.tiles, tiles.MAX_TILES),
        )
    advised = rounds_after, round_bits, second_bits, hash_bits
    return Request(form, roles, guesses, tiling, *advised, given.has_instalments)


def gauge_seed(end: End, pieces: Sequence[Range], is_ahead: bool) -> int:
    """Return a fresh key, so that no pair draws badly in every run.

    Release 0.2.0 takes the size of the largest piece instead, or 0 while sizes are guesses.
    """
    if end.has_instalments:
        return end.key("gauge")
    return 0 if is_ahead else max((stop - start for start, stop in pieces), default=0)


def write_sketches(sketches: list[Sketch], tiles: list[bytes]) -> bytes:
    gauged = (count.to_bytes(_COUNT_BYTES) + parities for count, parities, _ in sketches)
    return b"".join(chain(gauged, tiles))


def read_sketches(message: bytes, request: Request) -> tuple[list[Sketch], list[bytes]]:
    """Return the gauge's sketches, and those of the tiles."""
    form, tiling = request.form, request.tiling
    sizes = [_COUNT_BYTES + strata * width // 8 for _, _, strata, width in form.sketched]
    ends = [0, *accumulate(sizes + [tiling.strata.size] * tiling.tiles)]
    if len(message) != ends[-1]:
        raise ProtocolError("the gauge is damaged: its length is wrong")
    parts = [message[start:stop] for start, stop in pairwise(ends)]
    gauged, tiles = parts[: len(sizes)], parts[len(sizes) :]
    return [Sketch(int.from_bytes(p[:_COUNT_BYTES]), p[_COUNT_BYTES:]) for p in gauged], tiles


def write_header(header: Header, request: Request) -> bytes:
    script, shape = _Script(), header.shape
    script.flags(0, len(request.guesses), header.verdicts)
    _code_aligned(script, header.aligned, request.tiling)
    script.number(0, len(shape.counts) if shape else 0, ladder.MAX_LEVEL + 2)
    if shape:
        for value in shape.highest, shape.lowest, *shape.counts, *header.hash_bits:
            script.number(1, value, MAX_CELLS)
    script.number(2, header.edits, MAX_EDITS)
    script.flags(2, request.has_instalments, [0] * header.goes_on)
    return script.end()


def _code_aligned(script: _Script, given: Aligned | None, tiling: Tiling) -> Aligned | None:
    given = given or Aligned([], 0, 0, 0, 0)
    if not (tiling.tiles and (codewords := script.number(3, given.codewords, MAX_CODEWORDS))):
        return None
    return Aligned(
        script.flags(1, tiling.tiles, given.tiles),
        codewords,
        script.number(3, given.syndromes, min(MAX_SYNDROMES, MAX_SYNDROMES_SENT // codewords), 1),
        script.number(3, given.order, hamming.MAX_ORDER),
        8 * script.number(3, given.width // 8, gauge.MAX_WIDTH // 8, 1),
    )


class HeaderReader:
    """The shape is read apart, since the size that it is about follows from what comes before."""

    def __init__(self, message: bytes, request: Request) -> None:
        self._script, self._request = _Script(message), request
        self.verdicts = self._script.flags(0, len(request.guesses), [])
        self.aligned = _code_aligned(self._script, None, request.tiling)

    def header(self, seed: int, layout: "Layout", above: "Reached | None") -> Header:
        """`above` is where the instalment before this one stopped."""
        size, aligned = total_size(layout.climbed), self.aligned
        if aligned and not 0 < total_size(layout.aligned) <= WORD * MAX_WORDS * aligned.codewords:
            raise ProtocolError("a ladder's message is damaged: its codewords do not fit its tiles")
        number, shape, bits = self._script.number, None, [above.bits if above else MAX_HASH_BITS]
        if rungs := number(0, 0, ladder.MAX_LEVEL + 2 if size else 0):
            highest = (
                number(1, 0, above.level, above.level) if above else number(1, 0, ladder.MAX_LEVEL)
            )
            lowest = number(1, 0, highest)
            counts = tuple(number(1, 0, MAX_CELLS) for _ in range(rungs))
            _validate(shape := Shape(seed, size, highest, lowest, counts))
            for _ in range(highest - lowest + 1):
                bits.append(number(1, 0, bits[-1], 1))
        edits = number(2, 0, MAX_EDITS)
        goes_on = bool(self._script.flags(2, self._request.has_instalments, []))
        self._script.end()
        return Header(self.verdicts, shape, tuple(bits[1:]), edits, goes_on, aligned, bool(above))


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


def write_remainder(remainder: Remainder, header: Header, request: Request) -> bytes:
    if not (header.shape or header.aligned):
        return b""
    _code_remainder(script := _Script(), remainder, header, request)
    return script.end()


def read_remainder(message: bytes, header: Header, request: Request) -> Remainder:
    if not (header.shape or header.aligned):
        return Remainder()
    remainder = _code_remainder(script := _Script(message), Remainder(), header, request)
    script.end()
    return remainder


def _code_remainder(
    script: _Script, given: Remainder, header: Header, request: Request
) -> Remainder:
    shape, aligned = header.shape, header.aligned
    level, blocks = _code_blocks(script, given, shape) if shape else (0, [])
    has_codes = bool(aligned or (shape and shape.has_codes))
    marks = script.flags(99, MARKS * has_codes, list(given.marks))
    shortfall = _code_shortfall(script, given.shortfall, aligned) if aligned else Shortfall()
    goes_on = script.flags(101, bool(blocks and request.has_instalments), [0] * given.goes_on)
    return Remainder(level, blocks, marks, shortfall, bool(goes_on))


def _code_shortfall(script: _Script, given: Shortfall, aligned: Aligned) -> Shortfall:
    more = script.number(1, given.more, MAX_SYNDROMES - aligned.syndromes)
    codewords = script.flags(100, aligned.codewords if more else 0, list(given.codewords))
    if more and not 0 < more * len(codewords) <= MAX_SYNDROMES_SENT:
        raise ProtocolError(f"an instalment must have from 1 to {MAX_SYNDROMES_SENT:,} syndromes")
    return Shortfall(codewords, more)


def _code_blocks(script: _Script, given: Remainder, shape: Shape) -> tuple[int, list[int]]:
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
    return level, blocks


class Layout(NamedTuple):
    """The pieces by their roles, once the guesses have their verdicts."""

    climbed: list[Range]
    prefixes: list[Range]
    left_out: list[Range]
    aligned: list[Range]

    @classmethod
    def of(cls, pieces: Sequence[Range], request: Request, verdicts: list[int]) -> "Layout":
        layout, guesses, right = cls([], [], [], []), enumerate(request.guesses), set(verdicts)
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

    def aligning(self, ranges: list[Range]) -> "Layout":
        """Return the layout in which what is climbed of these ranges is aligned instead."""
        layout, edges = self._replace(climbed=[], aligned=[]), [*chain.from_iterable(ranges)]
        for start, stop in self.climbed:
            first, last = bisect_right(edges, start), bisect_left(edges, stop)
            for index, part in enumerate(pairwise([start, *edges[first:last], stop]), first):
                (layout.aligned if index % 2 else layout.climbed).append(part)
        return layout
