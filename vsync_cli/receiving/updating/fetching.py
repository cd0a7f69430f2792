"""Gets the contents of files from the sender, and accepts each only on a seal.

Files that fail are asked for again: first working from the failed result with long checks, and
then whole. The engine may read any old file until its conversation ends, so no file that exists
is replaced before then.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vsync_cli.engine.interface import Pair
from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.fetch_message import Fetch, write_fetch
from vsync_cli.protocol.progress_tracker import Tracker
from vsync_cli.protocol.seals_message import Fate, Mishap, Seal, read_seal
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.free_space import FreeSpace
from vsync_cli.receiving.updating.local_steps import LocalSteps
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.temp_writing import TempFile, TempFiles
from vsync_cli.tree.digests import NO_DIGEST
from vsync_cli.tree.file_sequence import File, Files, as_it_is
from vsync_cli.tree.holes import HOLE_WORTHY, data_size

_FIRST, _REPAIR, _WHOLE = range(3)


class _Written(NamedTuple):
    step: Step
    temp_file: TempFile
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
    ) -> None:
        self._context, self._session, self._listing = context, context.session, context.listing
        self._outcomes, self._temp_files, self._chooser = outcomes, temp_files, chooser
        self._local_steps, self._placer, self._missing = local_steps, placer, missing
        self._tracker = Tracker(context.journal)
        self._written: deque[_Written] = deque()  # not yet sealed
        self._seals: deque[Seal] = deque()  # not yet written
        self._unsealed = 0
        self._doubtful: dict[Step, TempFile] = {}
        self._changing: set[Step] = set()
        self._holding = False
        self._uncompared: set[Step] = set()

    def compare_alongside(self, steps: list[Step]) -> None:
        """These may prove to be here already. What arrives for them is then not written."""
        self._uncompared.update(steps)

    def fetch(self, steps: Sequence[Step], space: FreeSpace) -> None:
        files, size = len(steps), sum(map(self._size, steps))
        for batch in space.batches(steps):
            files, size = files - len(batch), size - sum(map(self._size, batch))
            self._fetch_batch(batch, files, size)
        self._tracker.finish()

    def _size(self, step: Step) -> int:
        return data_size(self._listing.holes.get(step.index, ()), self._listing.sizes[step.index])

    def _fetch_batch(self, steps: list[Step], *after: int) -> None:
        journal = self._session.journal
        for attempt in _FIRST, _REPAIR, _WHOLE:
            failed, self._doubtful = self._doubtful, {}
            try:
                self._converse(steps, attempt, failed, *after)
            except BaseException:
                self._placer.place_ready(may_ask=False)
                raise
            for temp_file in failed.values():
                temp_file.discard()
            self._placer.place_ready()
            steps = list(self._doubtful)
            if not steps:
                return
            journal.report.files_repaired += len(steps) if attempt == _FIRST else 0
        while self._doubtful:
            step, temp_file = self._doubtful.popitem()
            temp_file.discard()
            self._give_up(step, "never arrived with the right digest")

    def _converse(
        self, steps: list[Step], attempt: int, failed: dict[Step, TempFile], *after: int
    ) -> None:
        session, wire = self._session, self._session.wire
        sizes = list(map(self._size, steps))
        with Files() as old:
            pairs = [
                _pair(size, old, self._bases(step, attempt, failed.get(step)))
                for step, size in zip(steps, sizes, strict=True)
                if size
            ]
            if self._chooser and attempt == _FIRST:
                unpaired = sum(size for size, start, stop in pairs if start == stop)
                for file in self._chooser.spares(unpaired) if unpaired else ():
                    old.append(file)
            self._holding = old.size > 0
            self._unsealed, wire.amid[Kind.SEALS] = len(steps), self._take_seals
            if doubted := [step for step in steps if step in self._uncompared]:
                self._uncompared.difference_update(doubted)
                Comparer(self._context).ask_alongside(doubted, self._missing.add)
            fetch = Fetch([step.index for step in steps], not old.size, attempt != _FIRST, *after)
            write_fetch(wire, self._context.selections, fetch)
            self._tracker.begin(len(steps) + after[0], sum(sizes) + after[1])
            chunks: Iterator[bytes] = iter(())
            if pairs:
                chunks = session.conversations.receive(
                    old,
                    pairs,
                    alphabet=session.options.alphabet,
                    whole=not old.size,
                    repair=attempt == _REPAIR,
                    watch=self._tracker.watch,
                )
            self._write(steps, sizes, chunks)
        if pairs:
            self._tracker.count(session.conversations.rounds, is_retry=attempt != _FIRST)
        wire.amid.clear()
        while self._unsealed:
            self._take_seals(wire.expect(Kind.SEALS))
            self._judge()

    def _bases(self, step: Step, attempt: int, failed: TempFile | None) -> list[File | None]:
        walker, root = self._context.walker, self._context.root
        if not self._chooser or attempt == _WHOLE:
            return []
        if failed:
            return [as_it_is(walker, root, failed.location) if failed.location else None]
        basis = step.basis or self._chooser.old_self(step)
        if basis and basis.size >= HOLE_WORTHY:
            basis = as_it_is(walker, basis.root, basis.location)
        return [self._temp_files.leftovers.longest(step.location), basis]

    def _write(self, steps: list[Step], sizes: list[int], chunks: Iterator[bytes]) -> None:
        view, done = memoryview(next(chunks, b"")), 0
        for count, (step, left) in enumerate(zip(steps, sizes, strict=True)):
            temp_file = self._temp_files.begin(step, only_hashing=step.act is not Act.FETCH)
            while left:
                if not view:
                    self._judge()
                    self._tracker.advance(count, done, step.path)
                    view = memoryview(next(chunks))
                piece, view = view[:left], view[left:]
                temp_file.write(piece)
                left, done = left - len(piece), done + len(piece)
            self._written.append(_Written(step, temp_file, temp_file.finish()))
        if view or any(chunks):
            raise ProtocolError("the far end sent more contents than it listed.")
        self._judge()
        self._tracker.advance(len(steps), done, steps[-1].path)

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
            for at, (step, temp_file, digest) in enumerate(group):
                if step.act is not Act.FETCH:
                    continue
                if at in seal.mishaps:
                    self._bear(step, temp_file, seal.mishaps[at])
                elif is_right or temp_file.error:
                    step.digest = digest if is_right else step.digest
                    self._local_steps.accept(step, temp_file, hold=self._holding)
                else:
                    self._doubtful[step] = temp_file

    def _bear(self, step: Step, temp_file: TempFile, mishap: Mishap) -> None:
        listing, journal = self._listing, self._session.journal
        limit = self._session.options.max_size
        is_allowed = limit is None or mishap.size <= limit
        if mishap.fate is Fate.CHANGED and step not in self._changing and is_allowed:
            listing.sizes[step.index], listing.times[step.index] = mishap.size, mishap.time
            listing.holes[step.index] = mishap.holes
            self._changing.add(step)
            step.digest = NO_DIGEST
            self._doubtful[step] = temp_file
            return
        temp_file.discard()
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
        self._session.journal.warn(f"{name} was left as it was: its source {why}.")
        self._outcomes.fail(step)


def _pair(size: int, old: Files, bases: list[File | None]) -> Pair:
    start = old.size
    for basis in filter(None, bases):
        old.append(basis)
    return Pair(size, start, old.size)
