"""Feeds seeded garbage to the C kernels and to what reads the engine's messages.

The extension is built afresh under AddressSanitizer and UBSan, which end the run at any finding.
A kernel may refuse its arguments, and a reader may raise ProtocolError; nothing else may happen.
"""

import argparse
import faulthandler
import importlib.util
import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from array import array
from collections import Counter
from contextlib import suppress
from pathlib import Path
from random import Random

ROOT = Path(__file__).parents[2]
NAME = "vsync_cli.codes._kernels"
PATIENCE = 60  # seconds for one input
LADDER_MESSAGES = "request", "sketches", "header", "syndromes", "cells", "remainder"
EXTREMES = [-(2**63), -(2**58), -1, 2**31 - 1, 2**58 - 1, 2**58, 2**63 - 1]


def kernels(rng):
    """Call the kernels of one tape and one coder, with arguments mostly near their bounds."""
    from vsync_cli.codes import _kernels

    def number(most=300):
        return rng.choice(EXTREMES) if rng.random() < 0.03 else rng.randint(-2, most)

    def blob(size=None):
        size = rng.choice([0, 1, 31, 64, 129, rng.randrange(900)]) if size is None else size
        return rng.choice([rng.randbytes(size), bytes(size), bytes(rng.choices([0, 1], k=size))])

    def form():
        return rng.getrandbits(64), rng.choice([1, 24, 1024, 1025]), number(20), number(50)

    def span():
        start = number()
        return start, start + rng.randint(-1, 700), number(90)

    def sweep():
        start, stop, step = span()
        parts = max(0, -((start - stop) // max(step, 1)))
        checks = array("Q", blob(8 * rng.choice([parts, parts, 0, 3])))
        anchors = array("Q", rng.choices(range(4), k=rng.choice([parts, max(parts - 1, 0), 0, 2])))
        found = array("q", (number() for _ in anchors if rng.random() < 0.99)).tobytes()
        shape = rng.choice([form(), (rng.getrandbits(64), 3, 62, 2)])
        edges = number(), rng.randrange(4), number(), rng.randrange(4)
        seeking, radius = (number(2), number(9)), rng.choice([-1, 0, 9, 5000, 2**60])
        parts = start, stop, step, number(3)
        found = rng.choice([found, b""])
        return tape.sweep(parts, checks, shape, seeking, anchors, found, edges, radius)

    def search():
        near = array("q", (number() for _ in range(rng.randrange(40)))).tobytes()
        return tape.search(form(), blob(len(near)), near, number(9), number(9000))

    def packing():
        widths = bytes(rng.choices(range(66), k=rng.randrange(20)))
        _kernels.unpack(_kernels.pack(blob(8 * len(widths)), widths), widths)

    def fold():
        folded = _kernels.Fold(rng.getrandbits(64), rng.choice([number(12), 23]))
        for _ in range(rng.randrange(5)):
            folded.feed(blob())
            draws = array("I", rng.choices([0, 1, 9, 2**31], [1, 9, 9, 1], k=rng.randrange(4)))
            if rng.random() < 0.3:
                folded.parities(draws.tobytes(), number(20))

    def codewords():
        count, first = number(70), 2040 * rng.randrange(2)
        chosen = array("I", rng.choice([range(count % 71), [rng.randrange(70)] * rng.randrange(3)]))
        words = _kernels.Codewords(1, count, chosen.tobytes(), first, first + number(9))
        for _ in range(rng.randrange(9)):
            words.feed(blob())
            if rng.random() < 0.3:
                words.syndromes()

    _kernels.vectorize(rng.random() < 0.5)
    data, coder, size = blob(), _kernels.Coder(), rng.randrange(600)
    read = rng.choice([lambda start, stop: data[start:stop]] * 9 + [lambda *_: blob()])
    paging = rng.choice([7, 64, 4096]), rng.choice([-1, 0, 200])
    tape = _kernels.Tape(read, len(data), rng.getrandbits(64), *paging, rng.getrandbits(2))
    calls = [
        sweep,
        lambda: tape.peek(*span()[:2]),
        search,
        packing,
        fold,
        codewords,
        lambda: _kernels.turns(rng.getrandbits(64), number(), number()),
        lambda: tape.read(*span()[:2]),
        lambda: tape.check(number(), number(900), number()),
        lambda: tape.check_of(blob(), number()),
        lambda: tape.checks(*span()),
        lambda: tape.anchors(form(), *span(), number(9), number(9)),
        lambda: tape.nearest(form(), rng.getrandbits(9), number(), rng.choice([-1, 9, 17_000])),
        lambda: tape.slide(blob(size), blob(size), blob(), number(), number(), number(20)),
        lambda: tape.grain_sums(blob(), number()),
        lambda: tape.index(number(), number(40), blob(rng.choice([0, 8, 9, 64]))),
        lambda: _kernels.branches(
            blob(rng.randrange(20_000)), number(0) or 4096, 512 << rng.randrange(5)
        ),
        lambda: _kernels.root(blob(16 * rng.randrange(50))),
        lambda: _kernels.sums(blob()),
        lambda: _kernels.changes(blob()),
        lambda: _kernels.ascents(blob()),
        lambda: _kernels.passing(blob(), number(1), number()),
        lambda: _kernels.parities(blob(), rng.randint(-1, 600)),
        lambda: _kernels.syndromes(blob(), 2040 * rng.randrange(2), number(2050)),
        lambda: _kernels.errors(blob(rng.choice([2, 4, 6, 8, 99])), number(66_000)),
        lambda: _kernels.errors(_kernels.syndromes(blob(40), 0, 48), number(400)),
        lambda: _kernels.sketch(blob(), rng.getrandbits(64), number(66), rng.randint(-1, 30)),
        lambda: coder.begin(*[blob()] * rng.randrange(2)),
        *[lambda: coder.number(number(70), number(9000), number(), number(1) * 500)] * 4,
        lambda: coder.flags(number(), number(), [number(9) for _ in range(rng.randrange(3))]),
        coder.end,
    ]
    for _ in range(60):
        with suppress(ValueError, OverflowError):
            rng.choice(calls)()


def ladders(rng):
    """Run a gauge and a descent, on cells that are true, nearly true or noise."""
    from tests.engine.pairs import random_pair
    from vsync_cli.codes import _kernels, ladder

    def number(most):
        return rng.choice(EXTREMES) if rng.random() < 0.02 else rng.randint(-1, most)

    def tape(data):
        short = rng.random() < 0.03
        return _kernels.Tape(lambda start, stop: data[start : stop - short], len(data), 1, 4096)

    _kernels.vectorize(rng.random() < 0.5)
    new, old = random_pair(rng, rng.choice([300, 20_000, 300_000]))
    with suppress(ValueError, OverflowError):
        short = rng.choice([(), (number(33), number(8))])
        gauge = _kernels.Gauge(rng.getrandbits(64), number(7), number(8), number(5), *short)
        for _ in range(rng.randrange(6)):
            gauge.feed(new[: rng.randint(0, len(new))])
            gauge.landmarks(number(1) % 2)
        gauge.sketch(number(7), rng.random() < 0.5, number(33), 8 * number(9))
    lowest = rng.choice([0, 0, 1, 3, 6, 13])
    highest = lowest + rng.randrange(9)
    levels = [highest, *range(highest, lowest - rng.randrange(2), -1)]
    counts = [ladder.blocks(len(new), level) for level in levels]
    counts[1:] = (rng.choice([n, rng.randint(min(n, 4), n), min(n, 4)]) for n in counts[1:])
    shape = ladder.Shape(rng.getrandbits(64), len(new), highest, lowest, tuple(counts))
    if rng.random() < 0.1:
        shape = shape._replace(**{rng.choice(["size", "highest", "lowest"]): number(50)})
    with suppress(ValueError, OverflowError):
        mixed = rng.choice([[], [30] * 9, [rng.randrange(66) for _ in range(rng.randrange(12))]])
        cells = ladder.cells(tape(new), shape, mixed)
        at = rng.choice([len(cells), rng.randint(0, len(cells)), 0])
        cells = cells[:at] + rng.choice([rng.randbytes, bytes])(len(cells) - at)
        guides = [0, 0, len(old) - len(new), *(number(len(new)) for _ in range(3 * number(3) % 12))]
        form = shape.for_kernel(mixed)
        descent = _kernels.Descent(tape(old), form, cells, bytes(array("q", guides)))
        calls = [
            *[lambda: descent.match(rng.choice([1, 4, 30, number(65)]), number(5000))] * 3,
            *[lambda: descent.search(rng.random() < 0.5), lambda: descent.halve(number(900))] * 2,
            lambda: descent.fits(number(9), new[: rng.randrange(3000)]),
            lambda: descent.note_used(number(len(old)), number(len(old))),
            *(descent.blocks, descent.matches, descent.codes, descent.hashes),
        ]
        for _ in range(30):
            with suppress(ValueError, OverflowError):
                rng.choice(calls)()


def _climb(rng, sender, receiver, pairs, spoil):
    from vsync_cli.engine.one_round.ladder_descent import LadderTaker
    from vsync_cli.engine.one_round.ladder_giving import LadderGiver
    from vsync_cli.engine.planners.costs import SLOW_LINK
    from vsync_cli.engine.planners.gauge_choice import GaugeChoice
    from vsync_cli.errors import ProtocolError

    choice = GaugeChoice(rng.choice([0, 1, 2, 9]), SLOW_LINK, rng.choice([None, None, 3]))
    taker = LadderTaker(receiver, pairs, choice)
    giver = LadderGiver(sender, spoil("request", taker.request()))
    answers = giver.answer(spoil("sketches", taker.sketches()))
    while answers and not taker.is_done:
        kinds = ["header", *["syndromes"] * bool(giver.header.aligned), "cells"]
        spoilt = iter([*map(spoil, kinds, answers), b"", b""])
        answers = giver.hear(spoil("remainder", taker.descend(spoilt.__next__)))
    if answers or not taker.is_done:
        raise ProtocolError("the ends disagree on whether the ladder goes on")
    taker.finish(lambda: spoil("syndromes", b"".join(giver.last_answers())))


def _conversation(rng, spoil, must_climb):
    """Hold a conversation that is sound but for what `spoil` does to each kind of message."""
    from tests.engine.pairs import aligned_pair, random_pair
    from vsync_cli.engine.alphabet import ALPHABETS
    from vsync_cli.engine.answerer import Answerer
    from vsync_cli.engine.asker import Asker
    from vsync_cli.engine.conversation_end import Setting
    from vsync_cli.engine.interface import InMemory, Pair
    from vsync_cli.engine.literals import Effort, Literals
    from vsync_cli.engine.planners.costs import FRUGAL
    from vsync_cli.engine.planners.tuned import Tuned
    from vsync_cli.engine.shared_state import Section
    from vsync_cli.errors import ProtocolError

    climbs = must_climb or rng.random() < 0.2
    new, old = rng.choice([random_pair, aligned_pair])(rng, 40_000 if climbs else 4000)
    alphabet = ALPHABETS["bytes" if climbs else rng.choice(["bytes", "bytes", "bits"])]
    setting = Setting(alphabet, rng.getrandbits(64), Counter(), has_instalments=rng.random() < 0.9)
    size = len(new) * alphabet.per_byte
    planner = Tuned(rng.choice([1, 2, 4, "max", "auto"]), lambda: FRUGAL, rng.choice([None, 2]))
    sender = Answerer(InMemory(new), [size], setting)
    pairs = [Pair(size, 0, len(old) * alphabet.per_byte)]
    receiver = Asker(InMemory(old), pairs, setting, planner)
    effort, theirs, ours = Effort(rng.choice([0, 3]), 4096, rng.choice([100, 10_000])), [], []

    def instruct():
        instructions, due = receiver.ask()
        theirs.extend(sender.shared.read(spoil("instructions", instructions)))
        ours.extend(due)

    def deliver(sent, section):
        messages = Literals(sender.shared, sent, sender.tape.read).messages(lambda: effort)
        chunks = receiver.assemble(section, lambda: spoil("literals", next(messages, [b""])[0]))
        assert sum(map(len, chunks)) == section.stop - section.start

    with suppress(ProtocolError):
        if climbs and new:
            _climb(rng, sender, receiver, pairs, spoil)
        instruct()
        for sent, expected in zip(theirs, ours, strict=False):
            if type(sent) is not type(expected):
                return
            if isinstance(sent, Section):
                deliver(sent, expected)
                continue
            receiver.hear(spoil("answers", sender.answer(sent)))
            if sender.shared.finished:
                return
            instruct()


def _spoiling(kind):
    def target(rng):
        often = rng.choice([0.1, 0.5, 1])

        def spoil(which, message):
            if which != kind or rng.random() > often:
                return message
            at = rng.randrange(len(message) + 1)
            width = rng.choice([1, 1, 3, len(message)])
            width = min(width, len(message) - at)
            filler = rng.choice([rng.randbytes, rng.randbytes, bytes])
            return message[:at] + filler(width + (rng.random() < 0.05)) + message[at + width :]

        _conversation(rng, spoil, kind in LADDER_MESSAGES)

    return target


def questions(rng):
    """Play a receiver that asks anything, in messages that are well formed."""
    from vsync_cli.engine.alphabet import ALPHABETS
    from vsync_cli.engine.answerer import Answerer
    from vsync_cli.engine.conversation_end import Setting
    from vsync_cli.engine.interface import InMemory
    from vsync_cli.engine.questions import Question
    from vsync_cli.engine.shared_state import Reply, Section, SharedState
    from vsync_cli.errors import ProtocolError

    def question():
        names = rng.sample(Question._fields, rng.randrange(6))
        return Question(**{name: rng.choice([1, 1, 2, 3, 9, 40, 1000, 2**40]) for name in names})

    alphabet = rng.choice(list(ALPHABETS.values()))
    new = InMemory(rng.randbytes(rng.randint(2, 300)))
    firsts = rng.choice([1, min(new.size - 1, 20)])
    sizes = [alphabet.per_byte] * firsts + [(new.size - firsts) * alphabet.per_byte]
    sender = Answerer(new, sizes, Setting(alphabet, 1, Counter()))
    shared = SharedState(sizes, alphabet, Counter())
    with suppress(ProtocolError):
        while not shared.finished and shared.rounds < 6:
            orders, common = {}, rng.choice([None, None, question(), Question(lane=1)])
            for ask in shared.lanes[0].asks:
                parts = sorted(rng.sample(range(ask.parts), rng.randint(0, min(ask.parts, 2))))
                orders[ask.start] = parts, [common or question() for _ in parts]
            fooled, audit = rng.choice([None, [], [0], [7]]), rng.choice([0, 1, 5, 5000])
            message, due = shared.write(Reply(orders, fooled, audit))
            for ours, theirs in zip(due, sender.shared.read(message), strict=True):
                if isinstance(ours, Section):
                    assert ours == theirs
                    continue
                answers = sender.answer(theirs)
                for count, index in enumerate(ours.guesses()):
                    if answers[count // 8] >> count % 8 & 1:
                        ours.accept_guess(index)


TARGETS = {"kernels": kernels, "ladders": ladders, "questions": questions} | {
    kind: _spoiling(kind) for kind in ("instructions", "answers", "literals", *LADDER_MESSAGES)
}


def rerun_sanitized():
    def compiler(*arguments):
        return subprocess.check_output(["gcc", *arguments], text=True).strip()

    with tempfile.TemporaryDirectory(prefix="vsync-fuzz-") as scratch:
        built = Path(scratch, "_kernels.so")
        flags = "-shared -fPIC -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all"
        sources = ROOT.glob("vsync_cli/codes/*.c")
        compiler(*flags.split(), "-I", sysconfig.get_path("include"), *sources, "-o", built)
        environment = os.environ | {
            "LD_PRELOAD": compiler("-print-file-name=libasan.so"),
            "ASAN_OPTIONS": "detect_leaks=0",  # Python itself frees little at exit
            "PYTHONMALLOC": "malloc",
        }
        command = [sys.executable, "-m", __spec__.name, *sys.argv[1:], f"--built={built}"]
        return subprocess.run(command, env=environment, cwd=ROOT).returncode


def main():
    parser = argparse.ArgumentParser("scripts/fuzz-engine", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=300, help="for each target")
    parser.add_argument("--inputs", type=int, default=sys.maxsize, help="for each target")
    parser.add_argument("--seed", type=int, default=0, help="of the first input")
    parser.add_argument("--built", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.built:
        sys.exit(rerun_sanitized())
    spec = importlib.util.spec_from_file_location(NAME, given.built)
    sys.modules[NAME] = importlib.util.module_from_spec(spec)
    for name in given.targets or TARGETS:
        deadline, tried = time.monotonic() + given.seconds, 0
        while tried < given.inputs and time.monotonic() < deadline:
            faulthandler.dump_traceback_later(PATIENCE, exit=True)
            try:
                TARGETS[name](Random(given.seed + tried))
            except Exception as finding:
                finding.add_note(f"{name} --seed={given.seed + tried}")
                raise
            tried += 1
        print(f"{name}: {tried} inputs, no finding", flush=True)


if __name__ == "__main__":
    main()
