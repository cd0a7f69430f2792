"""The receiver asks what its planner says, and settles what the answers allow.

Between rounds every symbol of the new sequence is in just one of three places: an open piece,
the rebuild, or the shared state's wanted ranges.
"""

from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain, compress, islice
from operator import attrgetter, xor

from vsync_cli.codes import anchor
from vsync_cli.codes._kernels import unpack
from vsync_cli.codes.align import FITS, LOST, SURE, Clues
from vsync_cli.engine.alignment import Alignment
from vsync_cli.engine.answer_decoding import Mender
from vsync_cli.engine.audit import Audit, Auditor
from vsync_cli.engine.conversation_end import End, Setting
from vsync_cli.engine.interface import Chunk, Content, Pair
from vsync_cli.engine.lane import Lane
from vsync_cli.engine.literals import Literals
from vsync_cli.engine.pieces import (
    APPENDED,
    Attempt,
    Drift,
    Edge,
    Findings,
    Piece,
    Planner,
    Situation,
    Split,
    unmatched_piece,
)
from vsync_cli.engine.questions import FIELDS, JOIN, WAIT, Ask, Layout, Question, restricted
from vsync_cli.engine.rebuild import Rebuild
from vsync_cli.engine.shared_state import Due, Orders, Reply, Section
from vsync_cli.errors import ProtocolError


