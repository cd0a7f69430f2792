"""What only the receiver knows of an open piece, and what it tells its planner.

An offset is a place in the old sequence less the same place in the new. Offsets are beliefs: a
wrong one costs bits, never correctness, because nothing is settled without a check.
"""

from collections.abc import Sequence
from typing import Protocol

from vsync_cli.codes.align import GUESSED, LOST, SURE
from vsync_cli.codes.burst import Window
from vsync_cli.codes.patch import Patch
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.questions import Ask, Question
from vsync_cli.named_tuples import NamedTuple

NO_BASIS = 64  # a piece with no counterpart is as unpromising as one that lost this many anchors
APPENDED = 4  # and so is what a file grew by, which is likelier to repeat some of the rest


class Edge:
    """The offset at a cut. Two open pieces that touch share one, so each learns from the other."""

    __slots__ = ("offset", "state")

    def __init__(self, offset: int, state: int) -> None:
        self.offset = offset
        self.state = state


class Piece:
    __slots__ = (
        "ask",
        "blind",
        "check",
        "doubt",
        "edits",
        "evidence",
        "left",
        "lost",
        "part",
        "right",
        "start",
        "stop",
        "tried",
    )

    def __init__(
        self, ask: Ask, part: int, start: int, stop: int, left: Edge, right: Edge, check: int = 0
    ) -> None:
        self.ask, self.part = ask, part  # the last question, and which of its parts this is
        self.start, self.stop = start, stop
        self.left, self.right = left, right
        self.check = check  # its lowest `ask.bits` bits are known
        self.lost = 0  # anchors sought in vain in the stretch that it lies in
        self.doubt = 0  # the same, if only an anchor, which may be chance, sets it apart from that
        self.evidence: list[int] | Window | None = None  # what a code's first instalments gave
        self.edits = 1.25  # these three are the planner's: see planners/experience.py
        self.tried = self.blind = 0

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def gap(self) -> int:
        """How much longer it is than what lies between its offsets in the old sequence."""
        return self.left.offset - self.right.offset

    @property
    def sure(self) -> bool:
        return self.left.state == SURE == self.right.state

    @property
    def is_placed(self) -> bool:
        """Whether its anchors are expected near its offsets."""
        return self.sure or self.left.state == GUESSED


def unmatched_piece(ask: Ask, left: int, right: int) -> Piece:
    """One with no counterpart in the old sequence."""
    piece = Piece(ask, 0, ask.start, ask.stop, Edge(left, LOST), Edge(right, LOST))
    piece.lost = NO_BASIS
    return piece


class Split(NamedTuple):
    piece: Piece
    gap: int  # before the split
    parts: list[Piece]  # those that no offset fitted


class Drift(NamedTuple):
    """How far a piece's anchors led outside the range of its two offsets, at most, in one step."""

    gap: int
    symbols: int
    has_moved: bool  # any part lies at another offset than the first, however far away


class Attempt(NamedTuple):
    piece: Piece
    gap: int
    patches: list[Patch] | None  # None if the code did not settle it


class Findings:
    """What one lane's answers showed."""

    def __init__(self) -> None:
        self.splits: list[Split] = []
        self.attempts: list[Attempt] = []
        self.drifts: list[Drift] = []
        self.misfits = self.strays = 0  # parts of placed pieces, and their anchors not found near
        self.sought = self.found = 0  # anchors that were searched for everywhere


class Situation(NamedTuple):
    """What a planner may look at besides the pieces."""

    alphabet: Alphabet
    old: Tape
    old_size: int
    rounds: int  # that these pieces have had
    lanes: int  # that are open, with theirs
    stretches: int  # settled or wanted so far, each of which takes memory
    spent: int  # bits
    findings: Findings
    idle: int  # of the rounds, those that only gauged
    fields: int  # of a question, that both ends know; what is asked in later ones is left out


class Planner(Protocol):
    """All judgement. A planner can change in any release without changing the wire."""

    def plan(self, pieces: list[Piece], situation: Situation) -> Sequence[Question]:
        """A question for each piece."""

    def radius(self, piece: Piece) -> int:
        """How far from where it is expected to look for an anchor that was asked of a piece."""

    def doubts_anchors(self) -> bool:
        """Whether a part that fits overrules the offset that an anchor gave its neighbour."""

    def thinning(self, ask: Ask, lost: int, symbols: int) -> int:
        """To search one in how many steps of all the old sequence, or 0 for no search.

        So many anchors like this one's were lost, from parts of so many symbols in all.
        """

    def audit(self, risk: float, had: int) -> int:
        """How many syndromes an audit should have, or 0, if `risk` fooled checks are expected."""
