"""The receiver asks what its planner says, and settles what the answers allow.

Between rounds every symbol of the new sequence is in just one of three places: an open piece,
the rebuild, or the board's wanted ranges.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import compress, groupby
from operator import attrgetter, xor

from vsync_cli.codes import anchor
from vsync_cli.codes._kernels import unpack
from vsync_cli.engine.align import FITS, Answer, Sweep
from vsync_cli.engine.audit import Audit, Auditor
from vsync_cli.engine.board import Reply
from vsync_cli.engine.end import End, Setting
from vsync_cli.engine.mend import Mender
from vsync_cli.engine.pieces import (
    LOST,
    SURE,
    Attempt,
    Drift,
    Edge,
    Findings,
    Piece,
    Planner,
    Scene,
    Split,
)
from vsync_cli.engine.questions import JOIN, WAIT, Ask, Question
from vsync_cli.engine.rebuild import Rebuild
from vsync_cli.engine.terms import Content, Pair
from vsync_cli.errors import ProtocolError

NO_BASIS = 64  # a piece with no counterpart is as unpromising as one that lost this many anchors


class Receiver(End):
    def __init__(
        self, old: Content, pairs: Sequence[Pair], setting: Setting, planner: Planner
    ) -> None:
        super().__init__(old, (pair.size for pair in pairs), setting)
        self.rebuild = Rebuild(self.tape)
        self._planner = planner
        self._mender = Mender(self)
        self._findings = Findings()
        self._open = list(map(_whole_piece, self.board.asks, (p for p in pairs if p.size)))
        self._auditor = Auditor(0)

    def ask(self) -> bytes:
        """The next message. Unless the board is then finished, `hear` takes its answers."""
        board = self.board
        stretches, spent = len(self.rebuild) + len(board.wanted), board.bits.total()
        scene = Scene(
            self.alphabet, self.tape, self.tape_size, board.rounds, stretches, spent, self._findings
        )
        reply = self._reply(self._planner.plan(self._open, scene))
        reply.fooled = self._auditor.fooled
        if board.audit and reply.fooled is None:
            reply.audit = self._planner.audit(self._auditor.risk, board.audit.stop)
        elif not self._open:
            reply.audit = self._planner.audit(self._mender.risk, 0)
        message = board.write(reply)
        if board.audit and not board.audit.first:
            self._auditor = Auditor(self._mender.risk)
            self._mender.risk *= board.unaudited / (board.unaudited + len(board.audit.ranges) + 1)
        self._findings = Findings()
        return message

    def _reply(self, questions: Sequence[Question]) -> Reply:
        reply, staying = Reply(), []
        joining: Piece | None = None
        for piece, question in zip(self._open, questions, strict=True):
            parts, asked = reply.orders.setdefault(piece.ask.start, ([], []))
            parts.append(piece.part)
            asked.append(question)
            if joining:
                piece.start, piece.left, joining = joining.start, joining.left, None
            if question is JOIN:
                joining = piece
            elif not question.literal:
                staying.append(piece)
        self._open = staying
        return reply

    def _likely_read(self) -> Iterator[tuple[int, int]]:
        return ((p.start + p.left.offset, p.stop + p.right.offset) for p in self._open)

    def hear(self, answers: bytes) -> None:
        board = self.board
        guesses = board.guesses()
        verdicts = int.from_bytes(answers[: len(guesses) // 8 + 1], "little")
        right = map(int, reversed(f"{verdicts:b}"))
        settled = [index for index in compress(guesses, right) if self._accept_guess(index)]
        widths = board.widths(len(guesses))
        if len(answers) != (sum(widths) + 7) // 8:
            raise ProtocolError("the answers are damaged: their length is wrong")
        numbers = array("Q", unpack(answers, widths))
        if board.audit:
            self._hear_audit(board.audit, numbers)
        else:
            self._hear_pieces(numbers, len(guesses), set(settled))

    def _accept_guess(self, index: int) -> bool:
        """Returns whether the prefix was the whole piece."""
        piece = self._open[index]
        rest = piece.start + self.board.asks[index].question.prefix
        self.rebuild.copy(piece.start, rest, piece.left.offset)
        self.board.accept_guess(index)
        if rest < piece.stop:  # what follows has no counterpart
            piece.start, piece.lost = rest, NO_BASIS
            piece.left.state = piece.right.state = LOST
        return rest == piece.stop

    def _hear_audit(self, audit: Audit, numbers: "array[int]") -> None:
        self._auditor.hear(audit, numbers, self.rebuild.check)
        for index in self._auditor.fooled or ():
            left, right = self.rebuild.reopen(*audit.ranges[index])
            ask = Ask(*audit.ranges[index])
            self._open.append(Piece(ask, 0, Edge(left, SURE), Edge(right, SURE)))

    def _hear_pieces(self, numbers: "array[int]", at: int, settled: set[int]) -> None:
        heard: list[tuple[Piece, Sweep | None, int]] = []
        for index, (piece, ask) in enumerate(zip(self._open, self.board.asks, strict=True)):
            if index in settled:
                continue
            layout = ask.layout(self.alphabet)
            anchors_at = at + layout.checks
            codes_at = anchors_at + layout.anchors
            checks = _checks(piece, ask, numbers[at:anchors_at])
            at += len(layout.widths)
            piece.ask, piece.part = ask, 0
            sweep = None
            if _needs_sweep(piece):
                form = self.form(ask.question) if layout.anchors else None
                answer = Answer(checks, numbers[anchors_at:codes_at], form)
                radius = self._planner.radius(piece) if form else 0
                sweep = Sweep(self.tape, piece, ask, answer, radius)
            if checks and ask.parts == 1:
                piece.check = checks[0]
            heard.append((piece, sweep, codes_at))
        self._search([sweep for _, sweep, _ in heard if sweep and sweep.lost])

        self._open = []
        for piece, sweep, codes_at in heard:
            parts = self._settle(sweep) if sweep else [piece]
            if piece.ask.question.coded:
                parts = [part for part in parts if not self._mend(part, numbers, codes_at)]
            self._open += parts

    def _search(self, sweeps: list[Sweep]) -> None:
        """Looks for lost anchors in all the old sequence, which finds what was moved."""
        by_form: dict[anchor.Form | None, list[Sweep]] = defaultdict(list)
        for sweep in sweeps:
            by_form[sweep.answer.form].append(sweep)
        for form, alike in by_form.items():
            symbols = sum(len(sweep.lost) * sweep.ask.step for sweep in alike)
            sought = [lost for sweep in alike for lost in sweep.lost]
            coarsest = max((sweep.ask for sweep in alike), key=attrgetter("step"))
            thinning = self._planner.thinning(coarsest, len(sought), symbols)
            if not form or not thinning:
                continue
            found = anchor.search(self.tape, form, sought, coarsest.step, thinning)
            self._findings.sought += len(sought)
            self._findings.found += min(thinning * len(found), len(sought))
            for sweep in alike:
                if any(lost in found for lost, _ in sweep.lost):
                    sweep.run(found)

    def _settle(self, sweep: Sweep) -> list[Piece]:
        """Copies the parts that fit, and returns the others."""
        piece, ask, marks, checks = sweep.piece, sweep.ask, sweep.marks, sweep.answer.checks
        if ask.bits:
            self._mender.risk += sweep.misses / 2**ask.bits
        gap = piece.gap
        if len(sweep.lost) < len(sweep.answer.anchors):
            self._findings.drifts.append(Drift(gap, sweep.drift()))
        _, first_offset, first_state = marks[0]
        if first_state >= SURE and (piece.left.state != SURE or ask.question.lead):
            piece.left.offset, piece.left.state = first_offset, SURE
        elif first_state == LOST:
            piece.left.state = LOST
        if marks[-1][2] == FITS and piece.right.state != SURE:
            piece.right.offset, piece.right.state = marks[-1][1], SURE

        parts: list[Piece] = []
        right, stop = piece.right, ask.parts
        for part, offset, state in reversed(marks):
            left = Edge(offset, min(state, SURE)) if part else piece.left
            if state == FITS:
                self.rebuild.copy(ask.bounds(part)[0], ask.bounds(stop - 1)[1], offset)
            elif ask.parts == 1:
                return [piece]
            else:
                parts.append(Piece(ask, part, left, right, checks[part] if checks else 0))
            right, stop = left, part
        parts.reverse()
        if ask.parts > 1:
            _count_lost(piece, parts)
            self._findings.splits.append(Split(piece, gap, parts))
        return parts

    def _mend(self, piece: Piece, numbers: "array[int]", codes_at: int) -> bool:
        count = piece.ask.layout(self.alphabet).per_part
        at, gap = codes_at + piece.part * count, piece.gap
        patches = self._mender.mend(piece, numbers[at : at + count])
        self._findings.attempts.append(Attempt(piece, gap, patches))
        if patches is not None:
            left, right = piece.left.offset, piece.right.offset
            self.rebuild.patch(piece.start, piece.stop, left, right, patches)
        return patches is not None


def _whole_piece(ask: Ask, pair: Pair) -> Piece:
    state = SURE if pair.old_start < pair.old_stop else LOST
    left, right = Edge(pair.old_start - ask.start, state), Edge(pair.old_stop - ask.stop, state)
    piece = Piece(ask, 0, left, right)
    piece.lost = 0 if state == SURE else NO_BASIS
    return piece


def _checks(piece: Piece, ask: Ask, given: "array[int]") -> "array[int]":
    """Completes the last part's check with the bits that follow from the piece's."""
    if ask.had_bits:
        derived = reduce(xor, given[:-1], piece.check) % (1 << ask.had_bits)
        given[-1] = given[-1] << ask.had_bits | derived
    return given


def _needs_sweep(piece: Piece) -> bool:
    """Not if the piece has failed at its offsets already, or a code says that it will."""
    ask = piece.ask
    if ask.parts > 1 or ask.question.lead:
        return True
    if ask.question is WAIT or ask.had_bits or not ask.bits:
        return False
    return not (ask.question.coded and piece.gap)


def _count_lost(piece: Piece, parts: list[Piece]) -> None:
    """Tells each part with no sure edge how many anchors were lost around it."""
    for adrift, run in groupby(parts, lambda part: part.left.state != SURE != part.right.state):
        if adrift:
            alike = list(run)
            lost = len(alike) * (piece.lost + 1 if len(parts) == piece.ask.parts else 1)
            for part in alike:
                part.lost = lost if LOST in (part.left.state, part.right.state) else 0