class Asker(End):
    def __init__(
        self, old: Content, pairs: Sequence[Pair], setting: Setting, planner: Planner
    ) -> None:
        super().__init__(old, (pair.size for pair in pairs), setting)
        self.rebuild = Rebuild(self.tape, self.tape_size)
        self._planner, self._fields = planner, setting.fields
        self.mended: Counter[str] = Counter()  # edits, by the code that mended them
        self._mender = Mender(self, self.mended)
        self._findings = Findings()
        first = self.shared.lanes[0].asks
        self._open = list(map(_whole_piece, first, (pair for pair in pairs if pair.size)))
        self._waiting: deque[list[Piece]] = deque()  # the pieces of the lanes yet to be heard
        self._idle = 0
        self._auditor = Auditor(0, self.rebuild.check)

    def reopen(self, pieces: list[Piece], *, is_idle: bool) -> None:
        """Takes those that a ladder has left, in place of the first."""
        self._open, self._idle = pieces, int(is_idle)

    def ask(self) -> tuple[bytes, Due]:
        """Instructions for the oldest lane, which must have been heard unless it is the first."""
        shared, planner, lane = self.shared, self._planner, self.shared.lanes[0]
        questions = planner.plan(self._open, self._situation())
        if self._fields < FIELDS:
            questions = [restricted(question, self._fields) for question in questions]
        orders, staying = _orders(self._open, questions)
        fooled, audit = self._auditor.fooled, 0
        if lane.audit and fooled is None:
            audit = planner.audit(self._auditor.risk, lane.audit.stop)
        elif not staying:
            audit = planner.audit(self._mender.risk, 0)
        message, due = shared.write(Reply(orders, fooled, audit))
        pieces = iter(staying)
        for lane in (each for each in due if isinstance(each, Lane)):
            self._waiting.append(list(islice(pieces, len(lane.asks))))
            if lane.audit and not lane.audit.first:
                self._begin_audit(lane.audit)
        self._findings = Findings()
        return message, due

    def _situation(self) -> Situation:
        shared = self.shared
        return Situation(
            self.alphabet,
            self.tape,
            self.tape_size,
            shared.lanes[0].round,
            len(shared.lanes),
            len(self.rebuild) + len(shared.wanted),
            shared.bits.total(),
            self._findings,
            self._idle,
            self._fields,
        )

    def _begin_audit(self, audit: Audit) -> None:
        unaudited = self.shared.unaudited
        self._auditor = Auditor(self._mender.risk, self.rebuild.check)
        self._mender.risk *= unaudited / (unaudited + len(audit.ranges) + 1)

    def _likely_read(self) -> Iterator[tuple[int, int]]:
        pieces = chain.from_iterable(self._waiting)
        return ((p.start + p.left.offset, p.stop + p.right.offset) for p in pieces)

    def hear(self, answers: bytes) -> None:
        """Takes the answers of the oldest lane."""
        lane, self._open = self.shared.lanes[0], self._waiting.popleft()
        guesses = lane.guesses()
        verdicts = int.from_bytes(answers[: len(guesses) // 8 + 1], "little")
        right = map(int, reversed(f"{verdicts:b}"))
        settled = {index for index in compress(guesses, right) if self._accept_guess(lane, index)}
        layouts = lane.layouts(self.alphabet)
        widths = lane.widths(len(guesses), layouts, self.shared.bits)
        if len(answers) != (sum(widths) + 7) // 8:
            raise ProtocolError("the answers are damaged: their length is wrong")
        numbers = array("Q", unpack(answers, widths))
        if lane.audit:
            self._hear_audit(lane.audit, numbers)
        else:
            asked = enumerate(zip(self._open, lane.asks, layouts, strict=True))
            unsettled = (each for index, each in asked if index not in settled)
            self._hear_pieces(unsettled, numbers, len(guesses))

    def assemble(self, section: Section, receive: Callable[[], bytes]) -> Iterator[Chunk]:
        """A section of the new sequence. `receive` gives the messages of its literals."""
        literals = Literals(self.shared, section, self.rebuild.read)
        symbols, is_bytes = literals.unpacked(receive), self.alphabet.per_byte == 1
        return self.rebuild.woven(section.start, section.stop, symbols, keeps=is_bytes)

    def _accept_guess(self, lane: Lane, index: int) -> bool:
        """Returns whether the prefix was the whole piece."""
        piece = self._open[index]
        rest = piece.start + lane.asks[index].question.prefix
        self.rebuild.copy(piece.start, rest, piece.left.offset)
        lane.accept_guess(index)
        if rest < piece.stop:  # what follows has no counterpart
            piece.start, piece.lost = rest, APPENDED
            piece.left.state = piece.right.state = LOST
        return rest == piece.stop

    def _hear_audit(self, audit: Audit, numbers: "array[int]") -> None:
        self._auditor.hear(audit, numbers)
        for index in self._auditor.fooled or ():
            left, right = self.rebuild.reopen(*audit.ranges[index])
            ask, edges = Ask(*audit.ranges[index]), (Edge(left, SURE), Edge(right, SURE))
            self._open.append(Piece(ask, 0, ask.start, ask.stop, *edges))

    def _hear_pieces(
        self, asked: Iterable[tuple[Piece, Ask, Layout]], numbers: "array[int]", at: int
    ) -> None:
        heard: list[tuple[Piece, Alignment | None, int, int]] = []
        for piece, ask, layout in asked:
            anchors_at = at + layout.checks
            codes_at = anchors_at + layout.anchors
            checks = _checks(piece, ask, numbers[at:anchors_at])
            at += len(layout.widths)
            piece.ask, piece.part = ask, 0
            alignment = None
            if ask.parts > 1 or _needs_sweep(piece):
                alignment = self._align(piece, checks, numbers[anchors_at:codes_at])
            if checks and ask.parts == 1:
                piece.check = checks[0]
            heard.append((piece, alignment, codes_at, layout.per_part))
        self._search([each for _, each, _, _ in heard if each and each.sweep.lost])

        self._open = []
        for piece, alignment, codes_at, count in heard:
            parts = self._settle(alignment) if alignment else [piece]
            if piece.ask.question.coded:
                parts = [part for part in parts if not self._mend(part, numbers, codes_at, count)]
            self._open += parts

    def _align(self, piece: Piece, checks: "array[int]", anchors: "array[int]") -> Alignment:
        ask, form, radius = piece.ask, None, 0
        if anchors:
            form, radius = self.form(ask.question), self._planner.radius(piece)
        seek_bits = ask.question.seek
        clues = Clues(ask.start, ask.stop, ask.step, ask.bits, checks, seek_bits, anchors, form)
        alignment = Alignment(self.tape, piece, clues, radius)
        if anchors and piece.is_placed:
            marks, lost, bridged, *_ = alignment.sweep
            self._findings.strays += len(lost) + bridged
            self._findings.misfits += sum(state != FITS for _, _, state in marks)
        return alignment

    def _search(self, alignments: list[Alignment]) -> None:
        """Looks for lost anchors in all the old sequence, which finds what was moved."""
        by_form: dict[anchor.Form | None, list[Alignment]] = defaultdict(list)
        for alignment in alignments:
            by_form[alignment.clues.form].append(alignment)
        for form, alike in by_form.items():
            symbols = sum(len(each.sweep.lost) * each.clues.step for each in alike)
            sought = [lost for each in alike for lost in each.sweep.lost]
            coarsest = max((each.piece.ask for each in alike), key=attrgetter("step"))
            thinning = self._planner.thinning(coarsest, len(sought), symbols)
            if not form or not thinning:
                continue
            found = anchor.search(self.tape, form, sought, coarsest.step, thinning)
            self._findings.sought += len(sought)
            self._findings.found += min(thinning * len(found), len(sought))
            for alignment in alike:
                if any(lost in found for lost, _ in alignment.sweep.lost):
                    alignment.redo(self.tape, found)

    def _settle(self, alignment: Alignment) -> list[Piece]:
        piece, (marks, lost, _, misses, drift) = alignment.piece, alignment.sweep
        ask, gap = piece.ask, piece.gap
        if ask.bits:
            self._mender.risk += misses / 2**ask.bits
        if len(lost) < len(alignment.clues.anchors):
            has_moved = any(offset != piece.left.offset for _, offset, _ in marks)
            self._findings.drifts.append(Drift(gap, drift, has_moved))
        parts = alignment.settle(self.rebuild, doubts_anchors=self._planner.doubts_anchors())
        if ask.parts > 1:
            self._findings.splits.append(Split(piece, gap, parts))
        return parts

    def _mend(self, piece: Piece, numbers: "array[int]", codes_at: int, count: int) -> bool:
        at, gap = codes_at + piece.part * count, piece.gap
        patches = self._mender.mend(piece, numbers[at : at + count])
        self._findings.attempts.append(Attempt(piece, gap, patches))
        if patches is not None:
            left, right = piece.left.offset, piece.right.offset
            self.rebuild.patch(piece.start, piece.stop, left, right, patches)
        return patches is not None


def _whole_piece(ask: Ask, pair: Pair) -> Piece:
    left, right = pair.old_start - ask.start, pair.old_stop - ask.stop
    if pair.old_start == pair.old_stop:
        return unmatched_piece(ask, left, right)
    return Piece(ask, 0, ask.start, ask.stop, Edge(left, SURE), Edge(right, SURE))


def _orders(pieces: list[Piece], questions: Sequence[Question]) -> tuple[Orders, list[Piece]]:
    """The questions as the shared state takes them, and the pieces that stay open."""
    orders: Orders = {}
    staying = []
    joining = ask = None
    for piece, question in zip(pieces, questions, strict=True):
        if piece.ask is not ask:
            ask = piece.ask
            parts, of_parts = orders[ask.start] = [], []
        parts.append(piece.part)
        of_parts.append(question)
        if joining:
            piece.start, piece.left, joining = joining.start, joining.left, None
        if question is JOIN:
            joining = piece
        elif not question.literal:
            staying.append(piece)
    return orders, staying


def _checks(piece: Piece, ask: Ask, given: "array[int]") -> "array[int]":
    """Completes the last part's check with the bits that follow from the piece's."""
    if ask.had_bits:
        derived = reduce(xor, given[:-1], piece.check) % (1 << ask.had_bits)
        given[-1] = given[-1] << ask.had_bits | derived
    return given


def _needs_sweep(piece: Piece) -> bool:
    """An unsplit piece does not if it has failed at its offsets, or a code says that it will."""
    ask = piece.ask
    if ask.question.lead:
        return True
    if ask.question is WAIT or ask.had_bits or not ask.bits:
        return False
    return not (ask.question.coded and piece.gap)
