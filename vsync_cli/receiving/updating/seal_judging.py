"""Holds what was written against the sender's seals. Only here is a fetched file accepted.

A seal may come before its files have been written, or after.
"""

from collections import deque
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.seals_message import Fate, Mishap, Seal, read_seal
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.local_steps import LocalSteps
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.temp_writing import TempFile
from vsync_cli.tree.digests import NO_DIGEST

if TYPE_CHECKING:
    from vsync_cli.receiving.updating.in_place_writing import Slot

Writer: TypeAlias = "TempFile | Slot"


class _Written(NamedTuple):
    step: Step
    writer: Writer
    digest: bytes


class SealJudge:
    def __init__(self, context: Context, outcomes: Outcomes, local_steps: LocalSteps) -> None:
        self.doubtful: dict[Step, Writer] = {}  # to be asked for again
        self.is_holding = False  # the engine may still read the files that these replace
        self._context, self._outcomes, self._local_steps = context, outcomes, local_steps
        self._written: deque[_Written] = deque()  # not yet sealed
        self._seals: deque[Seal] = deque()  # not yet written
        self._unsealed = 0
        self._changing: set[Step] = set()

    def expect(self, files: int) -> None:
        """A conversation about so many begins."""
        self._unsealed, self._context.session.wire.amid[Kind.SEALS] = files, self._take_seals

    def enter(self, step: Step, writer: Writer) -> None:
        """Takes the next file, all of which has come."""
        self._written.append(_Written(step, writer, writer.finish()))

    def conclude(self) -> None:
        """Waits for the seals that come after the conversation."""
        wire = self._context.session.wire
        wire.amid.clear()
        while self._unsealed:
            self._take_seals(wire.expect(Kind.SEALS))
            self.judge()

    def give_up_the_doubtful(self) -> None:
        while self.doubtful:
            step, writer = self.doubtful.popitem()
            writer.discard()
            self._give_up(step, "never arrived with the right digest")

    def _take_seals(self, records: Fields) -> None:
        for seal in map(read_seal, records):
            if seal.files > self._unsealed:
                raise ProtocolError("the far end sealed more files than were asked for.")
            self._unsealed -= seal.files
            self._seals.append(seal)

    def judge(self) -> None:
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
                        self._local_steps.accept(step, writer, hold=self.is_holding)
                    else:
                        writer.accept()
                else:
                    self.doubtful[step] = writer

    def _bear(self, step: Step, writer: Writer, mishap: Mishap) -> None:
        listing, journal = self._context.listing, self._context.journal
        limit = self._context.options.max_size
        is_allowed = limit is None or mishap.size <= limit
        if mishap.fate is Fate.CHANGED and step not in self._changing and is_allowed:
            listing.sizes[step.index], listing.times[step.index] = mishap.size, mishap.time
            listing.holes[step.index] = mishap.holes
            self._changing.add(step)
            step.digest = NO_DIGEST
            self.doubtful[step] = writer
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
        self._context.journal.warn(f"{name} {fate}: its source {why}.")
        self._outcomes.fail(step)
