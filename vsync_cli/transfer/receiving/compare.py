"""Settles by digest the files that the receiver may have already, under any name.

Their digests form one column at each end, which is synced like the listing. When all guesses are
right, that costs one digest, however many files there are.
"""

from collections.abc import Sequence

from vsync_cli.errors import ProtocolError
from vsync_cli.transfer.digests import DIGEST_SIZE, NO_DIGEST, digest_file
from vsync_cli.transfer.fields import first
from vsync_cli.transfer.offers import obtain, offered_sizes
from vsync_cli.transfer.receiving.site import Site
from vsync_cli.transfer.receiving.steps import Act, Step
from vsync_cli.transfer.receiving.stock import Stock
from vsync_cli.transfer.report import Progress
from vsync_cli.transfer.selection import MAX_SELECTED
from vsync_cli.transfer.wire import Kind
from vsync_cli.tree.content import File


class Comparer:
    def __init__(self, site: Site) -> None:
        self._session, self._listing = site.session, site.listing
        self._selections, self._walker = site.selections, site.walker

    def compare(self, steps: Sequence[Step], stock: Stock | None) -> None:
        """Turns steps that fetch into ones that need not. Without `stock`, no twins are sought."""
        if stock:
            stock.guess_twins([step for step in steps if not step.if_same])
        doubted = [step for step in steps if step.if_same or step.twin]
        unmatched: dict[Step, bytes] = {}
        for start in range(0, len(doubted), MAX_SELECTED):
            unmatched |= self._exchange(doubted[start : start + MAX_SELECTED])
        if stock and unmatched:
            for step, twin in stock.find_twins(unmatched, self._walker).items():
                step.act, step.basis, step.digest = Act.COPY, twin, unmatched[step]

    def _exchange(self, steps: Sequence[Step]) -> dict[Step, bytes]:
        """Returns the sender's digests where the guess was wrong."""
        session, wire = self._session, self._session.wire
        session.journal.progress(Progress("comparing"))
        wire.tell(Kind.COMPARE, self._selections.write(step.index for step in steps))
        own = bytearray()
        for step in steps:
            own += digest_file(self._walker, step.twin or self._own_file(step))
            wire.link.glance()
        (offer,) = first(1, wire.expect(Kind.DIGESTS))
        if offered_sizes(offer) != [len(own)]:
            raise ProtocolError("the far end offered other digests than were asked for.")
        (theirs,) = obtain(session, offer, [bytes(own)], "digest")

        unmatched = {}
        for start, step in zip(range(0, len(own), DIGEST_SIZE), steps, strict=True):
            digest = theirs[start : start + DIGEST_SIZE]
            if digest == NO_DIGEST:
                continue
            if not own.startswith(digest, start):
                unmatched[step] = digest
            elif step.if_same:
                step.act, step.code = step.if_same
                step.digest = digest if step.act is Act.COPY else None
            else:
                step.act, step.basis, step.digest = Act.COPY, step.twin, digest
        return unmatched

    def _own_file(self, step: Step) -> File:
        assert step.basis
        holes = self._listing.holes.get(step.index)
        return step.basis._replace(holes=holes) if holes else step.basis
