"""What a conversation has shown so far: how thick the edits lie, and which codes undo them.

Nothing here knows a file's name or type. Each estimate starts from a guess that a few results
outweigh, and older results fade, because smaller pieces behave differently.
"""

from collections import defaultdict
from dataclasses import dataclass
from math import expm1, log

from vsync_cli.engine.pieces import Attempt, Findings, Piece, Split

SLACKS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24)  # how much wider than the gap a splice may be
NEAR = 8  # gaps up to this are a changed field; longer ones, a run that came or went
FADE = 0.6

# Piece.tried: what has failed on these very edits. The low bits are a splice's slack, plus one.
TRIED_VT, TRIED_SYNDROMES, TRIED_SLACK = 1 << 8, 1 << 9, 255


def shape(gap: int) -> int:
    """Pieces with gaps of one shape tend to yield to the same code."""
    return min(abs(gap), 2) if abs(gap) <= NEAR else 3 if gap < 0 else 4


def single(edits: float) -> float:
    """The chance that a piece which is expected to hold so many edits holds just one."""
    rate = min(2 * (edits - 1), edits, 50) + 1e-9
    return rate / expm1(rate)


def single_if_odd(edits: float) -> float:
    """The same, once they are known to add up to one symbol."""
    rate = min(2 * (edits - 1), edits)
    return 1 / (1 + rate**2 / 8 + rate**4 / 192)


@dataclass
class Record:
    """A code's wins, beside those that it would have if it undid every single edit."""

    wins: float = 0
    chances: float = 0

    def trust(self, prior: float) -> float:
        return min(1, (self.wins + 1.5 * prior) / (self.chances + 1.5))


class Experience:
    def __init__(self, drift: int) -> None:
        self.drift = drift  # how far an anchor may well lie from where it is expected
        self.vt = Record()
        self.splices: dict[tuple[int, int], Record] = defaultdict(Record)  # by shape and slack
        self.searches = Record()

    def learn(self, findings: Findings) -> None:
        for record in self.vt, *self.splices.values():
            if record.chances > 16:
                record.wins, record.chances = FADE * record.wins, FADE * record.chances
        _estimate_edits(findings.splits)
        for attempt in findings.attempts:
            self._learn_code(attempt)
        if findings.drifts:
            drifts = sorted(findings.drifts)
            seen = drifts[len(drifts) * 9 // 10]
            self.drift = max(seen, self.drift // (2 + len(drifts)), 1)
        if findings.sought:
            self.searches.wins += findings.found / findings.sought
            self.searches.chances += 1

    def _learn_code(self, attempt: Attempt) -> None:
        piece, gap, patches = attempt
        question = piece.ask.question
        if piece.ask.parts > 1:
            return
        if question.vt:
            self.vt.chances += single_if_odd(piece.edits)
            self.vt.wins += patches is not None
            piece.tried |= TRIED_VT
            trust = self.vt.trust(0.9)
        elif question.splice:
            slack = question.splice - 1 - max(gap, 0)
            needed = len(patches[0].symbols) - max(gap, 0) if patches else slack + 1
            chance, kind = single(piece.edits), shape(gap)
            for narrower in SLACKS:
                if narrower > slack:
                    break
                record = self.splices[kind, narrower]
                record.chances += chance
                record.wins += needed <= narrower
            piece.tried = piece.tried & ~TRIED_SLACK | slack + 1
            trust = record.trust(0.7)
        else:
            return
        piece.edits = max(piece.edits, 1 + trust)


def _estimate_edits(splits: list[Split]) -> None:
    """The more of the parts are wrong, the more edits each of them holds."""
    pools: dict[tuple[int, int], list[Split]] = defaultdict(list)
    for split in splits:
        ask = split.piece.ask
        pools[ask.step.bit_length(), ask.parts].append(split)
    for (_, ways), pool in pools.items():
        wrong = sum(len(split.parts) for split in pool)
        pooled = _edits_in_each(wrong, ways, len(pool))
        for piece, parts in pool:
            if len(parts) == 1:
                _inherit(parts[0], piece, ways)
                continue
            edits = _edits_in_each(len(parts), ways, 1) if ways >= 16 else pooled
            edits = max(edits, 1.05, 1 + (piece.edits / max(len(parts), 1) - 1) / 2)
            for part in parts:
                part.edits = edits


def _inherit(part: Piece, piece: Piece, ways: int) -> None:
    """The only wrong part holds all the piece's edits, so they are few or close together."""
    part.edits = 1 + (piece.edits - 1) / ways
    part.tried = piece.tried if part.gap == piece.gap else 0


def _edits_in_each(wrong: int, ways: int, pieces: int) -> float:
    if not wrong:
        return 1
    in_a_piece = log(1 - wrong / (ways * pieces + 0.25)) / log(1 - 1 / ways)
    return max(1, in_a_piece * pieces / wrong)
