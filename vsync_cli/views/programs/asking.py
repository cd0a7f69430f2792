"""The receiver's side of the exchange in passes.py: what to ask, for the fewest bytes.

Each pass teaches where old targets went, and how often each grade of prediction is wrong. A grade
that is often wrong is cheaper to have spelled than mended.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import ceil, sqrt

from vsync_cli.codes import reed_solomon
from vsync_cli.views._kernels import FieldList, select_words
from vsync_cli.views.programs.error_rates import ErrorRates
from vsync_cli.views.programs.pairing import Labelled
from vsync_cli.views.programs.passes import (
    ALL,
    LONGEST_BLOCK,
    STREAMS,
    WHOLE,
    Pass,
    little_endian,
    read_packed,
    reader_of,
    written_mask,
)
from vsync_cli.views.sections import ViewReader, numbers
from vsync_cli.views.sources import BadView

_MENDING, _SPELLING = 4.4, 2.2  # bytes: for a wrong half of a target, and for a whole one spelled
_CONFIRMING = 2  # syndromes beyond those that find the errors
_ERRORS_A_BLOCK = 160  # more waste less on chance, and take longer
_LEAST_SAMPLE, _GROWTH, _DEAR_GROWTH = 400, 3, 6
_DEAR_ROUND = 2000  # bytes; above this, asking for too much is better than asking again


class AddressAsker:
    """Call `ask` and `hear` in turn, until `ask` gives None. A bad answer raises BadView."""

    def __init__(self, programs: Sequence[Labelled], round_cost: float) -> None:
        """`round_cost` is what a round trip is worth, in bytes."""
        self._programs, self._round_cost = programs, round_cost
        self._is_dear = round_cost > _DEAR_ROUND
        self._count = sum(each.field_count for each in programs)
        self._fields = FieldList(bytes(4 * self._count))
        self._rates = ErrorRates()
        self._pass, self._share = Pass(b"", b"", 0), 0
        self._asked: list[int] = []  # of each block, in the last request
        self._theirs: dict[int, list[int]] = {}  # the syndromes of each block that is still wrong
        self._streams: tuple[bytes, ...] = ()  # of the pass, to be read once its blocks are known
        self._tries = 0  # how often more has been asked of the pass

    def ask(self) -> bytes | None:
        if self._theirs:
            self._tries += 1
            self._asked = [self._more(n) for n in range(len(self._pass.blocks))]
            return numbers(0, *self._asked)
        return self._begin_pass() if self._share < ALL else None

    def hear(self, answer: bytes) -> None:
        message = reader_of(answer)
        if not self._tries:
            self._streams = tuple(read_packed(message, 5 * self._count) for _ in range(STREAMS))
        for n, more in enumerate(self._asked):
            if more:
                self._hear_block(n, more, message)
        message.finish()
        if not self._theirs:
            self._read_outright()

    def results(self) -> Iterator[bytes]:
        """Yield each program's targets."""
        targets, done = self._fields.targets(None), 0
        for program in self._programs:
            yield targets[done : (done := done + 4 * program.field_count)]

    def _read_outright(self) -> None:
        fields = self._fields
        if not (outright := fields.unknown() if self._share == ALL else self._pass.outright):
            return
        guessed, right = fields.targets(outright), fields.read(outright, self._streams)
        if not self._pass.blocks and self._share < ALL:
            # Predictions that were made before this pass say little of those after it. So most of
            # its fields are learnt first, and only the others are scored.
            count = len(outright) // 4
            is_scored = (b"\0\0\1" * count)[:count]
            taught, outright = select_words(outright, is_scored)
            targets, right = select_words(right, is_scored)
            fields.learn(taught, targets)
            self._predict()
            guessed = fields.targets(outright)
        self._learn(outright, guessed, right)

    def _predict(self) -> None:
        first = 0
        for program in self._programs:
            self._fields.predict(first, program.label_of, program.grades, program.labels)
            first += program.field_count

    def _begin_pass(self) -> bytes:
        fields, postponed = self._fields, b""
        is_survey = self._is_dear and not self._share  # which is spelled, so that it cannot fail
        if not self._share:
            lacks_twin = b"".join(each.lacks_twin() for each in self._programs)
            fields.postpone(lacks_twin)
            postponed = written_mask(lacks_twin)
        self._predict()
        rates = self._rates.for_next_pass()
        self._share = self._next_share()
        sample = fields.sample(self._share)
        grades = fields.grades(sample)
        is_spelled = [is_survey or rate * _MENDING > _SPELLING for rate in rates]
        is_outright = grades.translate(bytes(is_spelled))
        errors = sum(n * rates[it] for it, n in Counter(grades).items() if not is_spelled[it])
        dealt = is_outright.count(0)
        count = max(ceil(dealt / LONGEST_BLOCK), min(ceil(errors / _ERRORS_A_BLOCK), dealt))
        self._pass = Pass(sample, is_outright, count)
        self._theirs = {n: [] for n in range(count)}
        self._asked = [self._first(n, errors / count) for n in range(count)]
        self._tries = 0
        head = numbers(self._share) + postponed + written_mask(is_outright)
        return head + numbers(count, *self._asked)

    def _next_share(self) -> int:
        """Take all that is left once its errors would cost less than two more round trips."""
        done = self._count * self._share / ALL
        growth = _DEAR_GROWTH if self._is_dear else _GROWTH
        size = max(growth * done, _LEAST_SAMPLE, self._round_cost / 4 / _SPELLING)
        at_stake = (self._count - done) * self._rates.overall * _MENDING
        is_last = 1.5 * size >= self._count or (done and at_stake < 2 * self._round_cost)
        return ALL if is_last else max(int(ALL * size / self._count), self._share + 1)

    def _first(self, block: int, errors: float) -> int:
        """Return how many syndromes to ask for at first: too few if rounds are cheap."""
        if self._is_dear:
            errors = 1.2 * errors + 3 * sqrt(errors) + self._spare_errors()
        return self._within_reason(block, 2 * ceil(0.85 * errors) + _CONFIRMING)

    def _more(self, block: int) -> int:
        """Return how many more syndromes to ask for. The steps grow with each failure."""
        if block not in self._theirs:
            return 0
        have = len(self._theirs[block])
        errors = have / 3 + self._spare_errors() if self._is_dear else have * self._tries / 24
        return self._within_reason(block, 2 * ceil(errors) + 4)

    def _spare_errors(self) -> float:
        """Return a block's part of the errors that a fraction of a round trip would pay for."""
        return self._round_cost / 8 / _MENDING / len(self._theirs)

    def _within_reason(self, block: int, more: int) -> int:
        """Return `more`, or WHOLE if syndromes would cost about as much as the block."""
        have = len(self._theirs[block])
        more = min(more, WHOLE - 1 - have)
        return more if 0 < 2 * more < len(self._pass.blocks[block]) - have else WHOLE

    def _hear_block(self, n: int, more: int, message: ViewReader) -> None:
        block, theirs = self._pass.blocks[n], self._theirs[n]
        guessed = self._fields.targets(block)
        if more == WHOLE:
            if len(right := read_packed(message, len(block))) != len(block):
                raise BadView("a block of addresses is cut")
        else:
            data, words = message.take(2 * more), little_endian(guessed)
            theirs += (low | high << 8 for low, high in zip(data[::2], data[1::2], strict=True))
            difference = reed_solomon.difference(words, 0, theirs, len(theirs))
            errors = reed_solomon.errors(difference, len(words))
            if errors is None or 2 * len(errors) + _CONFIRMING > len(theirs):
                return
            right = reed_solomon.corrected(words, errors)
        del self._theirs[n]
        self._learn(block, guessed, little_endian(right))

    def _learn(self, fields: bytes, guessed: bytes, right: bytes) -> None:
        if self._share < ALL:
            self._rates.count(self._fields.grades(fields), guessed, right)
        self._fields.learn(fields, right)
