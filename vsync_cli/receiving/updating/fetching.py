"""Gets the contents of files from the sender, to be accepted on their seals.

Files that fail are asked for again: first working from the failed result with long checks, and
then whole. The engine may read any old file until its conversation ends, so no file that exists
is replaced before then. Files that are updated in place have conversations of their own, after the
others, and `in_place_writing.py` answers for what the engine reads of them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.fetch_message import Fetch, write_fetch
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.receiving.basis_surveys import Surveyed
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.deciding.view_choice import ViewChoice, ViewChooser
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.free_space import FreeSpace
from vsync_cli.receiving.updating.lineup import Lineup, Wanted
from vsync_cli.receiving.updating.local_steps import LocalSteps
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.seal_judging import SealJudge, Writer
from vsync_cli.receiving.updating.temp_writing import TempFiles
from vsync_cli.tree.file_sequence import Files, as_it_is
from vsync_cli.tree.holes import HOLE_WORTHY, data_size

if TYPE_CHECKING:
    from vsync_cli.receiving.updating.in_place_writing import InPlace, Overwriting

_FIRST, _REPAIR, _WHOLE = range(3)


class Fetcher:
    """Without `chooser`, files are fetched whole."""

    def __init__(
        self,
        context: Context,
        outcomes: Outcomes,
        temp_files: TempFiles,
        local_steps: LocalSteps,
        placer: Placer,
        missing: MissingFiles,
        chooser: BasisChooser | None,
        in_place: "InPlace | None",
    ) -> None:
        self._context, self._session, self._listing = context, context.session, context.listing
        self._outcomes, self._temp_files, self._chooser = outcomes, temp_files, chooser
        self._placer, self._missing = placer, missing
        self._tracker = Tracker(context.journal)
        self._judge = SealJudge(context, outcomes, local_steps)
        self._uncompared: set[Step] = set()
        self._view_chooser = ViewChooser(context, chooser) if chooser else None
        self._unpacked: set[Step] = set()
        self._in_place = in_place
        self._overwriting: Overwriting | None = None  # of the conversation that is going on

    def compare_alongside(self, steps: list[Step]) -> None:
        """These may prove to be here already. What arrives for them is then not written."""
        self._uncompared.update(steps)

    def fetch(self, steps: Sequence[Step], space: FreeSpace) -> None:
        claimed = self._in_place.claim(steps) if self._in_place else []
        in_place = [step for step in claimed if self._listing.sizes[step.index]]
        steps = [step for step in steps if not step.is_in_place]
        files, size = len(steps) + len(in_place), sum(map(self._size, [*steps, *in_place]))
        for batch in chain(space.batches(steps), space.batches(in_place)):
            files, size = files - len(batch), size - sum(map(self._size, batch))
            self._fetch_batch(batch, files, size)
        if self._in_place:
            self._in_place.make_empty(claimed)
        self._tracker.finish()

    def _size(self, step: Step) -> int:
        return data_size(self._listing.holes.get(step.index, ()), self._listing.sizes[step.index])

    def _fetch_batch(self, steps: list[Step], *after: int) -> None:
        journal = self._session.journal
        for attempt in _FIRST, _REPAIR, _WHOLE:
            failed, self._judge.doubtful = self._judge.doubtful, {}
            try:
                with self._conversation():
                    self._converse(steps, attempt, failed, *after)
            except BaseException:
                self._placer.place_ready(may_ask=False)
                raise
            for writer in failed.values():
                writer.discard()
            self._placer.place_ready()
            steps = sorted(self._judge.doubtful, key=lambda step: step.index)  # views came last
            if not steps:
                return
            journal.report.files_repaired += len(steps) if attempt == _FIRST else 0
        self._judge.give_up_the_doubtful()

    @contextmanager
    def _conversation(self) -> Iterator[None]:
        """It ends with its last seal."""
        has_failed = True
        try:
            yield
            has_failed = False
        finally:
            overwriting, self._overwriting = self._overwriting, None
            if overwriting:
                overwriting.end(has_failed=has_failed)

    def _converse(
        self, steps: list[Step], attempt: int, failed: dict[Step, Writer], *after: int
    ) -> None:
        files = [self._wanted(step, attempt, failed.get(step)) for step in steps]
        choice = self._choose_views(files, attempt)
        self._judge.expect(len(steps))
        if doubted := [step for step in steps if step in self._uncompared]:
            self._uncompared.difference_update(doubted)
            Comparer(self._context).ask_alongside(doubted, self._missing.add)
        if choice:
            self._receive_views(files, choice, attempt, after)
        else:
            self._receive(Lineup(files, []), attempt, after)
        self._judge.conclude()

    def _wanted(self, step: Step, attempt: int, failed: "Writer | None") -> Wanted:
        """What came of a view that failed is scrambled, so that file begins afresh."""
        walker, root = self._context.walker, self._context.root
        leftover = basis = None
        if self._chooser and attempt != _WHOLE:
            if (
                self._in_place
                and step.is_in_place
                and (own := self._in_place.basis(step, attempt == _FIRST))
            ):
                basis = own
            elif failed and step not in self._unpacked:
                leftover = as_it_is(walker, root, failed.location) if failed.location else None
            else:
                leftover = self._temp_files.leftovers.longest(step.location)
                basis = step.basis or self._chooser.old_self(step)
                if not (basis or self._in_place):  # in place, it might change as it is read
                    basis = self._chooser.forerunner(step)
        if basis and basis.size >= HOLE_WORTHY and basis.pinned is None:
            basis = as_it_is(walker, basis.root, basis.location)
            basis = basis and self._context.surveys.as_surveyed(basis)
        return Wanted(
            step, self._size(step), [leftover] if leftover else [], [basis] if basis else []
        )

    def _choose_views(self, files: list[Wanted], attempt: int) -> ViewChoice | None:
        """Once a disk has been full, no space goes to views."""
        if not self._view_chooser or attempt == _WHOLE or self._outcomes.setbacks:
            return None
        bases = [
            (wanted.step, wanted.bases[0] if wanted.bases else None)
            for wanted in files
            if attempt == _FIRST or wanted.step in self._unpacked
        ]
        return self._view_chooser.choose(bases, may_go_ahead=attempt == _FIRST)

    def _receive_views(
        self, files: list[Wanted], choice: ViewChoice, attempt: int, after: Sequence[int]
    ) -> None:
        from vsync_cli.protocol.views_message import count_views
        from vsync_cli.receiving.updating.view_taking import ViewTaker
        from vsync_cli.tree.spool import Spool

        assert self._chooser
        bits, before = self._session.conversations.bits, self._session.conversations.bits.total()
        with Spool(reserve=sum(wanted.size for wanted in files)) as spool:
            taker = ViewTaker(self._context, self._chooser, files, spool)
            taker.look(choice)
            lineup = taker.foreseen() if choice.goes_ahead else None
            if lineup:
                lineup = self._receive(lineup, attempt, after, taker.corrected)
            lineup = lineup or self._receive(taker.agreed(), attempt, after)
        assert lineup
        if views := {wanted.step: wanted.view for wanted in lineup.last if wanted.view}:
            self._unpacked.update(views)
            counted = list(views.values()) if attempt == _FIRST else []
            count_views(self._session.journal.report, counted, bits.total() - before)

    def _receive(
        self,
        lineup: Lineup,
        attempt: int,
        after: Sequence[int],
        correct: Callable[[Lineup], Lineup | None] | None = None,
    ) -> Lineup | None:
        """With `correct`, it goes ahead of the views' sizes, and gives None if that was in vain."""
        session, conversations = self._session, self._session.conversations
        with Files() as old:
            pairs = lineup.lay_out(old)
            if self._chooser and attempt == _FIRST:
                unpaired = sum(size for size, start, stop in pairs if start == stop)
                for file in self._chooser.spares(unpaired) if unpaired else ():
                    old.append(file)
            self._judge.is_holding = old.size > 0
            self._ask(lineup, attempt, after, is_whole=not old.size)
            if correct and lineup.last:
                conversations.begin_ahead(old, pairs, len(lineup.last))
                if not (corrected := correct(lineup)):
                    conversations.drop_ahead()
                    return None
                lineup, pairs = corrected, corrected.resize(pairs)
            surveyed = lineup.survey(pairs, self._context.surveys)
            overwriting = None
            if self._in_place and lineup.files[0].step.is_in_place:
                overwriting = self._overwriting = self._in_place.begin(lineup.files, old)
            chunks: Iterator[bytes | Kept] = iter(())
            if pairs:
                chunks = conversations.receive(
                    old,
                    pairs,
                    alphabet=session.options.alphabet,
                    whole=not old.size,
                    repair=attempt == _REPAIR,
                    watch=self._tracker.watch,
                    overwriter=overwriting,
                    indexes=[index for each in surveyed.values() for index in each.indexes],
                )
            self._write(lineup.files, chunks, old, surveyed, overwriting)
        if pairs:
            self._tracker.count(conversations.rounds, is_retry=attempt != _FIRST)
            indices = (wanted.step.index for wanted in lineup.files)
            self._tracker.weigh(conversations.literals, indices, (w.size for w in lineup.files))
        return lineup

    def _ask(self, lineup: Lineup, attempt: int, after: Sequence[int], *, is_whole: bool) -> None:
        steps, (files_after, size_after) = [wanted.step for wanted in lineup.files], after
        indices, last = sorted(step.index for step in steps), [w.step.index for w in lineup.last]
        fetch = Fetch(indices, is_whole, attempt != _FIRST, files_after, size_after, last)
        write_fetch(self._session.wire, self._context.selections, fetch)
        self._tracker.begin(len(steps) + files_after, sum(map(self._size, steps)) + size_after)

    def _write(
        self,
        files: list[Wanted],
        chunks: Iterator[bytes | Kept],
        old: Files,
        surveyed: dict[Step, Surveyed],
        overwriting: "Overwriting | None",
    ) -> None:
        pieces = (each if isinstance(each, Kept) else memoryview(each) for each in chunks)
        held, count, done = next(pieces, Kept(0)), 0, 0

        def take(left: int) -> Iterator[memoryview | Kept]:
            nonlocal held
            while left:
                if not held:
                    self._judge.judge()
                    self._tracker.advance(count, done, step.path)
                    held = next(pieces)
                piece, held = held[:left], held[left:]
                left -= len(piece)
                yield piece

        for count, (step, size, _, _, view) in enumerate(files):  # noqa: B007
            writer: Writer
            if overwriting:
                writer = overwriting.begin(step, surveyed.get(step))
            else:
                is_unneeded = step.act is not Act.FETCH
                writer = self._temp_files.begin(step, surveyed.get(step), only_hashing=is_unneeded)
            for piece in _repacked(take(size), old, self._size(step)) if view else take(size):
                if isinstance(piece, Kept):
                    writer.keep(old, piece)
                else:
                    writer.write(piece)
                done += len(piece)
            self._judge.enter(step, writer)
        if held or any(chunks):
            raise ProtocolError("the far end sent more contents than it listed.")
        self._judge.judge()
        self._tracker.advance(len(files), done, step.path)


def _repacked(view: Iterator[memoryview | Kept], old: Files, size: int) -> Iterator[bytes]:
    from vsync_cli.receiving.updating.view_taking import repacked

    return repacked(in_bytes(view, old), size)
