"""Carries one conversation of the engine over a channel, from either end.

The result is only probably right: the caller accepts it on a digest, and asks again if not.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event, Thread
from time import monotonic
from typing import Protocol

from xxhash import xxh3_64_intdigest

from vsync_cli.engine import snapshot
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.board import Board
from vsync_cli.engine.end import Setting
from vsync_cli.engine.literals import WORTH_A_PROBE, Effort, Literals
from vsync_cli.engine.questions import Question
from vsync_cli.engine.sender import Sender
from vsync_cli.engine.terms import AlphabetName, Content, Held, Pair, Rounds, Snapshot
from vsync_cli.errors import ProtocolError
from vsync_cli.transfer.pace import Compression, Gauge

QUESTIONS = len(Question._fields)  # how many kinds of question this release can answer
TICK = 1e-4  # the unit of the thinking time that starts a message under `--rounds auto`

Watch = Callable[[Snapshot], None]
Chore = Callable[[Callable[[], bool]], None]  # works until its argument says that it is enough


class Channel(Protocol):
    """Whole messages, in order. `send` blocks only when the link is behind."""

    def send(self, message: bytes) -> None: ...

    def receive(self) -> bytes: ...


@dataclass
class Conversations:
    """One end's conversations of a run. Both ends hold them in the same order."""

    channel: Channel
    seed: int  # 64 fresh bits that both ends know
    rounds: Rounds = "auto"
    questions: int = QUESTIONS  # how many kinds of question both ends know
    check_bits: int | None = None  # forces short checks, to exercise repair
    compresses: bool = True  # the literals; a plain local copy has no reason to
    bits: Counter[str] = field(default_factory=Counter)  # exchanged so far, by kind
    _gauge: Gauge = field(default_factory=Gauge, init=False)
    _held: int = field(default=0, init=False)
    _heard_at: float = field(default=0.0, init=False)

    def send(
        self,
        new: Content,
        sizes: Sequence[int],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        watch: Watch | None = None,
        reached: Callable[[int], None] | None = None,
    ) -> int:
        """Answers until the receiver can rebuild `new`; returns the number of rounds.

        With `whole`, which both ends must agree on, the old content is not used. `reached(n)` is
        called between messages, when all that the first n bytes need has been sent.
        """
        setting = self._setting("bytes" if whole else alphabet)
        per_byte = setting.alphabet.per_byte
        sender = Sender(new, [new.size] if whole else (size * per_byte for size in sizes), setting)
        board = sender.board
        if self._is_silent(board, whole):
            board.want_all()
        else:
            instructions = self._unstamped(*self._await(None if whole else sender.read_ahead))[0]
            while (answers := sender.answer(instructions)) is not None:
                _show(board, watch)
                instructions = self._exchange(answers)
        self._send_literals(Literals(board, sender.tape.read), board, watch, reached)
        return board.rounds

    def _send_literals(
        self,
        literals: Literals,
        board: Board,
        watch: Watch | None,
        reached: Callable[[int], None] | None,
    ) -> None:
        delivery = snapshot.Delivery(board) if watch else None

        def progress(done: int) -> None:
            place = literals.place(done)
            if reached:
                reached(place // board.alphabet.per_byte)
            if watch and delivery:
                watch(delivery.at(place, done / literals.size if literals.size else 1))

        progress(0)
        if not literals.size:
            return
        compression = Compression(literals, self._gauge.bandwidth, frugal=self.rounds != "auto")
        before = 0

        def effort() -> Effort:
            return compression.effort if self.compresses else Effort(0)

        for message, done in literals.messages(effort):
            started = monotonic()
            self.channel.send(message)
            compression.sent(done - before, len(message), monotonic() - started)
            progress(before := done)

    def receive(
        self,
        old: Content,
        pairs: Sequence[Pair],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        repair: bool = False,
        watch: Watch | None = None,
    ) -> tuple[int, Iterator[bytes]]:
        """Asks until all is settled; returns the number of rounds, and the new content in order.

        `repair` says that `old` is a result that failed its digest, and makes the checks long.
        The content must be read to its end before the channel is used again.
        """
        # A sender never needs these, and the far end's start-up is part of every run.
        from vsync_cli.engine.planners.tuned import LONG_CHECK, Tuned
        from vsync_cli.engine.receiver import Receiver

        setting = self._setting("bytes" if whole else alphabet)
        per_byte = setting.alphabet.per_byte
        if whole:
            old, pairs = Held(b""), [Pair(sum(pair.size for pair in pairs), 0, 0)]
        elif per_byte > 1:
            pairs = [Pair(*(per_byte * number for number in pair)) for pair in pairs]
        planner = Tuned(self.rounds, self._gauge.prices, LONG_CHECK if repair else self.check_bits)
        receiver = Receiver(old, pairs, setting, planner)
        board = receiver.board
        if self._is_silent(board, whole):
            board.want_all()
        else:
            self._heard_at = monotonic()
            instructions = receiver.ask()
            while not board.finished:
                _show(board, watch)
                meanwhile = receiver.read_ahead if board.rounds == 1 else None
                receiver.hear(self._exchange(instructions, meanwhile))
                instructions = receiver.ask()
            self.channel.send(self._stamped(instructions))
        literals = Literals(board, receiver.rebuild.read)
        stream = literals.unpacked(self.channel.receive)
        chunks = literals.interleaved(receiver.rebuild.chunks, stream)
        return board.rounds, iter(setting.alphabet.packed(_watched(chunks, board, watch)))

    def _is_silent(self, board: Board, whole: bool) -> bool:
        """Even a whole copy may need a round, in which to learn how hard to compress."""
        probing = self.rounds == "auto" and board.size > WORTH_A_PROBE
        return not board.size or (whole and not probing)

    def _setting(self, alphabet: AlphabetName) -> Setting:
        if self.questions < QUESTIONS:
            raise ProtocolError("the far end cannot answer the questions of the first release")
        self._held += 1
        seed = xxh3_64_intdigest(self._held.to_bytes(8), self.seed)
        return Setting(ALPHABETS[alphabet], seed, self.bits)

    def _exchange(self, message: bytes, meanwhile: Chore | None = None) -> bytes:
        """Sends a message and returns the reply, which measures the link."""
        stamped = self._stamped(message)
        sent_at = monotonic()
        self.channel.send(stamped)
        reply, thought = self._unstamped(*self._await(meanwhile))
        if self.rounds == "auto":
            self._gauge.record(self._heard_at - sent_at - thought, len(message) + len(reply))
        return reply

    def _await(self, meanwhile: Chore | None) -> tuple[bytes, float]:
        """The next message, and when it came."""
        if not meanwhile:
            return self.channel.receive(), monotonic()
        arrived = Event()
        worker = Thread(target=meanwhile, args=[arrived.is_set], name="vsync read-ahead")
        worker.start()
        try:
            return self.channel.receive(), monotonic()
        finally:
            arrived.set()
            worker.join()

    def _stamped(self, message: bytes) -> bytes:
        if self.rounds != "auto":
            return message
        ticks = min(int((monotonic() - self._heard_at) / TICK), (1 << 24) - 1)
        return ticks.to_bytes(3) + message

    def _unstamped(self, message: bytes, heard_at: float) -> tuple[bytes, float]:
        self._heard_at = heard_at
        if self.rounds != "auto":
            return message, 0.0
        return message[3:], int.from_bytes(message[:3]) * TICK


def _show(board: Board, watch: Watch | None) -> None:
    if watch:
        watch(snapshot.during_rounds(board))


def _watched(chunks: Iterator[bytes], board: Board, watch: Watch | None) -> Iterator[bytes]:
    delivery, place = snapshot.Delivery(board) if watch else None, 0
    for chunk in chunks:
        place += len(chunk)
        if watch and delivery:
            watch(delivery.at(place, place / board.size))
        yield chunk
