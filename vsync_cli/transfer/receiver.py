"""The receiving end: gets the listing, plans, and makes the destination match.

Deletion comes last, unless --delete-before is given. So a file that was renamed is there to be
worked from, and a run that fails or cannot read a source has deleted nothing.
"""

from collections.abc import Callable

from vsync_cli.transfer.compare import Comparer
from vsync_cli.transfer.destination import Destination, look_at, settle
from vsync_cli.transfer.fetch import Fetcher
from vsync_cli.transfer.install import Installer
from vsync_cli.transfer.keeping import Keeping
from vsync_cli.transfer.listings import Received, receive_listing
from vsync_cli.transfer.plan import Survey
from vsync_cli.transfer.prune import Doomed, Pruner
from vsync_cli.transfer.report import PARTIAL, Progress
from vsync_cli.transfer.selection import Selections
from vsync_cli.transfer.session import Session
from vsync_cli.transfer.steps import Act
from vsync_cli.transfer.stock import Stock
from vsync_cli.tree.changes import Changes
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.tops import Top
from vsync_cli.tree.walk import Walker


def receive(
    session: Session,
    path: bytes,
    tops: list[Top],
    *,
    vet: Callable[[Listing], None] | None = None,
    spared: list[bytes] | None = None,
) -> None:
    """`vet` may refuse the listing. `spared` are paths below `path` that are never deleted."""
    journal = session.journal
    journal.progress(Progress("listing"))
    destination = look_at(session, path)
    received = receive_listing(session, destination.scanned, tops)
    listing = journal.listing = received.listing
    journal.is_partial = received.is_partial
    if vet:
        vet(listing)
    if len(listing) > 1 or not listing.is_bare:
        settle(session, destination, listing)
        with Walker() as walker:
            _Receiver(session, received, destination, walker, spared or []).run()


class _Receiver:
    def __init__(
        self,
        session: Session,
        received: Received,
        destination: Destination,
        walker: Walker,
        spared: list[bytes],
    ) -> None:
        self._session, self._options, self._walker = session, session.options, walker
        self._received, self._destination = received, destination
        self._selections = Selections(received.listing)
        self._changes = Changes(destination.root, walker, durable=session.options.fsync)
        self._pruner = Pruner(session, received, destination, walker, spared)
        keeping = Keeping(session.options, received)
        self._doomed = self._pruner.extraneous() if self._may_delete else []
        self._plan = Survey(session, received, destination, keeping, self._pruner, walker).run()
        self._installer = Installer(
            session, received.listing, self._plan, keeping, self._changes, self._pruner
        )

    @property
    def _may_delete(self) -> bool:
        return bool(self._options.delete) and not self._session.journal.is_partial

    def run(self) -> None:
        options, installer = self._options, self._installer
        with self._changes, installer.drafts:
            gone = self._delete() if options.delete == "before" else []
            stock = self._stock(gone)
            self._compare(stock)
            if options.dry_run:
                installer.rehearse()
            else:
                self._update(stock)
            if options.delete not in (None, "before"):
                self._delete()
            self._pruner.finish(self._changes)
            if not options.dry_run:
                failed = [step.path for step in self._plan.steps if not step.succeeded]
                installer.drafts.clear_leftovers(failed)
                installer.finish_folders()

    def _stock(self, gone: list[Doomed]) -> Stock | None:
        if self._options.whole_file or self._options.dry_run:
            return None
        listing, own = self._received.listing, self._received.own
        return Stock(listing, own, self._destination.scanned, {entry.path for entry in gone})

    def _compare(self, stock: Stock | None) -> None:
        listing = self._received.listing
        if stock or self._options.checksum:
            steps = [step for step in self._installer.steps(Act.FETCH) if listing.sizes[step.index]]
            Comparer(self._session, listing, self._selections, self._walker).settle(steps, stock)

    def _update(self, stock: Stock | None) -> None:
        installer = self._installer
        installer.make_folders()
        is_certain = self._options.max_delete is None and self._options.delete != "after"
        installer.do_local_steps({entry.path for entry in self._doomed if is_certain})
        fetcher = Fetcher(self._session, self._received.listing, self._selections, installer, stock)
        fetcher.fetch(installer.steps(Act.FETCH))
        installer.place_held(last=True)
        installer.join_links()

    def _delete(self) -> list[Doomed]:
        if not self._may_delete:
            why = "nothing was deleted, because some of the source could not be read."
            self._session.journal.warn(why, PARTIAL)
            return []
        if self._options.delete == "after" and self._options.filters:
            self._doomed = self._pruner.extraneous()  # by the rule files that have just arrived
        self._pruner.delete(self._doomed, self._changes)
        return self._doomed
