"""What both ends know: the open pieces, the settled ones, and those wanted as literals.

Only instructions change the shared state, and `_advance` both writes and reads them, so the two
ends' states are always equal and no place or id needs to cross the wire. Each message of
instructions is about the oldest lane.
"""

from array import array
from collections import Counter, deque
from collections.abc import Iterable
from itertools import pairwise

from vsync_cli.codes._kernels import Coder
from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, MAX_WORDS
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.audit import Audit
from vsync_cli.engine.interface import Range
from vsync_cli.engine.lane import Lane
from vsync_cli.engine.questions import JOIN, LITERAL, MAX_FIELDS, WAIT, Ask, Question, validate
from vsync_cli.errors import ProtocolError
from vsync_cli.named_tuples import NamedTuple

MAX_ROUNDS = 1000
MAX_LANES = 64
MAX_OPEN = 1 << 19  # pieces in all lanes, unless the conversation began with more
MAX_RANGES = 1 << 22  # settled and wanted, in all
MAX_QUESTIONS = 1 << 18  # distinct ones

# The coder's models. Each field of a question has one too, from _FIELD on.
_QUESTION, _MASK, _VERDICT, _FOOLED, _AUDIT, _FIELD = range(6)
_NO_ORDERS: tuple[list[int], list[Question]] = ([], [])

Orders = dict[int, tuple[list[int], list[Question]]]


class Reply(NamedTuple):
    """The receiver's instructions. A sender passes an empty one, and reads the real one."""

    orders: Orders  # by an ask's start: its parts that stay open, and the question for each
    fooled: list[int] | None = None  # which audited ranges reopen; None while that is unknown
    audit: int = 0  # how many syndromes the audit should have, if no piece is open


class Section(NamedTuple):
    """A range in which nothing is open any more, so that its literals can be sent."""

    start: int
    stop: int
    wanted: list[tuple[int, int]]


Due = list[Lane | Section]  # what a message of instructions makes the sender send, in order


