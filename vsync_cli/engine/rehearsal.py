"""Joins a sender and a receiver in memory, for tests and for measuring planners."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.end import Setting
from vsync_cli.engine.literals import Effort, Literals
from vsync_cli.engine.pieces import Planner
from vsync_cli.engine.receiver import Receiver
from vsync_cli.engine.sender import Sender
from vsync_cli.engine.terms import Content, Pair

EFFORT = Effort(level=19, primer=1 << 21)


class Outcome(NamedTuple):
    result: bytes
    bits: Counter[str]
    rounds: int


def rehearse(
    new: Content,
    old: Content,
    pairs: Sequence[Pair],
    planner: Planner,
    alphabet: Alphabet,
    seed: int,
    effort: Effort = EFFORT,
) -> Outcome:
    bits: Counter[str] = Counter()
    sender = Sender(new, (pair.size for pair in pairs), Setting(alphabet, seed, Counter()))
    receiver = Receiver(old, pairs, Setting(alphabet, seed, bits), planner)
    while (answers := sender.answer(receiver.ask())) is not None:
        receiver.hear(answers)
    messages = Literals(sender.board, sender.tape.read).messages(lambda: effort)
    literals = Literals(receiver.board, receiver.rebuild.read)
    stream = literals.unpacked(lambda: next(messages)[0])
    result = b"".join(alphabet.packed(literals.interleaved(receiver.rebuild.chunks, stream)))
    return Outcome(result, bits, receiver.board.rounds)
