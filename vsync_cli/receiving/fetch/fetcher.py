"""Gets the contents of files from the sender, and delivers each as soon as its seal fits.

Files that fail are asked for again: first working from the failed result with long checks, and
then whole. One that failed twice as a view is asked for plainly before that.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property, partial
from typing import TYPE_CHECKING

from vsync_cli.engine.interface import Chunk, Index, Overwriter, Pair
from vsync_cli.errors import LinkError
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.conversations import Settled
from vsync_cli.protocol.messages.compare import INLINE_DIGESTS
from vsync_cli.protocol.messages.fetch import Fetch, write_fetch
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.changes import (
    Change,
    Comparison,
    Delivery,
    Failure,
    Incoming,
    Spares,
    Writers,
)
from vsync_cli.receiving.fetch.basis_summaries import BasisSummaries
from vsync_cli.receiving.fetch.contents import Contents
from vsync_cli.receiving.fetch.digests import compare
from vsync_cli.receiving.fetch.layout import Layout, OpenFiles, Pairing
from vsync_cli.receiving.fetch.seals import SealChecker, Written
from vsync_cli.receiving.hashing import SummarizedBasis
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.digests import NO_DIGEST, digest_and_stamp
from vsync_cli.tree.read.file_sequence import File, Files, as_it_is
from vsync_cli.tree.read.holes import HOLE_WORTHY
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:  # a run that has no use for views loads none of their modules
    from vsync_cli.protocol.messages.watch import Ahead
    from vsync_cli.receiving.fetch.patch_exchange import PatchExchange
    from vsync_cli.receiving.fetch.view_choice import ViewChoice, ViewChooser
    from vsync_cli.receiving.fetch.view_exchange import ViewExchange

_SEARCH_EFFORT = 32  # old bytes for each new one, which may be packed
_LEAST_VIEWED = 256  # bytes; a smaller file costs little more than asking about its view
_BATCH_FILES, _BATCH_SIZE = 1024, 4 << 20  # delivered together, unless the link pauses first
# Gives the new contents of some files: a conversation, or a patch.
_Source = Callable[[Overwriter | None, Settled | None], Iterator[Chunk]]


class _Attempt(Enum):
    FIRST = auto()
    REPAIR = auto()
    PLAIN = auto()  # only after views
    WHOLE = auto()


class Fetcher:
    """All that the receiver asks the sender about contents, over one run."""

    def __init__(
        self,
        session: Session,
        wanted: Wanted,
        root: Root,
        walker: Walker,
        ahead: "Mapping[int, Ahead]",
    ) -> None:
        """`ahead` is what the sender of a watch has sent unasked."""
        self.ahead = ahead
        self.session, self.wanted, self.root, self.walker = session, wanted, root, walker
        self.selections, self.tracker = Selections(wanted.listing), Tracker(session.journal)
        self.summaries = BasisSummaries(session.conversations.modulus, walker)

    @property
    def takes_views(self) -> bool:
        options, features = self.session.options, self.session.conversations.agreed.features
        return options.unpack and options.alphabet == "bytes" and Feature.VIEWS in features

    @cached_property
    def view_chooser(self) -> "ViewChooser":
        from vsync_cli.receiving.fetch.view_choice import ViewChooser

        return ViewChooser(self.session, self.wanted.listing, self.walker)

    def is_cheaper_to_fetch(self, questions: Mapping[int, File | None]) -> bool:
        """Whether fetching these files costs less than a round trip to compare them first.

        A file that is right already is nearly free to fetch, unless it would be unpacked.
        """
        conversations, olds = self.session.conversations, filter(None, questions.values())
        return (
            0 < len(questions) <= INLINE_DIGESTS
            and not questions.keys() <= self.ahead.keys()
            and Feature.LADDER in conversations.agreed.features
            and conversations.spares_flights
            and not (self.takes_views and any(map(self.view_chooser.is_slow_to_unpack, olds)))
        )

    def compare(self, questions: Mapping[int, File | None]) -> dict[int, Comparison]:
        hash_old: Callable[[File], tuple[bytes, int]] = self.summaries.digest_and_stamp
        if self.session.options.whole_file:
            hash_old = partial(digest_and_stamp, self.walker)
        asked = {entry: file for entry, file in questions.items() if entry not in self.ahead}
        answers = compare(self.session, self.selections, asked, self.walker, hash_old)
        for entry in questions.keys() - asked.keys():
            old = hash_old(file) if (file := questions[entry]) else (NO_DIGEST, 0)
            answers[entry] = Comparison(self.ahead[entry].digest, *old)
        for entry, file in questions.items():
            if file and answers[entry].digest == answers[entry].old_digest:
                self.summaries.forget(file)
        return answers

    def digests(self, entries: Iterable[int]) -> dict[int, bytes]:
        answers = self.compare(dict.fromkeys(entries))
        return {entry: answer.digest for entry, answer in answers.items()}

    def fetch(
        self,
        changes: Sequence[Change],
        left_after: tuple[int, int],
        spares: Spares | None,
        writers: Writers,
        deliver: Callable[[Delivery], None],
    ) -> None:
        """Fetch one batch. `left_after` is the files and bytes of later ones, for the display."""
        _Batch(self, left_after, spares, writers, deliver).fetch(changes)

    def finish(self) -> None:
        self.tracker.finish()


class _Batch:
    """The attempts at one batch of files. Without `spares`, files are fetched whole."""

    def __init__(
        self,
        run: Fetcher,
        left_after: tuple[int, int],
        spares: Spares | None,
        writers: Writers,
        deliver: Callable[[Delivery], None],
    ) -> None:
        self._run, self._session, self._wanted = run, run.session, run.wanted
        self._left_after, self._spares = left_after, spares
        self._writers, self._deliver = writers, deliver
        self._seals = SealChecker(run.session, run.wanted.listing, run.root)
        self._attempt = _Attempt.FIRST
        self._viewed: set[int] = set()  # the entries that came as views
        self._searched: list[File] = []  # the bases of patched files, for the other files' sake
        self._summarized: dict[int, SummarizedBasis] = {}

    def fetch(self, changes: Sequence[Change]) -> None:
        seals, failed = self._seals, dict[int, Written]()
        for self._attempt in _Attempt:
            if self._attempt is _Attempt.PLAIN and self._viewed.isdisjoint(failed):
                continue
            files = [self._pairing(change, failed.get(change.entry)) for change in changes]
            if self._attempt is _Attempt.FIRST and self._run.ahead:
                files = self._take_ahead(files)
            if self._attempt is _Attempt.FIRST and self._wanted.listing.is_remembered:
                files = self._patch(files)
            if files and (choice := self._choose_views(files)):
                self._converse_with_views(files, choice)
            elif files:
                self._converse(Layout(files, []))
            if self._searched:
                closed, self._searched = self._locations(self._searched), []
                self._deliver(Delivery(closed=closed))
            for written in failed.values():
                written.writer.discard()
            failed, seals.doubtful = {each.change.entry: each for each in seals.doubtful}, []
            if not (changes := [failed[entry].change for entry in sorted(failed)]):
                return
            if self._attempt is _Attempt.FIRST:
                self._session.journal.report.files_repaired += len(changes)
        for written in failed.values():
            seals.give_up(written, "never arrived with the right digest", Failure.UNSOUND)
        self._deliver_checked()

    def _pairing(self, change: Change, failed: Written | None) -> Pairing:
        """Pair a file with the old data for this attempt. A failed view's result is not used."""
        run, leftover, basis = self._run, None, None
        if self._spares and self._attempt is not _Attempt.WHOLE:
            has_other_basis = change.basis and change.basis.location != change.location
            if change.is_in_place and (failed or not has_other_basis):
                basis = self._writers.file_in_place(change)
            if not basis and failed and change.entry not in self._viewed:
                leftover = failed.writer.result()
            elif not basis:
                leftover, basis = self._writers.leftover(change), change.basis
        if basis and basis.size >= HOLE_WORTHY and basis.pinned is None:
            basis = as_it_is(run.walker, basis.root, basis.location)
            basis = basis and run.summaries.as_summarized(basis)
        size = self._wanted.data_size(change.entry)
        return Pairing(change, size, [leftover] if leftover else [], [basis] if basis else [])

    def _take_ahead(self, files: list[Pairing]) -> list[Pairing]:
        """Write the files whose patches came unasked. Return the others."""
        from vsync_cli.receiving.fetch.ahead import patched_ahead

        def chunks(into: Overwriter | None, _: object) -> Iterator[bytes]:
            if into:
                into.expect(())
            return (new for _, new in made)

        ahead = self._run.ahead
        if made := list(patched_ahead(files, ahead, self._run.walker)):
            self._seals.foresee([ahead[each.change.entry].digest for each, _ in made])
            self._receive([each for each, _ in made], Files(), chunks)
        done = {each.change.entry for each, _ in made}
        return [each for each in files if each.change.entry not in done]

    def _patch(self, files: list[Pairing]) -> list[Pairing]:
        """Get the files that the sender can patch from its copies. Return the others."""
        from vsync_cli.receiving.fetch.patch_exchange import PatchExchange

        run, options = self._run, self._session.options
        if not self._spares or options.alphabet != "bytes" or options.algorithm != "tuned":
            return files
        with PatchExchange(self._session, run.selections, run.walker) as patch:
            patch.ask(
                files, self._spares, self._choose_views(files, may_go_ahead=False), self._left_after
            )
            if not (entries := [each.change.entry for each in patch.files]):
                return files
            self._seals.expect(len(entries))
            if not patch.accept():
                self._seals.drop_seals()
                return files
            sizes, (count, size) = [each.size for each in patch.files], self._left_after
            run.tracker.begin(
                sum(sizes), len(files) + count, sum(each.size for each in files) + size
            )
            patched = set(entries)
            rest = [each for each in files if each.change.entry not in patched]
            self._searched = _worth_searching(patch.files, sum(each.size for each in rest))
            self._deliver(Delivery(opened=self._locations(self._searched)))
            weigh = partial(run.tracker.weigh, indices=entries, sizes=sizes)
            self._receive(patch.files, patch.old, lambda into, _: patch.chunks(into, weigh), patch)
            self._viewed.update(each.change.entry for each in patch.files if each.view)
            patch.count()
        run.tracker.count(1, is_retry=False)
        return rest

    def _locations(self, files: list[File]) -> list[Location]:
        return [file.location for file in files if file.root is self._run.root]

    def _choose_views(
        self, files: list[Pairing], *, may_go_ahead: bool = True
    ) -> "ViewChoice | None":
        is_first = self._attempt is _Attempt.FIRST
        is_allowed = self._run.takes_views and (is_first or self._attempt is _Attempt.REPAIR)
        if not (is_allowed and self._spares) or self._writers.is_short_of_space:
            return None
        eligible = [
            each
            for each in files
            if each.size >= _LEAST_VIEWED
            and (each.bases or each.change.relative)
            and (is_first or each.change.entry in self._viewed)
        ]
        ahead = is_first and may_go_ahead
        return self._run.view_chooser.choose(eligible, may_go_ahead=ahead) if eligible else None

    def _converse_with_views(self, files: list[Pairing], choice: "ViewChoice") -> None:
        from vsync_cli.receiving.fetch.view_exchange import ViewExchange

        assert self._spares
        selections = self._run.selections
        with ViewExchange(self._session, selections, self._spares, files, choice) as exchange:
            exchange.look()
            layout = exchange.foreseen() if choice.goes_ahead else None
            layout = layout and self._converse(layout, exchange, is_ahead=True)
            layout = layout or self._converse(exchange.agreed(), exchange)
            assert layout
            self._viewed.update(each.change.entry for each in layout.last if each.view)
            exchange.count(layout, is_retry=self._attempt is not _Attempt.FIRST)

    def _converse(
        self, layout: Layout, exchange: "ViewExchange | None" = None, *, is_ahead: bool = False
    ) -> Layout | None:
        """Hold one conversation, and return its layout.

        If `is_ahead`, begin before the views' sizes are known, and return None if that was in
        vain.
        """
        conversations = self._session.conversations
        with Files() as old:
            pairs = layout.lay_out(old)
            unpaired = sum(size for size, start, stop in pairs if start == stop)
            if unpaired and self._spares and self._attempt is _Attempt.FIRST:
                for file in self._spares.worth_searching(unpaired):
                    old.append(file)
            for file in self._searched:
                old.append(file)
            self._ask(layout, is_whole=not old.size)
            if exchange and is_ahead and layout.last:
                conversations.begin_ahead(old, pairs, len(layout.last))
                if not (corrected := exchange.corrected(layout)):
                    conversations.drop_ahead()
                    return None
                layout, pairs = corrected, corrected.resize(pairs)
            self._summarized = layout.summarize(pairs, self._run.summaries)
            self._receive(layout.files, old, partial(self._conversation, old, pairs), exchange)
        if pairs:
            tracker, files = self._run.tracker, layout.files
            tracker.count(conversations.rounds, is_retry=self._attempt is not _Attempt.FIRST)
            entries, sizes = (each.change.entry for each in files), (each.size for each in files)
            tracker.weigh(conversations.literals, entries, sizes)
        return layout

    def _ask(self, layout: Layout, *, is_whole: bool) -> None:
        entries = sorted(each.change.entry for each in layout.files)
        last = [each.change.entry for each in layout.last]
        is_retry = self._attempt is not _Attempt.FIRST
        self._seals.expect(len(entries))
        fetch = Fetch(entries, is_whole, is_retry, *self._left_after, last)
        write_fetch(self._session.wire, self._run.selections, fetch)
        size = sum(map(self._wanted.data_size, entries))
        self._run.tracker.begin(size, len(entries) + fetch.files_after, size + fetch.size_after)

    def _conversation(
        self, old: Files, pairs: list[Pair], into: Overwriter | None, on_settled: Settled | None
    ) -> Iterator[Chunk]:
        if not pairs:
            return iter(())
        return self._session.conversations.receive(
            old,
            pairs,
            alphabet=self._session.options.alphabet,
            whole=not old.size,
            repair=self._attempt in (_Attempt.REPAIR, _Attempt.PLAIN),
            watch=self._run.tracker.watch,
            overwriter=into,
            indexes=list(_indexes(self._summarized.values())),
            on_settled=on_settled,
        )

    def _receive(
        self,
        files: list[Pairing],
        old: Files,
        source: _Source,
        exchange: "ViewExchange | PatchExchange | None" = None,
    ) -> None:
        open_files, done = OpenFiles(old, self._run.root), 0
        link, due = self._session.wire.link, (_BATCH_FILES, _BATCH_SIZE)

        def catch_up() -> None:
            """Deliver before each wait for the link, and between those in batches of some size."""
            nonlocal due
            if (has_data := link.has_data) and done < due[0] and contents.written < due[1]:
                return
            due = done + _BATCH_FILES, contents.written + _BATCH_SIZE
            name = files[min(done, len(files) - 1)].change.location.path
            self._run.tracker.advance(done, contents.written, name)
            closed = open_files.close_up_to(contents.taken)
            self._deliver_checked(Delivery(closed=closed, is_followed=has_data))

        self._deliver(Delivery(opened=list(open_files.locations)))
        incoming = [Incoming(each.change, each.size, bool(each.view)) for each in files]
        with self._writers.batch(incoming, old) as batch:
            chunks = source(batch.overwriter, open_files.schedule if len(files) > 1 else None)
            contents = Contents(chunks, old, catch_up)
            views = [(it, self._wanted.data_size(it.change.entry)) for it in files if it.view]
            repacked = exchange.repacking().files(views, contents) if exchange else iter(())
            try:
                contents.wait_for_first()
                for change, size, _, _, view in files:
                    writer = batch.begin(change, self._summarized.get(change.entry))
                    if view:
                        for data in next(repacked):
                            writer.write(data)
                    else:
                        contents.write_file(writer, size)
                    self._seals.add(change, writer)
                    done += 1
                contents.finish()
                due = 0, 0
                catch_up()
                self._seals.await_seals()
            except LinkError:
                self._deliver_checked()  # deliver what was sealed before the link dropped
                raise
            self._deliver_checked(Delivery(closed=list(open_files.locations)))

    def _deliver_checked(self, delivery: Delivery | None = None) -> None:
        """Deliver the files that the seals have settled since the last time."""
        seals, arrived, unchanged = self._seals, [], []
        seals.check()
        accepted, failed, seals.accepted, seals.failed = seals.accepted, seals.failed, [], []
        for written in accepted:
            if written.change.if_same and (stamp := self._stamp_if_basis_is_same(written)):
                written.writer.discard()
                unchanged.append(written.change._replace(digest=written.digest, stamp=stamp))
            else:
                arrived.append(written)
        delivery = delivery or Delivery()
        self._deliver(delivery._replace(arrived=arrived, unchanged=unchanged, failed=failed))

    def _stamp_if_basis_is_same(self, written: Written) -> int | None:
        entry, basis = written.change.entry, written.change.basis
        assert basis
        basis, large = basis._replace(holes=self._wanted.holes(entry)), self._summarized.get(entry)
        if large and large.file == basis:
            digest, stamp = large.summary.digest, large.summary.stamp
        else:
            digest, stamp = digest_and_stamp(self._run.walker, basis)
        return stamp if digest == written.digest else None


def _worth_searching(patched: list[Pairing], size: int) -> list[File]:
    """Return the bases of patched files in which a conversation should seek `size` other bytes."""
    found, room = [], _SEARCH_EFFORT * size
    for each in patched:
        if each.bases and not each.change.is_in_place and each.bases[0].size <= room:
            found.append(each.bases[0])
            room -= each.bases[0].size
    return found


def _indexes(bases: Iterable[SummarizedBasis]) -> Iterator[Index]:
    return (Index(start, it.grain, it.sums) for _, it, start in bases if it.sums)
