"""--remove-source-files: carries commit's proofs to the sender, which removes those sources."""

from collections import deque
from time import monotonic

from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.removal import write_removal
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.commit.arrival_proofs import ArrivalProofs, ProofBatch

_GATHER_SECONDS = 0.5  # each batch costs a flush of its folders


class Removals:
    """Sends proofs as files are committed, or only at the end if the run deletes.

    After a stop, a second run that deletes would remove the copies of the sources that had gone.
    """

    def __init__(self, session: Session, proofs: ArrivalProofs) -> None:
        options, self._wire, self._proofs = session.options, session.wire, proofs
        self._is_prompt = Feature.PROMPT in session.conversations.agreed.features
        self._goes_early = self._is_prompt and not (options.delete or options.delete_missing_args)
        self._unanswered: deque[ProofBatch] = deque()
        self._due = monotonic() + _GATHER_SECONDS
        self._wire.amid[Kind.REMOVE] = lambda _: self._take_answer()

    def send_if_due(self) -> None:
        """Send what has gathered, without waiting for the answer. Safe during a conversation."""
        if self._goes_early and monotonic() > self._due:
            self._send(is_last=False)
            self._due = monotonic() + _GATHER_SECONDS

    def catch_up(self) -> None:
        """Send the proofs that may go early, and wait until their sources have been removed."""
        if self._goes_early:
            self._send(is_last=False)
            self._await_answers()

    def finish(self) -> None:
        self._send(is_last=True)
        self._await_answers()
        if self._is_prompt:
            write_removal(self._wire, None, [])
            self._wire.expect(Kind.REMOVE)
        del self._wire.amid[Kind.REMOVE]

    def _send(self, *, is_last: bool) -> None:
        for batch in self._proofs.take(is_last=is_last):
            write_removal(self._wire, batch.mark, batch.proofs)
            self._unanswered.append(batch)
            if is_last:
                self._await_answers()

    def _await_answers(self) -> None:
        while self._unanswered:
            self._wire.expect(Kind.REMOVE)
            self._take_answer()

    def _take_answer(self) -> None:
        if self._unanswered:
            self._proofs.unmark(self._unanswered.popleft().markers)
