"""The paper's algorithms, with its parameters. docs/internals/paper.md compares them with tuned.py.

As in the paper they trust their hashes, so they never audit and never search everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isqrt

from vsync_cli.codes.align import LOST
from vsync_cli.codes.burst import Window
from vsync_cli.codes.reed_solomon import MAX_WORDS, WORD_BITS
from vsync_cli.codes.tape import MAX_CHECK_BITS
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.interface import Rounds
from vsync_cli.engine.pieces import NO_BASIS, Piece, Situation
from vsync_cli.engine.questions import JOIN, LITERAL, MAX_CODED, MAX_FIELDS, Ask, Question

ANCHOR_BITS = HASH_BITS = 20  # the setting at which the paper saw no failure
BURST_KAPPA = 32  # a window that holds a burst
FARTHEST = 1 << ANCHOR_BITS - 6  # within this, one absent anchor in 32 is found by chance
ADJACENT_ANCHORS = 6  # lost in a row, after which each retry goes twice as far as the last
MOST_ROUNDS = 200
MOST_PIECES = 1 << 17  # bounds memory, and keeps a round within the limits of the wire


class _Trusting:
    def radius(self, piece: Piece) -> int:
        return 0

    def doubts_anchors(self) -> bool:
        return False

    def thinning(self, ask: Ask, lost: int, symbols: int) -> int:
        return 0

    def audit(self, risk: float, had: int) -> int:
        return 0


@dataclass
class Interactive(_Trusting):
    """Section IV; with `bursts`, section VI-B; with `estimator`, section VII."""

    anchor_bits: int
    hash_bits: int
    bursts: bool = False
    estimator: bool = False
    kappa: int = 2  # of rule 1; rule 3, the nearest match, is how every anchor is found
    shortest: int = 2  # L of rule 4
    most: float = 0.5  # alpha of rule 5
    long_gap: int = 50  # B0
    steady_rounds: int = 2  # T_burst
    _allowance: float = field(default=0, init=False)  # the bits spent at which rule 5 applies

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if not situation.rounds:
            size = sum(piece.size for piece in pieces) * situation.alphabet.bits
            self._allowance = situation.spent + self.most * size
        if situation.spent > self._allowance:
            return [LITERAL] * len(pieces)
        for piece, gap, parts in situation.findings.splits:
            for part in parts:
                part.tried = piece.tried + 1 if part.gap == gap or part.left.state == LOST else 0
        return [self._question(piece, situation.alphabet) for piece in pieces]

    def radius(self, piece: Piece) -> int:
        """After a false match the truth may lie outside rule 1's window, so retries widen it."""
        return self.kappa * isqrt(piece.size) // 2 << min(max(piece.ask.question.shift - 1, 0), 4)

    def _question(self, piece: Piece, alphabet: Alphabet) -> Question:
        before, span = piece.ask.question, _span(alphabet, self.anchor_bits)
        bits, gap = piece.size * alphabet.bits, abs(piece.gap)
        if piece.lost == NO_BASIS and not any(before):
            return LITERAL
        if piece.right.state == LOST:
            return JOIN
        if piece.left.state == LOST:  # rule 2: the anchor beside the last one
            further = 1 if before.shift < ADJACENT_ANCHORS else before.shift
            room = piece.size >= (further + 1) * span
            return before._replace(shift=before.shift + further) if room else LITERAL
        untested = piece.ask.parts > 1 or not any(before)
        hashed = Question(sketch=self.hash_bits) if self.estimator else Question(self.hash_bits)
        takes_codes = piece.size <= MAX_CODED
        if untested and gap <= takes_codes and bits > self.hash_bits:
            return hashed._replace(vt=gap)
        is_burst = gap * alphabet.bits > self.long_gap and piece.tried >= self.steady_rounds
        if self.bursts and is_burst and takes_codes:
            question = _burst(piece) if alphabet.bits == 1 else _splice(piece)
            if question:
                is_last = question.rows or question.splice
                return question._replace(check=self.hash_bits if is_last else 0)
            piece.tried = 0
        if piece.size < self.shortest * (span + self.hash_bits):  # rule 4, in symbols
            return LITERAL
        return Question(parts=2, even=1, anchor=self.anchor_bits, span=span)


