"""The sender answers what it is asked about the new sequence, and decides nothing."""

from array import array
from collections.abc import Iterable
from itertools import compress

from vsync_cli.codes import anchor, burst, hamming, reed_solomon, splice
from vsync_cli.codes._kernels import pack
from vsync_cli.codes.tape import SMALL_CACHE
from vsync_cli.engine.audit import Words
from vsync_cli.engine.conversation_end import End, Setting
from vsync_cli.engine.interface import Content
from vsync_cli.engine.lane import Lane
from vsync_cli.engine.questions import GUESS_BITS, Ask


class Answerer(End):
    def __init__(self, new: Content, sizes: Iterable[int], setting: Setting) -> None:
        super().__init__(new, sizes, setting)
        tape = self.tape  # a lambda that held `self` would keep its cache alive, in a cycle
        self._words = Words(lambda start, stop: tape.check(start, stop, 0))

    def answer(self, lane: Lane) -> bytes:
        """`shared state.read` says which lanes are to be answered."""
        guesses = lane.guesses()
        numbers = array("Q", (self._guessed_right(lane.asks[index]) for index in guesses))
        for index in compress(guesses, numbers):
            lane.accept_guess(index)
        widths = lane.widths(len(guesses), lane.layouts(self.alphabet), self.shared.bits)
        if lane.audit:
            numbers.extend(self._words.syndromes(lane.audit))
        for ask in lane.asks:
            self._answer(ask, numbers)
        return pack(numbers.tobytes(), widths)

    def is_guessed_right(self, start: int, prefix: int, guess: int) -> bool:
        return self.tape.check(start, start + prefix, 0) % (1 << GUESS_BITS) == guess

    def _guessed_right(self, ask: Ask) -> bool:
        return self.is_guessed_right(ask.start, ask.question.prefix, ask.question.guess)

    def _answer(self, ask: Ask, numbers: "array[int]") -> None:
        question, start, stop, step = ask.question, ask.start, ask.stop, ask.step
        is_last_implied = ask.bits == ask.had_bits  # that part's check follows from the piece's
        checked = start + (ask.parts - 1) * step if is_last_implied else stop
        anchors, slab = [], max(SMALL_CACHE // 2 // step, 1) * step
        for at in range(start, stop, slab):  # so that one read serves both checks and anchors
            if ask.bits:
                numbers.frombytes(self.tape.checks(at, min(at + slab, checked), step))
            if question.anchor:
                anchors.append(self._anchors(ask, at, min(at + slab, stop)))
        if ask.bits and is_last_implied:
            numbers.append(0)
        elif ask.bits:
            numbers[-1] >>= ask.had_bits
        numbers.frombytes(b"".join(anchors))
        if question.coded:
            for at in range(start, stop, step):
                self._codes(ask, self.tape.read(at, min(at + step, stop)), numbers)

    def _anchors(self, ask: Ask, start: int, stop: int) -> bytes:
        question, step, form = ask.question, ask.step, self.form(ask.question)
        first = start + step if start == ask.start and not question.lead else start
        seeking = anchor.stride(form, step, question.seek), 1 << question.seek
        return self.tape.anchors(form, min(first, stop), stop, step, *seeking)

    def _codes(self, ask: Ask, part: bytes, numbers: "array[int]") -> None:
        question = ask.question
        if question.vt:
            numbers.append(self.alphabet.vt_syndrome(part))
        if question.splice:
            numbers.extend(splice.parities(part, min(question.splice - 1, ask.step)))
        if question.syndromes:
            block = self.alphabet.pack(part)
            numbers.extend(reed_solomon.syndromes(block, ask.had_syndromes, question.syndromes))
        if question.burst and question.rows:
            numbers.extend(burst.inner(part, question.burst, question.row, question.rows - 1))
        elif question.burst:
            numbers.extend(burst.syndromes(part, question.burst))
        if question.sketch:
            numbers.append(hamming.sketch(part, self.sketch_seed, question.sketch))
