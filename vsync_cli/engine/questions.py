"""What the receiver can ask about a piece, and how many bits each answer has.

An answer's size follows from its question alone, so answers carry no lengths. A later release
may add fields at the end of Question. A conversation uses only those that both ends know.
"""

from functools import lru_cache

from vsync_cli.codes.anchor import MAX_ANCHOR_BITS, MAX_SEEK_BITS, MAX_SPAN
from vsync_cli.codes.hamming import MAX_SKETCH_BITS
from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, MAX_WORDS, WORD_BITS
from vsync_cli.codes.tape import MAX_CHECK_BITS
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.errors import ProtocolError
from vsync_cli.named_tuples import NamedTuple

MAX_CODED = 1 << 24  # symbols in a part that a code holds in memory
MAX_FIELDS = 1 << 22  # numbers in one round's answers
GUESS_BITS = 32


class Question(NamedTuple):
    """A field that is 0 is not asked. Checks, anchors and codes are about each part."""

    check: int = 0  # bits of check; with a splice, beyond those that the place needs
    parts: int = 0  # split into at most this many, each a power of two long
    anchor: int = 0  # bits of anchor at each inner cut
    splice: int = 0  # one more than the width
    vt: int = 0
    lead: int = 0  # an anchor at the piece's start too
    syndromes: int = 0  # how many Reed-Solomon syndromes, counting the instalment just before
    span: int = 0  # symbols that an anchor covers
    seek: int = 0  # bits that say how far an anchor moved on, to get out of a run
    even: int = 0  # the parts are as near equal as can be
    shift: int = 0  # and longer by this many spans
    sketch: int = 0  # bits of Hamming sketch, which stands in for the check
    burst: int = 0  # the width of a burst: its two VT syndromes, or with `rows`, its window
    row: int = 0
    rows: int = 0  # one more than there are
    prefix: int = 0  # if this many symbols have the check `guess`, nothing else is answered
    guess: int = 0
    literal: int = 0  # send the piece itself, once nothing before it is open
    join: int = 0  # the piece becomes the start of the next one
    lane: int = 0  # the piece begins another lane

    @property
    def coded(self) -> bool:
        """Whether the answer needs each part's symbols in memory."""
        return bool(self.vt or self.splice or self.syndromes or self.sketch or self.burst)


FIELDS = len(Question._fields)
FIRST_FIELDS = 20  # those of the first release, which every planner may count on

WAIT = Question()
LITERAL = Question(literal=1)
JOIN = Question(join=1)


def restricted(question: Question, fields: int) -> Question:
    """Return the question without what it asks beyond its first `fields` fields."""
    return Question(*question[:fields]) if any(question[fields:]) else question


class Ask:
    """A question about [start, stop), which both ends hold until its parts are dealt with."""

    __slots__ = (
        "bits",
        "had_bits",
        "had_syndromes",
        "number",
        "parts",
        "question",
        "start",
        "step",
        "stop",
    )

    def __init__(
        self,
        start: int,
        stop: int,
        question: Question = WAIT,
        number: int = 0,
        had_bits: int = 0,
        had_syndromes: int = 0,
    ) -> None:
        self.start, self.stop, self.question = start, stop, question
        self.number = number  # of the question, among this conversation's
        self.step = step = size = stop - start
        self.parts = 1
        if question.parts > 1:
            step = -(-size // question.parts)
            step = step if question.even else 1 << (step - 1).bit_length()
            self.step = step = min(size, step + question.shift * question.span)
            self.parts = -(-size // step)
        bits = question.check + (step.bit_length() if question.splice else 0)
        if self.parts == 1 and bits < had_bits:
            bits = had_bits
        self.bits = bits = bits if bits < MAX_CHECK_BITS else MAX_CHECK_BITS  # of each part's check
        self.had_bits = had_bits if had_bits < bits else bits  # of the piece's, before
        self.had_syndromes = min(had_syndromes, question.syndromes) if self.parts == 1 else 0

    @property
    def size(self) -> int:
        return self.stop - self.start

    def bounds(self, part: int) -> tuple[int, int]:
        start = self.start + part * self.step
        return start, start + self.step if part + 1 < self.parts else self.stop

    def layout(self, alphabet: Alphabet) -> "Layout":
        question = self.question
        step = self.step if question.coded else 0
        return _layout(
            alphabet, question, self.parts, step, self.bits, self.had_bits, self.had_syndromes
        )


class Layout(NamedTuple):
    """The numbers of one answer: checks, then anchors, then each part's codes."""

    widths: bytes
    checks: int
    anchors: int
    per_part: int
    bits: tuple[tuple[str, int], ...]  # by kind


@lru_cache(maxsize=256)
def _layout(
    alphabet: Alphabet,
    question: Question,
    parts: int,
    step: int,
    bits: int,
    had_bits: int,
    had_syndromes: int,
) -> Layout:
    codes = _codes(alphabet, question, step, had_syndromes)
    per_part = sum(count for _, count, _ in codes)
    if parts * (2 + per_part) > MAX_FIELDS:
        raise ProtocolError(f"a question asks for more than {MAX_FIELDS:,} numbers")
    checks = bytes([bits]) * (parts - 1) + bytes([bits - had_bits]) if bits else b""
    anchors = parts - (not question.lead) if question.anchor else 0
    of_part = b"".join(bytes([width]) * count for _, count, width in codes)
    return Layout(
        checks + bytes([question.anchor + question.seek]) * anchors + of_part * parts,
        len(checks),
        anchors,
        per_part,
        (
            ("check", sum(checks)),
            ("anchor", anchors * (question.anchor + question.seek)),
            *((kind, parts * count * width) for kind, count, width in codes),
        ),
    )


def _codes(
    alphabet: Alphabet, question: Question, step: int, had_syndromes: int
) -> list[tuple[str, int, int]]:
    """The kind, count and width of one part's numbers."""
    codes = []
    if question.vt:
        codes.append(("vt", 1, alphabet.vt_bits(step)))
    if question.splice:
        codes.append(("splice", min(question.splice - 1, step), alphabet.bits))
    if question.syndromes:
        if step * alphabet.bits > MAX_WORDS * WORD_BITS:
            raise ProtocolError("syndromes were asked of too long a piece")
        codes.append(("reed_solomon", question.syndromes - had_syndromes, WORD_BITS))
    if question.burst:
        if alphabet.bits > 1 or not 3 <= question.burst <= MAX_CODED:
            raise ProtocolError("a burst was asked for that cannot be")
        if question.rows:
            codes.append(("burst", (question.rows - 1) * (question.burst - 2), 1))
        else:
            codes.append(("burst", 2, (-(-step // question.burst)).bit_length()))
    if question.sketch:
        codes.append(("sketch", 1, question.sketch))
    if codes and step > MAX_CODED:
        raise ProtocolError("a code was asked of too long a piece")
    return codes


_CEILINGS = Question(*[1 << 56] * FIELDS)._replace(
    check=MAX_CHECK_BITS,
    parts=MAX_FIELDS,
    anchor=MAX_ANCHOR_BITS,
    syndromes=MAX_SYNDROMES,
    span=MAX_SPAN,
    seek=MAX_SEEK_BITS,
    sketch=MAX_SKETCH_BITS,
    rows=MAX_FIELDS,
)


def validate(question: Question) -> Question:
    for name, value, ceiling in zip(Question._fields, question, _CEILINGS, strict=True):
        if value > ceiling:
            raise ProtocolError(f"a question's {name} is {value:,}, past the limit of {ceiling:,}")
    return question
