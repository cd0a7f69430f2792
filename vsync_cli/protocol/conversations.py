"""Carries one conversation of the engine over a channel, from either end.

The result is only probably right: the caller accepts it on a digest, and asks again if not.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Event
from time import monotonic
from typing import TYPE_CHECKING, Protocol

from xxhash import xxh3_64_intdigest

from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.conversation_end import Setting
from vsync_cli.engine.interface import (
    AlphabetName,
    Chunk,
    Content,
    Index,
    InMemory,
    Overwriter,
    Pair,
    ProgressMap,
    Range,
    Stretch,
    in_bytes,
)
from vsync_cli.engine.literals import WORTH_A_PROBE, Literals
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.progress_map import MapPainter
from vsync_cli.engine.questions import FIRST_FIELDS
from vsync_cli.engine.shared_state import Due, Section, SharedState
from vsync_cli.errors import LinkError, ProtocolError
from vsync_cli.limits import start_thread
from vsync_cli.link.model import LinkModel
from vsync_cli.options import Options
from vsync_cli.protocol.abilities import Agreed, Feature
from vsync_cli.protocol.compression_level import Compression
from vsync_cli.protocol.round_timing import Pace, TimedPace

if TYPE_CHECKING:
    from vsync_cli.engine.answerer import Answerer
    from vsync_cli.engine.asker import Asker
    from vsync_cli.engine.one_round.ladder_descent import LadderTaker
    from vsync_cli.engine.one_round.ladder_giving import LadderGiver
    from vsync_cli.engine.pieces import Planner
    from vsync_cli.engine.planners.gauge_choice import GaugeChoice
    from vsync_cli.protocol.messages.ping import Pinger

_ORDINARY, _LADDER, _AHEAD = b"\0", b"\1", b"\2"  # how one begins, if both ends know ladders
_REDRAW_SECONDS = 0.05
_WIDEST = 40e6  # bytes a second; on a wider link, it is packing the literals that takes the time
_WIDEST_IF_SPARING = 12.5e6  # a long link is shared with others, and in place a literal is a write

Watch = Callable[[ProgressMap], None]
Settled = Callable[[Iterable[Stretch], Sequence[Range]], None]
Indexes = Callable[[], Iterable[Index]]
Chore = Callable[[Callable[[], bool]], None]  # works until its argument says that it is enough


class Channel(Protocol):
    """Whole messages, in order. `send` blocks only when the link is behind."""

    def send(self, message: bytes) -> None: ...

    def receive(self) -> bytes: ...


class Conversations:
    """One end's conversations of a run. Both ends hold them in the same order."""

    def __init__(self, channel: Channel, seed: int, options: Options, model: LinkModel) -> None:
        """`seed` is 64 fresh bits that both ends know."""
        self.agreed = Agreed()
        self.pinger: Pinger | None = None  # at the receiver, under `auto`
        self.compresses = True  # the literals; a plain local copy has no reason to
        self.bits: Counter[str] = Counter()  # exchanged so far, by kind
        self.mended: Counter[str] = Counter()  # edits to contents, by code; at the receiver
        self.rounds = 0  # that the last conversation took
        self._wanted: tuple[list[Range], int] = [], 1  # its literals, and the symbols in a byte
        self._channel, self._seed, self._options = channel, seed, options
        self._is_timed = options.rounds == "auto"
        self._model, self._pace = model, TimedPace(model) if self._is_timed else Pace()
        if options.rounds == 1:
            model.assume_long()
        self._held = 0
        self._is_about_contents = True
        self._ahead: LadderTaker | None = None  # at the receiver
        self._heard: deque[bytes] = deque()  # and its messages, at the sender

    @property
    def literals(self) -> list[Range]:
        """The bytes of the last conversation's new content that were sent as they are."""
        ranges, per_byte = self._wanted
        return [(start // per_byte, stop // per_byte) for start, stop in ranges]

    @property
    def spares_flights(self) -> bool:
        """Whether a round trip is dear enough to be worth some kilobytes. For the receiver."""
        return self._options.rounds == 1 or bool(self.pinger and self.pinger.is_long())

    def prices(self, widest: float = _WIDEST) -> Prices:
        model = self._model
        return Prices.of_link(model.round_trip, min(model.bandwidth, widest), model.is_known)

    def is_quicker_whole(self, size: int) -> bool:
        """Return whether `auto` would rather send so many bytes than take rounds about them."""
        return self._is_timed and 4 * size <= self.prices().round

    @property
    def modulus(self) -> int | None:
        """The seed of the checks' modulus, if all conversations have the same."""
        is_shared = Feature.ONE_MODULUS in self.agreed.features
        return xxh3_64_intdigest(b"modulus", self._seed) if is_shared else None

    @contextmanager
    def about(self, kind: str) -> Iterator[None]:
        """Hold conversations about something other than files' contents, such as the listing.

        Their bits are booked as `kind`, their edits are not counted, and they are always tuned.
        """
        before, self._is_about_contents = Counter(self.bits), False
        try:
            yield
        finally:
            self._is_about_contents = True
            before[kind] += self.bits.total() - before.total()
            self.bits.clear()
            self.bits.update(before)

    def send(
        self,
        new: Content,
        sizes: Sequence[int],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        watch: Watch | None = None,
        reached: Callable[[int], None] = lambda _: None,
        sending: Callable[[int, int], None] = lambda place, size: None,
        indexes: Indexes | None = None,
    ) -> None:
        """Answers until the receiver can rebuild `new`.

        With `whole`, which both ends must agree on, the old content is not used. `reached(n)` is
        called between messages, when all that the first n bytes need has been sent, and
        `sending(n, size)` just before the message of `size` bytes that brings it so far. `indexes`
        may wait for those to be made, and is called once the first questions have come.
        """
        from vsync_cli.engine.answerer import Answerer  # each end loads only its own half

        setting = self._setting("bytes" if whole else alphabet)
        per_byte = setting.alphabet.per_byte
        sender = Answerer(
            new, [new.size] if whole else (size * per_byte for size in sizes), setting
        )
        shared, view = sender.shared, _View(sender.shared, watch)
        compression = Compression(
            self._model,
            frugal=self._options.rounds not in (1, "auto"),
            stores=not self.compresses,
            is_assumed=self._options.rounds == 1,
        )

        def announce(place: int, size: int) -> None:
            sending(place // per_byte, size)

        silent = self._is_silent(shared, whole)
        answering = self._answering(sender, view, whole, indexes)
        for section in [shared.want_all()] if silent else answering:
            literals = Literals(shared, section, new.read if whole else sender.tape.read)
            is_alone = section.stop - section.start == shared.size
            compression.begin(literals, is_alone=is_alone)
            for place in compression.send(literals, self._channel.send, announce):
                reached(place // per_byte)
                view.show(place)
        self.rounds, self._wanted = shared.rounds, (shared.wanted, per_byte)

    def _answering(
        self, sender: "Answerer", view: "_View", whole: bool, indexes: Indexes | None
    ) -> Iterator[Section]:
        """Answers each lane, and yields each section when its literals are due."""
        shared, channel, pace = sender.shared, self._channel, self._pace
        message, giver = self._await(None if whole or indexes else sender.read_ahead), None
        if Feature.LADDER in self.agreed.features:
            opening, message = message[:1], message[1:]
            if opening in (_LADDER, _AHEAD) and not whole and sender.alphabet.bits == 8:
                giver = self._give_ladder(sender, message, is_ahead=opening == _AHEAD)
                message = channel.receive()
            elif opening != _ORDINARY:
                raise ProtocolError("the instructions are damaged: they begin with no known byte")
        if isinstance(pace, TimedPace):
            channel.send(pace.echo())
        while True:
            due = shared.read(pace.heard_instructions(message))
            view.show()
            if indexes and not shared.finished:
                sender.take_indexes(indexes())
                indexes = None
            for each in due:
                if not isinstance(each, Section):
                    channel.send(pace.stamp_answers(sender.answer(each)))
                    continue
                for answer in giver.last_answers() if giver else ():
                    channel.send(answer)
                giver = None
                yield each
            if shared.finished:
                return
            message = channel.receive()

    def _give_ladder(self, sender: "Answerer", request: bytes, *, is_ahead: bool) -> "LadderGiver":
        from vsync_cli.engine.one_round.ladder_giving import LadderGiver

        giver, channel = LadderGiver(sender, request, is_ahead=is_ahead), self._channel
        answers: Iterator[bytes] | None = giver.answer(self._await(None))
        while answers:
            for answer in answers:
                channel.send(answer)
            answers = giver.hear(channel.receive())
        return giver

    def receive(
        self,
        old: Content,
        pairs: Sequence[Pair],
        *,
        alphabet: AlphabetName = "bytes",
        whole: bool = False,
        repair: bool = False,
        watch: Watch | None = None,
        overwriter: Overwriter | None = None,
        indexes: Iterable[Index] = (),
        on_settled: Settled | None = None,
    ) -> Iterator[Chunk]:
        """The new content in order. It must be read to its end before the channel is used again.

        `repair` says that `old` is a result that failed its digest, and makes the checks long. With
        an `overwriter`, the alphabet must be bytes. `on_settled` is told the kept stretches and the
        literals' ranges once no question is left, if the alphabet is bytes.
        """
        setting = self._setting("bytes" if whole else alphabet)
        per_byte = setting.alphabet.per_byte
        if whole:
            old, pairs = InMemory(b""), [Pair(sum(pair.size for pair in pairs), 0, 0)]
        elif per_byte > 1:
            pairs = [Pair(*(per_byte * number for number in pair)) for pair in pairs]
        receiver = self._asker(old, pairs, setting, repair=repair, is_in_place=bool(overwriter))
        receiver.take_indexes(indexes)
        may_climb = per_byte == 1 and not (whole or repair)
        on_settled = on_settled if per_byte == 1 else None
        symbols = self._symbols(
            receiver, pairs if may_climb else [], whole, watch, overwriter, on_settled
        )
        return symbols if per_byte == 1 else iter(setting.alphabet.packed(in_bytes(symbols, old)))

    def _asker(
        self,
        old: Content,
        pairs: Sequence[Pair],
        setting: Setting,
        *,
        repair: bool = False,
        is_in_place: bool = False,
    ) -> "Asker":
        from vsync_cli.engine.asker import Asker

        return Asker(old, pairs, setting, self._planner(repair=repair, is_in_place=is_in_place))

    @property
    def _follows_paper(self) -> bool:
        return self._options.algorithm == "paper" and self._is_about_contents

    def _planner(self, *, repair: bool, is_in_place: bool) -> "Planner":
        options = self._options
        if self._follows_paper and not repair:
            from vsync_cli.engine.planners.paper_algorithms import Paper

            return Paper(options.rounds, options.check_bits)
        from vsync_cli.engine.planners.tuned import LONG_CHECK, Tuned

        check_bits = LONG_CHECK if repair else options.check_bits
        return Tuned(
            options.rounds,
            lambda: self.prices(_WIDEST_IF_SPARING if is_in_place else _WIDEST).thrifty(),
            check_bits,
            has_lanes=not is_in_place,
            matches_rsync=self._is_about_contents,
        )

    def would_climb(self, pairs: Sequence[Pair]) -> bool:
        """Whether a conversation about these would begin with a ladder."""
        return bool(self._gauge_choice(pairs))

    def begin_ahead(self, old: Content, pairs: Sequence[Pair], unsized: int) -> None:
        """Asks for a ladder, which `would_climb` allows, while the last pairs' sizes are guesses.

        Either `receive` follows, with the same old content and the true sizes, or both ends call
        `drop_ahead`.
        """
        setting, choice = self._setting("bytes"), self._gauge_choice(pairs)
        assert choice
        self._held, choice.sized = self._held - 1, len(pairs) - unsized
        self._ahead = self._ask_for_ladder(self._asker(old, pairs, setting), pairs, choice, _AHEAD)

    def hear_ahead(self) -> None:
        """The sender takes in what `begin_ahead` sent, and keeps it for `send`."""
        self._heard += [self._channel.receive() for _ in ("request", "sketches")]

    def drop_ahead(self) -> None:
        self._ahead = None
        self._heard.clear()

    def _gauge_choice(
        self, pairs: Sequence[Pair], old: Content | None = None
    ) -> "GaugeChoice | None":
        from vsync_cli.engine.planners.opening import choose_gauge

        if Feature.LADDER not in self.agreed.features or self._follows_paper:
            return None
        spares_flights, options = self.spares_flights, self._options
        prices = self.prices(_WIDEST_IF_SPARING if spares_flights else _WIDEST)
        terms = options.rounds, prices, options.check_bits
        has_instalments = Feature.INSTALMENTS in self.agreed.features
        return choose_gauge(
            pairs, *terms, old=old, spares_flights=spares_flights, has_instalments=has_instalments
        )

    def _ask_for_ladder(
        self, receiver: "Asker", pairs: Sequence[Pair], choice: "GaugeChoice", opening: bytes
    ) -> "LadderTaker":
        from vsync_cli.engine.one_round.ladder_descent import LadderTaker

        taker = LadderTaker(receiver, pairs, choice)
        self._channel.send(opening + taker.request())
        self._channel.send(taker.sketches(is_ahead=opening == _AHEAD))
        return taker

    def _taker(self, receiver: "Asker", pairs: Sequence[Pair]) -> "LadderTaker | None":
        """Ask for a ladder's round if that pays, unless that was done ahead."""
        taker, self._ahead = self._ahead, None
        if taker:
            taker.resize(receiver, pairs)
        elif choice := self._gauge_choice(pairs, receiver.content):
            taker = self._ask_for_ladder(receiver, pairs, choice, _LADDER)
        return taker

    def _symbols(
        self,
        receiver: "Asker",
        pairs: Sequence[Pair],
        whole: bool,
        watch: Watch | None,
        overwriter: Overwriter | None,
        on_settled: Settled | None,
    ) -> Iterator[Chunk]:
        shared, view, place = receiver.shared, _View(receiver.shared, watch), 0
        silent = self._is_silent(shared, whole)
        for section in [shared.want_all()] if silent else self._asking(receiver, pairs, view):
            if overwriter:
                receiver.rebuild.hand_over(overwriter, shared.size)
            if on_settled and shared.finished:
                on_settled(receiver.rebuild.kept(shared.size), shared.wanted)
                on_settled = None
            for chunk in self._assemble(receiver, section):
                place += len(chunk)
                view.show(place)
                yield chunk
        self.rounds, self._wanted = shared.rounds, (shared.wanted, receiver.alphabet.per_byte)
        if self._is_about_contents:
            self.mended += receiver.mended

    def _assemble(self, receiver: "Asker", section: Section) -> Iterator[Chunk]:
        """If the link drops within a message of literals, what came of it is given too."""
        cuts: list[LinkError] = []

        def receive() -> bytes:
            try:
                return self._channel.receive()
            except LinkError as cut:
                if cuts or not cut.unfinished_message:
                    raise
                cuts.append(cut)
                return cut.unfinished_message

        try:
            yield from receiver.assemble(section, receive)
        except ProtocolError as error:
            raise cuts[0] if cuts else error from None

    def _asking(self, receiver: "Asker", pairs: Sequence[Pair], view: "_View") -> Iterator[Section]:
        """Hears each lane and asks on, and yields each section when its literals are due."""
        channel, pace = self._channel, self._pace

        def ask(is_alone: bool, opening: bytes = b"") -> Due:
            instructions, caused = receiver.ask()
            channel.send(opening + pace.stamp_instructions(instructions, is_alone=is_alone))
            view.show()
            return caused

        opening = _ORDINARY if Feature.LADDER in self.agreed.features else b""
        taker = self._taker(receiver, pairs)
        while taker and not taker.is_done:
            channel.send(taker.descend(channel.receive))
            view.show()
            opening = b""
        due = deque(ask(True, opening))
        if isinstance(pace, TimedPace):
            pace.heard_echo(self._await(receiver.read_ahead))
        meanwhile: Chore | None = receiver.read_ahead
        while due:
            if isinstance(first := due.popleft(), Section):
                if taker:
                    taker.finish(channel.receive)
                taker = None
                yield first
            else:
                receiver.hear(pace.heard_answers(self._await(meanwhile)))
                due += ask(not due)
                meanwhile = None

    def _is_silent(self, shared: SharedState, whole: bool) -> bool:
        """Even a whole copy may be worth a question, by which to learn how hard to compress."""
        probing = self._is_timed and shared.size > WORTH_A_PROBE
        return not shared.size or (whole and not probing)

    def _setting(self, alphabet: AlphabetName) -> Setting:
        if self.agreed.questions < FIRST_FIELDS:
            raise ProtocolError("the far end cannot answer the questions of the first release")
        self._held += 1
        seed = xxh3_64_intdigest(self._held.to_bytes(8), self._seed)
        known = self.agreed.questions, Feature.INSTALMENTS in self.agreed.features
        return Setting(ALPHABETS[alphabet], seed, self.bits, self.modulus, *known)

    def _await(self, meanwhile: Chore | None) -> bytes:
        if self._heard:
            return self._heard.popleft()
        if not meanwhile:
            return self._channel.receive()
        arrived = Event()

        def work() -> None:
            with suppress(MemoryError):  # whoever needs its results will meet that too
                meanwhile(arrived.is_set)

        worker = start_thread("read-ahead", work)
        try:
            return self._channel.receive()
        finally:
            arrived.set()
            worker.join()


class _View:
    """Shows the shared state to whoever watches. Its map is dear, so it may lag a little."""

    def __init__(self, shared: SharedState, watch: Watch | None) -> None:
        self._shared, self._watch = shared, watch
        self._painter: MapPainter | None = None
        self._place, self._stale_at = 0, 0.0

    def show(self, place: int | None = None) -> None:
        """With no place, the state has changed. With one, the literals have come so far."""
        if not self._watch:
            return
        is_due = place is None and (self._shared.finished or monotonic() > self._stale_at)
        if is_due or not self._painter:
            self._painter, self._stale_at = MapPainter(self._shared), monotonic() + _REDRAW_SECONDS
        self._place = place or self._place
        self._watch(self._painter.at(self._place))
