"""What both ends know: the open pieces, the settled ones, and those wanted as literals.

Only instructions change the board, and `advance` both writes and reads them, so the two ends'
boards are always equal and no place or id needs to cross the wire.
"""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from vsync_cli.codes._kernels import Coder
from vsync_cli.codes.reed_solomon import MAX_SYNDROMES, MAX_WORDS, WORD_BITS
from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.audit import Audit
from vsync_cli.engine.questions import JOIN, LITERAL, MAX_FIELDS, WAIT, Ask, Question, validate
from vsync_cli.errors import ProtocolError

MAX_ROUNDS = 1000
MAX_OPEN = 1 << 19  # pieces in one round, unless the conversation began with more
MAX_RANGES = 1 << 22  # settled and wanted, in all
MAX_QUESTIONS = 1 << 18  # distinct ones

# The coder's models. Each field of a question has one too, from _FIELD on.
_QUESTION, _MASK, _VERDICT, _FOOLED, _AUDIT, _FIELD = range(6)
_NO_ORDERS: tuple[list[int], list[Question]] = ([], [])


@dataclass
class Reply:
    """The receiver's instructions. A sender passes an empty one, and reads the real one."""

    # By an ask's start: its parts that stay open, and the question for each.
    orders: dict[int, tuple[list[int], list[Question]]] = field(default_factory=dict)
    fooled: list[int] | None = None  # which audited ranges reopen; None while that is unknown
    audit: int = 0  # how many syndromes the audit should have, if no piece is open


