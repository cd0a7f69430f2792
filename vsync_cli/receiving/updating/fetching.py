"""Gets the contents of files from the sender, and accepts each only on a seal.

Files that fail are asked for again: first working from the failed result with long checks, and
then whole. The engine may read any old file until its conversation ends, so no file that exists
is replaced before then. Files that are updated in place have conversations of their own, after the
others, and `in_place_writing.py` answers for what the engine reads of them.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.fetch_message import Fetch, write_fetch
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.protocol.seals_message import Fate, Mishap, Seal, read_seal
from vsync_cli.protocol.wire import Fields, Kind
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
from vsync_cli.receiving.updating.temp_writing import TempFile, TempFiles
from vsync_cli.tree.digests import NO_DIGEST
from vsync_cli.tree.file_sequence import Files, as_it_is
from vsync_cli.tree.holes import HOLE_WORTHY, data_size

if TYPE_CHECKING:
    from vsync_cli.receiving.updating.in_place_writing import InPlace, Overwriting, Slot

_FIRST, _REPAIR, _WHOLE = range(3)
_Writer: TypeAlias = "TempFile | Slot"


class _Written(NamedTuple):
    step: Step
    writer: _Writer
    digest: bytes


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
        self._local_steps, self._placer, self._missing = local_steps, placer, missing
        self._tracker = Tracker(context.journal)
        self._written: deque[_Written] = deque()  # not yet sealed
        self._seals: deque[Seal] = deque()  # not yet written
        self._unsealed = 0
        self._doubtful: dict[Step, _Writer] = {}
        self._changing: set[Step] = set()
        self._holding = False
        self._uncompared: set[Step] = set()
        self._view_chooser = ViewChooser(context, chooser) if chooser else None
        self._unpacked: set[Step] = set()
        self._in_place = in_place
        self._conversation = ExitStack()  # ends with its last seal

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
            failed, self._doubtful = self._doubtful, {}
            try:
                with self._conversation:
                    self._converse(steps, attempt, failed, *after)
            except BaseException:
                self._placer.place_ready(may_ask=False)
                raise
            for writer in failed.values():
                writer.discard()
            self._placer.place_ready()
            steps = sorted(self._doubtful, key=lambda step: step.index)  # views came last
            if not steps:
                return
            journal.report.files_repaired += len(steps) if attempt == _FIRST else 0
        while self._doubtful:
            step, writer = self._doubtful.popitem()
            writer.discard()
            self._give_up(step, "never arrived with the right digest")

    def _converse(
        self, steps: list[Step], attempt: int, failed: dict[Step, _Writer], *after: int
    ) -> None:
        wire = self._session.wire
        files = [self._wanted(step, attempt, failed.get(step)) for step in steps]
        choice = self._choose_views(files, attempt)
        self._unsealed, wire.amid[Kind.SEALS] = len(steps), self._take_seals
        if doubted := [step for step in steps if step in self._uncompared]:
            self._uncompared.difference_update(doubted)
            Comparer(self._context).ask_alongside(doubted, self._missing.add)
        if choice:
            self._receive_views(files, choice, attempt, after)
        else:
            self._receive(Lineup(files, []), attempt, after)
        wire.amid.clear()
        while self._unsealed:
            self._take_seals(wire.expect(Kind.SEALS))
            self._judge()

    def _wanted(self, step: Step, attempt: int, failed: "_Writer | None") -> Wanted:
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
            self._holding = old.size > 0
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
                overwriting = self._in_place.begin(lineup.files, old)
                self._conversation.enter_context(overwriting)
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
                    self._judge()
                    self._tracker.advance(count, done, step.path)
                    held = next(pieces)
                piece, held = held[:left], held[left:]
                left -= len(piece)
                yield piece

        for count, (step, size, _, _, view) in enumerate(files):  # noqa: B007
            writer: _Writer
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
            self._written.append(_Written(step, writer, writer.finish()))
        if held or any(chunks):
            raise ProtocolError("the far end sent more contents than it listed.")
        self._judge()
        self._tracker.advance(len(files), done, step.path)

    def _take_seals(self, records: Fields) -> None:
        for seal in map(read_seal, records):
            if seal.files > self._unsealed:
                raise ProtocolError("the far end sealed more files than were asked for.")
            self._unsealed -= seal.files
            self._seals.append(seal)

    def _judge(self) -> None:
        """Accepts or doubts the files that have both their contents and their seal."""
        while self._seals and self._seals[0].files <= len(self._written):
            seal = self._seals.popleft()
            group = [self._written.popleft() for _ in range(seal.files)]
            is_right = seal.fits([written.digest for written in group])
            for at, (step, writer, digest) in enumerate(group):
                if step.act is not Act.FETCH:
                    continue
                if at in seal.mishaps:
                    self._bear(step, writer, seal.mishaps[at])
                elif is_right or writer.error:
                    step.digest = digest if is_right else step.digest
                    if isinstance(writer, TempFile):
                        self._local_steps.accept(step, writer, hold=self._holding)
                    else:
                        writer.accept()
                else:
                    self._doubtful[step] = writer

    def _bear(self, step: Step, writer: _Writer, mishap: Mishap) -> None:
        listing, journal = self._listing, self._session.journal
        limit = self._session.options.max_size
        is_allowed = limit is None or mishap.size <= limit
        if mishap.fate is Fate.CHANGED and step not in self._changing and is_allowed:
            listing.sizes[step.index], listing.times[step.index] = mishap.size, mishap.time
            listing.holes[step.index] = mishap.holes
            self._changing.add(step)
            step.digest = NO_DIGEST
            self._doubtful[step] = writer
            return
        writer.discard()
        if mishap.fate is Fate.CHANGED:
            self._give_up(step, "kept changing" if is_allowed else "grew past --max-size")
            return
        if mishap.fate is Fate.VANISHED:
            journal.vanished(mishap.name)
            self._outcomes.excuse(step)
        else:
            journal.unreadable(f"cannot read {mishap.name}", OSError(0, mishap.why))
            self._outcomes.fail(step)

    def _give_up(self, step: Step, why: str) -> None:
        name = self._context.root.show(step.path)
        fate = "is not up to date" if step.is_in_place else "was left as it was"
        self._session.journal.warn(f"{name} {fate}: its source {why}.")
        self._outcomes.fail(step)


def _repacked(view: Iterator[memoryview | Kept], old: Files, size: int) -> Iterator[bytes]:
    from vsync_cli.receiving.updating.view_taking import repacked

    return repacked(in_bytes(view, old), size)
