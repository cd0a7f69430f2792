"""The paper's algorithms, on bits, with its parameters. docs/paper.md compares them with tuned.py.

As in the paper they trust their hashes, so they never audit and never search everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

from vsync_cli.codes.align import LOST
from vsync_cli.codes.burst import Window
from vsync_cli.codes.reed_solomon import WORD_BITS
from vsync_cli.engine.pieces import Piece, Situation
from vsync_cli.engine.questions import JOIN, LITERAL, Ask, Question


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

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if situation.spent > self.most * situation.old_size:
            return [LITERAL] * len(pieces)
        for piece, gap, parts in situation.findings.splits:
            for part in parts:
                part.tried = piece.tried + 1 if part.gap == gap or part.left.state == LOST else 0
        return [self._question(piece) for piece in pieces]

    def radius(self, piece: Piece) -> int:
        """After a false match the truth may lie outside rule 1's window, so retries widen it."""
        return self.kappa * isqrt(piece.size) // 2 << min(max(piece.ask.question.shift - 1, 0), 4)

    def _question(self, piece: Piece) -> Question:
        before = piece.ask.question
        if piece.right.state == LOST:
            return JOIN
        if piece.left.state == LOST:  # rule 2: the anchor beside the last one
            room = piece.size >= 2 * self.anchor_bits
            return before._replace(shift=before.shift + 1) if room else LITERAL
        untested = piece.ask.parts > 1 or not any(before)
        hashed = Question(sketch=self.hash_bits) if self.estimator else Question(self.hash_bits)
        if untested and abs(piece.gap) <= 1 and piece.size > self.hash_bits:
            return hashed._replace(vt=abs(piece.gap))
        if self.bursts and abs(piece.gap) > self.long_gap and piece.tried >= self.steady_rounds:
            question = _burst(piece)
            if question:
                return question._replace(check=self.hash_bits if question.rows else 0)
            piece.tried = 0
        if piece.size < self.shortest * (self.anchor_bits + self.hash_bits):
            return LITERAL
        return Question(parts=2, even=1, anchor=self.anchor_bits, span=self.anchor_bits)


@dataclass
class SingleRound(_Trusting):
    """Section V."""

    anchor_bits: int
    hash_bits: int
    piece_bits: int = 1000

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        if situation.rounds:
            return [LITERAL] * len(pieces)
        survey = Question(self.hash_bits, anchor=self.anchor_bits, span=self.anchor_bits, vt=1)
        return [survey._replace(parts=-(-p.size // self.piece_bits), even=1) for p in pieces]

    def radius(self, piece: Piece) -> int:
        return isqrt(self.piece_bits)


class SingleBurst(_Trusting):
    """Section VI-A. It takes the one burst for granted, and so needs no hash."""

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        return [_burst(piece) or LITERAL for piece in pieces]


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