class Board:
    def __init__(self, sizes: Iterable[int], alphabet: Alphabet, bits: Counter[str]) -> None:
        self.alphabet = alphabet
        self.bits = bits
        self.asks: list[Ask] = []
        self.size = 0
        for size in sizes:
            if size:
                self.asks.append(Ask(self.size, self.size + size))
                self.size += size
        self.wanted: list[tuple[int, int]] = []
        self.mended = array("q")  # a place in each piece that a code settled
        self.audit: Audit | None = None
        self.rounds = 0
        self._most_open = max(MAX_OPEN, len(self.asks))
        self._unaudited = array("q")  # start, stop, start, stop, ...
        self._coder = Coder()
        self._questions = [WAIT, LITERAL]
        self._numbers = {WAIT: 0, LITERAL: 1}

    @property
    def finished(self) -> bool:
        return not self.asks and self.audit is None

    @property
    def unaudited(self) -> int:
        return len(self._unaudited) // 2

    def want_all(self) -> None:
        """Skips the rounds."""
        self.wanted, self.asks = [(ask.start, ask.stop) for ask in self.asks], []

    def write(self, reply: Reply) -> bytes:
        self._coder.begin()
        return self._advance(reply)[0]

    def read(self, message: bytes) -> None:
        self._coder.begin(message)
        if (self._advance(Reply())[1] + 7) // 8 != len(message):
            raise ProtocolError("the instructions are damaged: their length is wrong")

    def _advance(self, reply: Reply) -> tuple[bytes, int]:
        if self.audit:
            self._code_verdict(self.audit, reply)
        self.asks = self._code_orders(reply)
        if not self.asks:
            self._code_audit(reply.audit)
        if not self.finished:
            self.rounds += 1
        if self.rounds > MAX_ROUNDS or len(self.wanted) + self.unaudited > MAX_RANGES:
            raise ProtocolError(f"a conversation passed {MAX_ROUNDS} rounds or {MAX_RANGES} pieces")
        message, length = self._coder.end()
        self.bits["instruction"] += length
        return message, length

    def _code_verdict(self, audit: Audit, reply: Reply) -> None:
        code = self._coder.number
        verdict = code(_VERDICT, 0, 0 if reply.fooled is None else len(reply.fooled) + 1)
        if not verdict:
            return
        if verdict > audit.stop:
            raise ProtocolError("an audit reopened more than it could have found")
        index = -1
        for count in range(verdict - 1):
            gap = reply.fooled[count] - index - 1 if reply.fooled else 0
            index += code(_FOOLED, 0, gap) + 1
            if index >= len(audit.ranges):
                raise ProtocolError("an audit reopened a piece that was not in it")
            self.asks.append(Ask(*audit.ranges[index]))
        self.audit = None

    def _code_audit(self, wanted: int) -> None:
        stop = self._coder.number(_AUDIT, 0, wanted)
        first = self.audit.stop if self.audit else 0
        if not stop:
            self.audit = None
        elif not first < stop <= MAX_SYNDROMES:
            raise ProtocolError(f"an audit asked for {stop} syndromes after {first}")
        elif self.audit:
            self.audit = Audit(self.audit.ranges, first, stop)
        else:
            ends = self._unaudited[: 2 * MAX_WORDS]
            del self._unaudited[: 2 * MAX_WORDS]
            self.audit = Audit(sorted(zip(ends[::2], ends[1::2], strict=True)), 0, stop)

    def _code_orders(self, reply: Reply) -> list[Ask]:
        """For each part a flag that says it is still open, and then its next question."""
        following: list[Ask] = []
        joined: tuple[int, int] | None = None
        for ask in self.asks:
            before, settled_from = ask.question, ask.start
            parts, questions = reply.orders.get(ask.start, _NO_ORDERS)
            coded = bool(before.vt) + 2 * bool(before.splice) + 4 * bool(before.syndromes)
            context = 4 * min(ask.parts, 3) + 2 * bool(before.anchor) + bool(before.check)
            still_open = self._coder.flags(8 * context + coded, ask.parts, parts)
            for count, part in enumerate(still_open):
                start, stop = ask.bounds(part)
                if settled_from < start:
                    self._unaudited.extend((settled_from, start))
                settled_from = stop
                number = self._code_question(ask.number, questions[count] if questions else WAIT)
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
                    if len(following) > self._most_open:
                        raise ProtocolError(f"more than {self._most_open:,} pieces are open")
            if settled_from < ask.stop:
                self._unaudited.extend((settled_from, ask.stop))
            if coded and not still_open and ask.parts == 1:
                self.mended.append((ask.start + ask.stop) // 2)
        if joined or sum(ask.parts for ask in following) > MAX_FIELDS:
            raise ProtocolError("the instructions leave a piece unjoined, or ask for too many")
        return following

    def _code_question(self, context: int, question: Question) -> int:
        """A question's number; the next free one announces a question that is spelled out."""
        code, free = self._coder.number, len(self._questions)
        number = code(_QUESTION, context, self._numbers.get(question, free), free)
        if number < free:
            return number
        mask = code(_MASK, 0, sum(1 << at for at, value in enumerate(question) if value))
        if number > free or free > MAX_QUESTIONS or mask >> len(question):
            raise ProtocolError("the instructions hold an unknown question")
        values = (
            code(_FIELD + at, 0, max(value - 1, 0)) + 1 if mask >> at & 1 else 0
            for at, value in enumerate(question)
        )
        question = validate(Question(*values))
        self._questions.append(question)
        self._numbers[question] = number
        return number

    def guesses(self) -> list[int]:
        """Which asks hold a guess. The answers begin with a bit for each: whether it was right."""
        if any(ask.question.prefix > ask.stop - ask.start for ask in self.asks):
            raise ProtocolError("a guess is longer than its piece")
        return [index for index, ask in enumerate(self.asks) if ask.question.prefix]

    def accept_guess(self, index: int) -> None:
        """Leaves a wait on what follows the prefix, or on the prefix if that is all."""
        ask = self.asks[index]
        rest = ask.start + ask.question.prefix
        self.asks[index] = Ask(rest if rest < ask.stop else ask.start, ask.stop)

    def widths(self, guesses: int) -> bytes:
        """The width of each number in this round's answers, which are tallied by kind."""
        if self.audit:
            count = self.audit.stop - self.audit.first
            self.bits["audit"] += count * WORD_BITS
            return bytes([WORD_BITS]) * count
        layouts = [ask.layout(self.alphabet) for ask in self.asks]
        if sum(len(layout.widths) for layout in layouts) > MAX_FIELDS:
            raise ProtocolError(f"a round asks for more than {MAX_FIELDS:,} numbers")
        self.bits["check"] += guesses
        for by_kind, count in Counter(layout.bits for layout in layouts).items():
            for kind, bits in by_kind:
                self.bits[kind] += count * bits
        return b"\1" * guesses + b"".join(layout.widths for layout in layouts)
