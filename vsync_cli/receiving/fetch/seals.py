"""Checks what was written against the sender's seals. Only here is a fetched file accepted.

A seal may come before its files have been written, or after.
"""

from collections import deque

from vsync_cli.errors import ProtocolError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.messages.seals import Fate, Mishap, Seal, read_seal
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.receiving.changes import Change, Failure, Writer
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.digests import NO_DIGEST, digest_of
from vsync_cli.tree.walk import Root


class Written(NamedTuple):
    change: Change
    writer: Writer
    digest: bytes


class SealChecker:
    """Sorts one batch's written files into `accepted`, `failed` and `doubtful`."""

    def __init__(self, session: Session, listing: Listing, root: Root) -> None:
        self.accepted: list[Written] = []
        self.failed: list[tuple[Change, Failure]] = []
        self.doubtful: list[Written] = []  # to be asked for again
        self._session, self._listing, self._root = session, listing, root
        self._unsealed: deque[Written] = deque()
        self._seals: deque[Seal] = deque()  # seals whose files are not all written yet
        self._awaited = 0  # files for which no seal has come
        self._has_changed: set[int] = set()

    def expect(self, files: int) -> None:
        """Begin a conversation about this many files."""
        self._awaited, self._session.wire.amid[Kind.SEALS] = files, self._take_seals

    def foresee(self, digests: list[bytes]) -> None:
        """Begin with files whose digests have come already."""
        self.expect(0)
        self._seals += (Seal(1, digest_of(digest), {}) for digest in digests)

    def add(self, change: Change, writer: Writer) -> None:
        """Finish the next file, whose contents have all come."""
        self._unsealed.append(Written(change, writer, writer.finish()))

    def check(self) -> None:
        """Sort the files that have both their contents and their seal."""
        while self._seals and self._seals[0].files <= len(self._unsealed):
            seal = self._seals.popleft()
            group = [self._unsealed.popleft() for _ in range(seal.files)]
            is_right = seal.fits([written.digest for written in group])
            for at, written in enumerate(group):
                if at in seal.mishaps:
                    self._note_mishap(written, seal.mishaps[at])
                elif is_right:
                    self.accepted.append(written)
                elif written.writer.error:  # the write failed, so asking again is no use
                    self.accepted.append(written._replace(digest=NO_DIGEST))
                else:
                    self.doubtful.append(written)

    def await_seals(self) -> None:
        """Wait for the seals that come after the conversation."""
        wire = self._session.wire
        del wire.amid[Kind.SEALS]
        while self._awaited:
            self._take_seals(wire.expect(Kind.SEALS))
        self.check()

    def drop_seals(self) -> None:
        """Pass over the seals of contents that were not written."""
        self.await_seals()
        self._seals.clear()

    def give_up(self, written: Written, why: str, failure: Failure) -> None:
        change = written.change
        fate = "is not up to date" if change.is_in_place else "was left as it was"
        name = self._root.show(change.location.path)
        self._session.journal.warn(f"{name} {fate}: its source {why}.")
        self._fail(written, failure)

    def _take_seals(self, records: Fields) -> None:
        for seal in map(read_seal, records):
            if seal.files > self._awaited:
                raise ProtocolError("the far end sealed more files than were asked for.")
            self._awaited -= seal.files
            self._seals.append(seal)

    def _note_mishap(self, written: Written, mishap: Mishap) -> None:
        """Fail a file whose source had a mishap. One that changed is asked for once more."""
        entry, journal, limit = written.change.entry, self._session.journal, self._session.options
        if mishap.fate is Fate.VANISHED:
            journal.vanished(mishap.name)
            self._fail(written, Failure.UNSTEADY)
        elif mishap.fate is Fate.UNREADABLE:
            journal.unreadable(f"cannot read {mishap.name}", OSError(0, mishap.why))
            self._fail(written, Failure.UNREADABLE)
        elif limit.max_size is not None and mishap.size > limit.max_size:
            self.give_up(written, "grew past --max-size", Failure.UNSTEADY)
        elif entry in self._has_changed:
            self.give_up(written, "kept changing", Failure.UNSTEADY)
        else:
            self._listing.revise(entry, mishap.size, mishap.time, mishap.holes)
            self._has_changed.add(entry)
            self.doubtful.append(written)

    def _fail(self, written: Written, failure: Failure) -> None:
        written.writer.discard()
        self.failed.append((written.change, failure))
