"""Finds where the parts of a piece lie in the old sequence, from their checks and anchors.

A sweep goes left to right with a running offset. Parts that fit at it cost no Python at all; at
one that does not, its anchor or the piece's right offset proposes another.
"""

from array import array
from typing import NamedTuple

from vsync_cli.codes.anchor import Form, stride
from vsync_cli.codes.tape import Tape
from vsync_cli.engine.pieces import GUESSED, LOST, SURE, Piece
from vsync_cli.engine.questions import Ask

FITS = SURE + 1
_BRIDGED = 2
_MANY = 16
_LOOK = 2048
_GLANCE = 64  # the radius for most anchors in a stretch where they keep being lost


class Answer(NamedTuple):
    checks: "array[int]"  # of each part, or none
    anchors: "array[int]"  # at the starts of the last so many parts
    form: Form | None


class Sweep:
    """One pass over a piece's parts. It changes nothing, so it can be made again with more help."""

    __slots__ = ("answer", "ask", "found", "lost", "marks", "misses", "old", "piece", "radius")

    def __init__(self, old: Tape, piece: Piece, ask: Ask, answer: Answer, radius: int) -> None:
        self.old, self.piece, self.ask, self.answer, self.radius = old, piece, ask, answer, radius
        self.run({})

    def run(self, found: dict[int, int]) -> None:
        """`found` has the places of anchors that an earlier pass lost."""
        self.found = found
        self.marks: list[tuple[int, int, int]] = []  # part, offset, state; FITS lasts to the next
        self.lost: list[tuple[int, int]] = []  # anchor, expected place
        self.misses = 0  # failed tests, each of which was a chance to be fooled
        old, ask, checks = self.old, self.ask, self.answer.checks
        first_anchored = ask.parts - len(self.answer.anchors)
        offset = trusted = self.piece.left.offset
        right, state = self.piece.right.offset, self.piece.left.state
        part, streak = 0, 0
        tested: int | None = None  # an offset at which this part is known not to fit
        while part < ask.parts:
            proposals: tuple[int, ...] = (offset, right)
            if part >= first_anchored:
                proposals = self._locate(part, offset, trusted, streak)
                if proposals:
                    if streak and proposals[0] == offset:
                        self._bridge(streak)
                    offset, state, streak = proposals[0], SURE, 0
                else:
                    state, streak = max(state, LOST), streak + 1
            for proposal in proposals if checks else ():
                if proposal == tested:
                    continue
                end = old.fitting(ask.start, ask.stop, ask.step, checks, ask.bits, part, proposal)
                self.misses += end < ask.parts
                tested = proposal
                if end > part:
                    while part > first_anchored and self._was_misled(part - 1, proposal):
                        part = self.marks.pop()[0]
                    self.marks.append((part, proposal, FITS))
                    part, offset, trusted, state = end, proposal, proposal, SURE
                    break
            else:
                self.marks.append((part, offset, state))
                part, state, tested = part + 1, GUESSED, None
        if streak and offset == right and self.piece.right.state == SURE:
            self._bridge(streak)

    def _bridge(self, streak: int) -> None:
        """A few anchors lost between equal offsets were edited where they lie, and did not move."""
        marks = self.marks
        if streak <= _BRIDGED and marks[-streak - 1 :][0][2] >= SURE and self.ask.parts > 2:
            marks[-streak:] = [(part, offset, SURE) for part, offset, _ in marks[-streak:]]
            del self.lost[-streak:]

    def drift(self) -> int:
        """The longest step that led outside the range of the piece's two offsets."""
        before, right = self.piece.left.offset, self.piece.right.offset
        low, high = (before, right) if before < right else (right, before)
        longest = 0
        for _, offset, _ in self.marks:
            if not low <= offset <= high and longest < abs(offset - before) <= self.radius:
                longest = abs(offset - before)
            before = offset
        return longest

    def _anchor(self, part: int) -> tuple[Form, int, int]:
        """A part's anchor, and its place in the new sequence."""
        (_, anchors, form), ask = self.answer, self.ask
        assert form
        anchor, place = anchors[part - ask.parts], ask.start + part * ask.step
        if seek := ask.question.seek:
            anchor, strides = divmod(anchor, 1 << seek)
            place += strides * stride(form, ask.step, seek)
        return form, anchor, place

    def _locate(self, part: int, offset: int, trusted: int, streak: int) -> tuple[int, ...]:
        """The offsets at which a part's anchor lies, the likelier first."""
        (form, anchor, start), nearest, radius = self._anchor(part), self.old.nearest, self.radius
        right = self.piece.right.offset
        at_right = right != offset and nearest(form, anchor, start + right, 0) is not None
        if at_right:
            return (right,) if nearest(form, anchor, start + offset, 0) is None else (offset, right)
        # While anchors are lost, look properly less and less often, so the time stays linear.
        # The first among many was most likely just edited, which the next will show.
        reach = radius if streak.bit_count() < 2 else min(radius, _GLANCE)
        if not streak and part + _MANY < self.ask.parts:
            reach = min(radius, _LOOK)
        place = self.found.get(anchor) if streak else None
        if place is None:
            place = nearest(form, anchor, start + offset, reach)
        if place is None and trusted != offset:
            place = nearest(form, anchor, start + trusted, reach)
        if place is None and abs(right - offset) > radius and streak < 2:
            place = nearest(form, anchor, start + right, radius)
        if place is None:
            place = self.found.get(anchor)
        if place is None:
            self.lost.append((anchor, start + offset))
            return ()
        return (place - start,)

    def _was_misled(self, part: int, offset: int) -> bool:
        """Whether the part just passed fits here, its anchor having matched elsewhere too."""
        _, marked, state = self.marks[-1]
        if state == FITS or marked == offset:
            return False
        form, anchor, place = self._anchor(part)
        if self.old.nearest(form, anchor, place + offset, 0) is None:
            return False
        check = self.old.check(*self.ask.bounds(part), offset)
        return not (check ^ self.answer.checks[part]) % (1 << self.ask.bits)
