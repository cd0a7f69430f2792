"""Settles by digest the files that the receiver may have already, under any name."""

from collections.abc import Callable, Sequence

from vsync_cli.errors import ProtocolError
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.compare_message import (
    INLINE_DIGESTS,
    read_digests,
    write_compare,
    write_guesses,
)
from vsync_cli.protocol.fields import first
from vsync_cli.protocol.file_selection import MAX_SELECTED
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.report import Progress
from vsync_cli.tree.digests import NO_DIGEST, digest_and_stamp, digest_file
from vsync_cli.tree.file_sequence import File, sequence_of
from vsync_cli.views.formats import look

_SLOW_TO_UNPACK = 8 << 20  # packed bytes, whose view takes longer than a few round trips do


class Comparer:
    def __init__(self, context: Context) -> None:
        self._session, self._listing = context.session, context.listing
        self._selections, self._walker = context.selections, context.walker
        self._surveys = context.surveys

    def compare(self, steps: Sequence[Step], chooser: BasisChooser | None) -> list[Step]:
        """Turns steps that fetch into ones that need not. `chooser` seeks duplicates.

        Returns those that are better compared alongside their fetching, which saves a round trip.
        """
        if chooser:
            chooser.guess_duplicates(
                [step for step in steps if not (step.if_same or step.snapshot)]
            )
        doubted = [step for step in steps if self._guess(step)]
        if chooser and doubted and self._may_go_alongside(doubted):
            return doubted
        unmatched = []
        for step, own in zip(doubted, self.ask(doubted, self._digest_guess), strict=True):
            if step.digest != NO_DIGEST and not self._settle(step, own == step.digest):
                unmatched.append(step)
        if chooser and unmatched:
            chooser.find_duplicates(unmatched, self._walker)
        return []

    def _may_go_alongside(self, steps: list[Step]) -> bool:
        """If each guess is the file's own old self, a right one makes its fetching nearly free."""
        conversations = self._session.conversations
        return (
            len(steps) <= INLINE_DIGESTS
            and not self._session.options.inplace
            and all(step.if_same and not step.snapshot for step in steps)
            and Feature.LADDER in conversations.agreed.features
            and conversations.spares_flights
            and not any(map(self._is_slow_to_unpack, steps))
        )

    def _is_slow_to_unpack(self, step: Step) -> bool:
        if not step.basis or step.basis.size < _SLOW_TO_UNPACK:
            return False
        with sequence_of(step.basis, self._walker) as source:
            return look(source) is not None

    def ask_alongside(self, steps: list[Step], known: Callable[[Step], None]) -> None:
        """Sends COMPARE, whose answer is taken when it comes: before the next conversation's."""
        write_compare(self._session, self._selections, [step.index for step in steps])

        amid = self._session.wire.amid

        def take(message: Fields) -> None:
            del amid[Kind.DIGESTS]
            if first(3, first(1, message)[0])[2] is None:
                raise ProtocolError("the far end offered a few digests without giving them.")
            guesses = list(map(self._digest_guess, steps))
            digests = read_digests(self._session, message, guesses)
            for step, own, digest in zip(steps, guesses, digests, strict=True):
                step.digest = digest
                self._settle(step, own == digest != NO_DIGEST)
                known(step)

        amid[Kind.DIGESTS] = take

    def ask(
        self, steps: Sequence[Step], guess: Callable[[Step], bytes] = lambda _: NO_DIGEST
    ) -> list[bytes]:
        """Gives each step its source's digest, and returns the guesses."""
        session, guesses = self._session, list[bytes]()
        for start in range(0, len(steps), MAX_SELECTED):
            asked = steps[start : start + MAX_SELECTED]
            session.journal.progress(Progress("comparing"))
            bits = write_compare(session, self._selections, [step.index for step in asked])
            for step in asked:
                guesses.append(guess(step))
                session.wire.link.glance()
            write_guesses(session, guesses[start:], bits)
            digests = read_digests(session, session.wire.expect(Kind.DIGESTS), guesses[start:])
            for step, digest in zip(asked, digests, strict=True):
                step.digest = digest
        return guesses

    def _guess(self, step: Step) -> File | None:
        return step.duplicate or (step.basis if step.if_same else step.snapshot)

    def _digest_guess(self, step: Step) -> bytes:
        guess = self._holed(step, self._guess(step))
        if step.duplicate or self._session.options.whole_file:
            digest, step.stamp = digest_and_stamp(self._walker, guess)
        else:
            digest, step.stamp = self._surveys.digest_and_stamp(guess)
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
        if step.basis and step.act is not Act.FETCH:
            self._surveys.forget(step.basis)
        return step.act is not Act.FETCH

    def _holed(self, step: Step, file: File | None) -> File:
        assert file
        holes = self._listing.holes.get(step.index)
        return file._replace(holes=holes) if holes else file