@dataclass
class SingleRound(_Trusting):
    """Section V."""

    anchor_bits: int
    hash_bits: int
    length: int = 1000  # of a piece, in symbols, unless that makes more than MOST_PIECES
    kappa: int = 2

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if situation.rounds:
            return [LITERAL] * len(pieces)
        length = max(self.length, sum(piece.size for piece in pieces) // MOST_PIECES)
        span = _span(situation.alphabet, self.anchor_bits)
        each = Question(self.hash_bits, anchor=self.anchor_bits, span=span, vt=1, even=1)
        return [
            LITERAL
            if piece.lost == NO_BASIS or length > MAX_CODED
            else each._replace(parts=-(-piece.size // length))
            for piece in pieces
        ]

    def radius(self, piece: Piece) -> int:
        return self.kappa * isqrt(max(self.length, piece.ask.step)) // 2


class SingleBurst(_Trusting):
    """Section VI-A. It takes the one burst for granted, and so needs no hash."""

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        return [_burst(piece) or LITERAL for piece in pieces]


class Paper(_Trusting):
    """What `--algorithm paper` runs.

    The interactive algorithm has all rounds but the last two, and the single round has the first of
    those. A piece that either would send whole gets Reed-Solomon syndromes first, if it is aligned.
    """

    def __init__(self, rounds: Rounds, hash_bits: int | None = None) -> None:
        self._most = max(min(rounds, MOST_ROUNDS), 2) if isinstance(rounds, int) else MOST_ROUNDS
        self._hash_bits = hash_bits = min(hash_bits or HASH_BITS, MAX_CHECK_BITS)
        self._algorithm: Interactive | SingleRound
        self._algorithm = Interactive(ANCHOR_BITS, hash_bits, bursts=True, kappa=BURST_KAPPA)

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if len(pieces) + situation.stretches > MOST_PIECES:
            self._most = min(self._most, situation.rounds + 2)
        left = self._most - situation.rounds
        if not left:
            return [LITERAL] * len(pieces)
        if left == 2:
            self._algorithm = SingleRound(ANCHOR_BITS, self._hash_bits, kappa=BURST_KAPPA)
            situation = situation._replace(rounds=0)
        questions, room = [], MAX_FIELDS // 2  # for the codes' numbers
        for piece, question in zip(pieces, self._algorithm.plan(pieces, situation), strict=True):
            if question is LITERAL:
                question = self._cleanup(piece, situation.alphabet)
            numbers = question.syndromes + question.splice + question.rows * question.burst
            questions.append(question if numbers <= room else LITERAL)
            room -= numbers if numbers <= room else 0
        return questions

    def radius(self, piece: Piece) -> int:
        return min(self._algorithm.radius(piece), FARTHEST)

    def _cleanup(self, piece: Piece, alphabet: Alphabet) -> Question:
        """Ask once for syndromes: enough for 2 wrong words in 1,000 bits, or 6 in 1,000 bytes."""
        words = piece.size * alphabet.bits // WORD_BITS
        syndromes = 2 * (isqrt(words) // 4 + 1)
        is_aligned = piece.sure and not piece.gap and piece.ask.bits
        if is_aligned and not piece.ask.question.syndromes and syndromes < words < MAX_WORDS:
            return Question(self._hash_bits, syndromes=syndromes)
        return LITERAL


def _span(alphabet: Alphabet, anchor_bits: int) -> int:
    """Return the symbols under an anchor. A few bytes repeat too often, so more are hashed."""
    return anchor_bits if alphabet.bits == 1 else alphabet.span


def _splice(piece: Piece) -> Question | None:
    """Ask for a burst of bytes, for which the paper has no code; None once that has failed."""
    if piece.ask.question.splice or piece.gap > piece.size:
        return None
    return Question(splice=max(piece.gap, 0) + 1)


def _burst(piece: Piece) -> Question | None:
    """The next of the single-burst algorithm's two questions; None once it has failed."""
    before, width = piece.ask.question, abs(piece.gap)
    if not before.burst:
        return (
            Question(burst=width) if 3 <= width <= min(piece.size, piece.size - piece.gap) else None
        )
    if before.rows or not isinstance(piece.evidence, Window):
        return None
    return Question(burst=width, row=piece.evidence.row, rows=piece.evidence.rows + 1)


@dataclass
class Cleanup(_Trusting):
    """The step that section VII leaves undone: makes an aligned, nearly right sequence exact."""

    check_bits: int = 24
    block_bits: int = 1 << 15
    most_syndromes: int = 24
    shortest: int = 512

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if not situation.rounds:
            return [
                Question(self.check_bits, -(-piece.size // self.block_bits)) for piece in pieces
            ]
        return [self._instalment(piece) for piece in pieces]

    def _instalment(self, piece: Piece) -> Question:
        had = piece.ask.question.syndromes
        if had < min(self.most_syndromes, piece.size / WORD_BITS / 8):
            return Question(self.check_bits, syndromes=had + 2)
        # So many errors are a stretch that slipped, not substitutions: narrow it down and send it.
        return Question(self.check_bits, parts=8) if piece.size > self.shortest else LITERAL
