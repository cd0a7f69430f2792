"""Joins a sender and a receiver in memory, for tests and for measuring planners."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence

from vsync_cli.engine.alphabet import Alphabet
from vsync_cli.engine.answerer import Answerer
from vsync_cli.engine.asker import Asker
from vsync_cli.engine.conversation_end import Setting
from vsync_cli.engine.interface import Content, Pair, in_bytes
from vsync_cli.engine.literals import Effort, Literals
from vsync_cli.engine.one_round.ladder_descent import LadderTaker
from vsync_cli.engine.one_round.ladder_giving import LadderGiver
from vsync_cli.engine.pieces import Planner
from vsync_cli.engine.planners.gauge_choice import GaugeChoice
from vsync_cli.engine.shared_state import Section
from vsync_cli.named_tuples import NamedTuple

EFFORT = Effort(level=19, primer=1 << 21)


class Outcome(NamedTuple):
    result: bytes
    bits: Counter[str]
    rounds: int
    mended: Counter[str]


def run_in_memory(
    new: Content,
    old: Content,
    pairs: Sequence[Pair],
    planner: Planner,
    alphabet: Alphabet,
    seed: int,
    effort: Effort = EFFORT,
    ladder: GaugeChoice | None = None,
) -> Outcome:
    bits: Counter[str] = Counter()
    sender = Answerer(new, (pair.size for pair in pairs), Setting(alphabet, seed, Counter()))
    receiver = Asker(old, pairs, Setting(alphabet, seed, bits), planner)
    taker, owed = None, []
    if ladder:
        taker = LadderTaker(receiver, pairs, ladder)
        giver = LadderGiver(sender, taker.request())
        answers: Iterator[bytes] | None = giver.answer(taker.sketches())
        while answers:
            answers = giver.hear(taker.descend(answers.__next__))
        owed = giver.last_answers()
    due = deque(sender.shared.read(receiver.ask()[0]))
    chunks: list[bytes] = []
    while due:
        if isinstance(first := due.popleft(), Section):
            if taker:
                taker.finish(owed.pop)
                taker = None
            chunks += _delivered(sender, receiver, first, effort)
        else:
            receiver.hear(sender.answer(first))
            due += sender.shared.read(receiver.ask()[0])
    result = b"".join(alphabet.packed(chunks))
    return Outcome(result, bits, receiver.shared.rounds, receiver.mended)


def _delivered(
    sender: Answerer, receiver: Asker, section: Section, effort: Effort
) -> Iterator[bytes]:
    messages = Literals(sender.shared, section, sender.tape.read).messages(lambda: effort)
    return in_bytes(receiver.assemble(section, lambda: next(messages)[0]), receiver.content)