class SharedState:
    def __init__(self, sizes: Iterable[int], alphabet: Alphabet, bits: Counter[str]) -> None:
        self.alphabet = alphabet
        self.bits = bits
        self.size = 0
        asks = []
        for size in filter(None, sizes):
            asks.append(Ask(self.size, self.size + size))
            self.size += size
        self.lanes = deque([Lane(asks, 0)])
        self.wanted: list[tuple[int, int]] = []
        self.mended = array("q")  # a place in each piece that a code settled
        self.rounds = 0  # of the lane that has had the most
        self._released = 0  # where the last section stopped
        self._most_open = max(MAX_OPEN, len(asks))
        self._unaudited = array("q")  # start, stop, start, stop, ...
        self._coder = Coder()
        self._questions = [WAIT, LITERAL]
        self._numbers = {WAIT: 0, LITERAL: 1}

    @property
    def finished(self) -> bool:
        return not self.lanes

    @property
    def unaudited(self) -> int:
        return len(self._unaudited) // 2

    def open_ranges(self) -> list[Range]:
        return [(ask.start, ask.stop) for lane in self.lanes for ask in lane.asks]

    def narrow(self, ranges: list[Range]) -> None:
        """Count a round of the ladder, which has left only these ranges open."""
        self.rounds += 1
        self.lanes = deque([Lane([Ask(*each) for each in ranges], self.rounds)])
        self._most_open = max(self._most_open, len(ranges))

    def want_all(self) -> Section:
        """Skips the rounds."""
        self.wanted = [(ask.start, ask.stop) for ask in self.lanes.pop().asks]
        return Section(0, self.size, self.wanted)

    def write(self, reply: Reply) -> tuple[bytes, Due]:
        self._coder.begin()
        due = self._advance(reply)
        message, length = self._coder.end()
        self.bits["instruction"] += length
        return message, due

    def read(self, message: bytes) -> Due:
        self._coder.begin(message)
        due = self._advance(Reply({}))
        _, length = self._coder.end()
        self.bits["instruction"] += length
        if (length + 7) // 8 != len(message):
            raise ProtocolError("the instructions are damaged: their length is wrong")
        return due

    def _advance(self, reply: Reply) -> Due:
        lane = self.lanes.popleft()
        answered, audit, round = lane.asks, lane.audit, lane.round + 1
        if audit and (reopened := self._code_verdict(audit, reply.fooled)) is not None:
            answered, audit = reopened, None
        asks = self._code_orders(answered, reply.orders)
        lanes = [Lane(each, round) for each in self._cut(asks)]
        if not (lanes or self.lanes or self._released):  # what was released cannot be reopened
            audit = self._code_audit(audit, reply.audit)
            lanes = [Lane([], round, audit)] if audit else []
        self.lanes += lanes
        self.rounds = max(self.rounds, round if lanes else 0)
        if self.rounds > MAX_ROUNDS or len(self.wanted) + self.unaudited > MAX_RANGES:
            raise ProtocolError(f"a conversation passed {MAX_ROUNDS} rounds or {MAX_RANGES} pieces")
        return [*lanes] or self._release()

    def _release(self) -> Due:
        """When a lane ends, all that lies before the first that is left becomes a section."""
        start = self._released
        stop = self._released = min((lane.start for lane in self.lanes), default=self.size)
        if start == stop:
            return []
        return [Section(start, stop, [each for each in self.wanted if start <= each[0] < stop])]

    def _code_verdict(self, audit: Audit, fooled: list[int] | None) -> list[Ask] | None:
        """The ranges that an audit reopens, or None if it is not over."""
        code = self._coder.number
        verdict = code(_VERDICT, 0, 0 if fooled is None else len(fooled) + 1)
        if verdict > audit.stop:
            raise ProtocolError("an audit reopened more than it could have found")
        reopened, index = [], -1
        for count in range(verdict - 1):
            index += code(_FOOLED, 0, fooled[count] - index - 1 if fooled else 0) + 1
            if index >= len(audit.ranges):
                raise ProtocolError("an audit reopened a piece that was not in it")
            reopened.append(Ask(*audit.ranges[index]))
        return reopened if verdict else None

    def _code_audit(self, last: Audit | None, wanted: int) -> Audit | None:
        stop, first = self._coder.number(_AUDIT, 0, wanted), last.stop if last else 0
        if not stop:
            return None
        if not first < stop <= MAX_SYNDROMES:
            raise ProtocolError(f"an audit asked for {stop} syndromes after {first}")
        if last:
            return Audit(last.ranges, first, stop)
        ends = self._unaudited[: 2 * MAX_WORDS]
        del self._unaudited[: 2 * MAX_WORDS]
        return Audit(sorted(zip(ends[::2], ends[1::2], strict=True)), 0, stop)

    def _cut(self, asks: list[Ask]) -> list[list[Ask]]:
        starts = [at for at, ask in enumerate(asks) if ask.question.lane or not at]
        if len(starts) + len(self.lanes) > MAX_LANES:
            raise ProtocolError(f"more than {MAX_LANES} lanes are open")
        return [asks[start:stop] for start, stop in pairwise([*starts, len(asks)])]

    def _code_orders(self, answered: list[Ask], orders: Orders) -> list[Ask]:
        """For each part a flag that says it is still open, and then its next question."""
        following: list[Ask] = []
        joined: tuple[int, int] | None = None
        room = self._most_open - sum(len(lane.asks) for lane in self.lanes)
        flags = self._coder.flags
        code_question = self._code_question
        settle = self._unaudited.extend
        for ask in answered:
            before, settled_from = ask.question, ask.start
            parts, questions = orders.get(ask.start, _NO_ORDERS)
            still_open = flags(_flags_context(before, min(ask.parts, 3)), ask.parts, parts)
            for count, part in enumerate(still_open):
                start, stop = ask.bounds(part)
                if settled_from < start:
                    settle((settled_from, start))
                settled_from = stop
                number = code_question(ask.number, questions[count] if questions else WAIT)
                question, had_bits, had_syndromes = self._questions[number], ask.bits, 0
                if joined:
                    if joined[1] != start:
                        raise ProtocolError("a piece was joined to one that it does not touch")
                    start, had_bits, joined = joined[0], 0, None
                else:
                    had_syndromes = before.syndromes
                if question.literal:
                    self.wanted.append((start, stop))
                elif question == JOIN:
                    joined = start, stop
                else:
                    following.append(Ask(start, stop, question, number, had_bits, had_syndromes))
                    if len(following) > room:
                        raise ProtocolError(f"more than {self._most_open:,} pieces are open")
            if settled_from < ask.stop:
                settle((settled_from, ask.stop))
            if not still_open and ask.parts == 1 and before.coded:
                self.mended.append((ask.start + ask.stop) // 2)
        if joined or sum([ask.parts for ask in following]) > MAX_FIELDS:
            raise ProtocolError("the instructions leave a piece unjoined, or ask for too many")
        return following

    def _code_question(self, context: int, question: Question) -> int:
        """A question's number; the next free one announces a question that is spelled out."""
        code, free = self._coder.number, len(self._questions)
        number = code(_QUESTION, context, self._numbers.get(question, free), free)
        return number if number < free else self._spell_question(number, question)

    def _spell_question(self, number: int, question: Question) -> int:
        code = self._coder.number
        mask = code(_MASK, 0, sum(1 << at for at, value in enumerate(question) if value))
        if number > min(len(self._questions), MAX_QUESTIONS) or mask >> len(question):
            raise ProtocolError("the instructions hold an unknown question")
        values = (
            code(_FIELD + at, 0, max(value - 1, 0)) + 1 if mask >> at & 1 else 0
            for at, value in enumerate(question)
        )
        question = validate(Question(*values))
        self._questions.append(question)
        self._numbers[question] = number
        return number


def _flags_context(question: Question, parts: int) -> int:
    codes = (question.vt > 0) + 2 * (question.splice > 0) + 4 * (question.syndromes > 0)
    return 32 * parts + 16 * (question.anchor > 0) + 8 * (question.check > 0) + codes
