"""Settles by digest the files that the receiver may have already, under any name.

Their digests form one column at each end, which is synced like the listing. When all guesses are
right, that costs one digest, however many files there are.
"""

from collections.abc import Callable, Sequence

from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.column_sync import obtain, offered_sizes
from vsync_cli.protocol.fields import first
from vsync_cli.protocol.file_selection import MAX_SELECTED
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.report import Progress
from vsync_cli.tree.digests import DIGEST_SIZE, NO_DIGEST, digest_and_stamp, digest_file
from vsync_cli.tree.file_sequence import File


class Comparer:
    def __init__(self, context: Context) -> None:
        self._session, self._listing = context.session, context.listing
        self._selections, self._walker = context.selections, context.walker

    def compare(self, steps: Sequence[Step], chooser: BasisChooser | None) -> None:
        """Turns steps that fetch into ones that need not. Without `chooser`, no duplicates are sought."""
        if chooser:
            chooser.guess_duplicates(
                [step for step in steps if not (step.if_same or step.snapshot)]
            )
        doubted = [step for step in steps if self._guess(step)]
        unmatched = []
        for step, own in zip(doubted, self.ask(doubted, self._digest_guess), strict=True):
            if step.digest != NO_DIGEST and not self._settle(step, own == step.digest):
                unmatched.append(step)
        if chooser and unmatched:
            chooser.find_duplicates(unmatched, self._walker)

    def ask(
        self, steps: Sequence[Step], guess: Callable[[Step], bytes] = lambda _: NO_DIGEST
    ) -> list[bytes]:
        """Gives each step its source's digest, and returns the guesses."""
        session, wire, guesses = self._session, self._session.wire, list[bytes]()
        for start in range(0, len(steps), MAX_SELECTED):
            asked = steps[start : start + MAX_SELECTED]
            session.journal.progress(Progress("comparing"))
            wire.tell(Kind.COMPARE, self._selections.write(step.index for step in asked))
            for step in asked:
                guesses.append(guess(step))
                wire.link.glance()
            own, (offer,) = b"".join(guesses[start:]), first(1, wire.expect(Kind.DIGESTS))
            if offered_sizes(offer) != [len(own)]:
                raise ProtocolError("the far end offered other digests than were asked for.")
            (theirs,) = obtain(session, offer, [own], "digest")
            for at, step in zip(range(0, len(own), DIGEST_SIZE), asked, strict=True):
                step.digest = theirs[at : at + DIGEST_SIZE]
        return guesses

    def _guess(self, step: Step) -> File | None:
        return step.duplicate or (step.basis if step.if_same else step.snapshot)

    def _digest_guess(self, step: Step) -> bytes:
        digest, step.stamp = digest_and_stamp(self._walker, self._holed(step, self._guess(step)))
        return digest

    def _settle(self, step: Step, is_right: bool) -> bool:
        """Says whether the contents were found. `is_right` says whether the guess had them."""
        if step.snapshot and (
            is_right
            if step.snapshot is self._guess(step)
            else digest_file(self._walker, self._holed(step, step.snapshot)) == step.digest
        ):
            step.act, step.code, step.basis = Act.SHARE, "", step.snapshot
        elif is_right and step.if_same:
            step.act, step.code = step.if_same
        elif is_right and step.duplicate:
            step.copy_from(step.duplicate, step.stamp)
        step.duplicate = None
        return step.act is not Act.FETCH

    def _holed(self, step: Step, file: File | None) -> File:
        assert file
        holes = self._listing.holes.get(step.index)
        return file._replace(holes=holes) if holes else file
