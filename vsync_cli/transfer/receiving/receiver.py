"""The receiving end: gets the listing, plans, and makes the destination match.

Deletion comes last, unless --delete-before is given. So a file that was renamed is there to be
worked from, and a run that fails or cannot read a source has deleted nothing.
"""

from collections.abc import Callable, Sequence

from vsync_cli.transfer.listings import receive_listing
from vsync_cli.transfer.receiving.compare import Comparer
from vsync_cli.transfer.receiving.destination import look_at, prepare
from vsync_cli.transfer.receiving.fetch import Fetcher
from vsync_cli.transfer.receiving.install import Installer
from vsync_cli.transfer.receiving.keeping import Keeping
from vsync_cli.transfer.receiving.plan import Survey
from vsync_cli.transfer.receiving.prune import Doomed, Pruner
from vsync_cli.transfer.receiving.site import Site
from vsync_cli.transfer.receiving.steps import Act
from vsync_cli.transfer.receiving.stock import Stock
from vsync_cli.transfer.report import PARTIAL, Progress
from vsync_cli.transfer.selection import Selections
from vsync_cli.transfer.session import Session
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
    spared: Sequence[bytes] = (),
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
        prepare(session, destination, listing)
        with Walker() as walker:
            keeping = Keeping(session.options, received)
            changes = Changes(destination.root, walker, durable=session.options.fsync)
            site = Site(session, received, destination, keeping, Selections(listing), changes)
            _Receiver(site, spared).run()


class _Receiver:
    def __init__(self, site: Site, spared: Sequence[bytes]) -> None:
        self._site, self._options, self._journal = site, site.session.options, site.session.journal
        self._pruner = Pruner(site, spared)
        self._doomed = self._pruner.extraneous() if self._may_delete else []
        self._plan = Survey(site, self._pruner).run()
        self._installer = Installer(site, self._plan, self._pruner)

    @property
    def _may_delete(self) -> bool:
        return bool(self._options.delete) and not self._journal.is_partial

    def run(self) -> None:
        options, installer = self._options, self._installer
        with self._site.changes, installer.drafts:
            gone = self._delete() if options.delete == "before" else []
            stock = self._stock(gone)
            self._compare(stock)
            if options.dry_run:
                installer.pretend()
            else:
                self._update(stock)
            if options.delete not in (None, "before"):
                self._delete()
            self._pruner.finish()
            if not options.dry_run:
                failed = [step.path for step in self._plan.steps if not step.succeeded]
                installer.drafts.clear_leftovers(failed)
                installer.finish_folders()

    def _stock(self, gone: list[Doomed]) -> Stock | None:
        if self._options.whole_file or self._options.dry_run:
            return None
        listing, own = self._site.listing, self._site.received.own
        return Stock(listing, own, self._site.destination.scanned, {entry.path for entry in gone})

    def _compare(self, stock: Stock | None) -> None:
        listing = self._site.listing
        if stock or self._options.checksum:
            steps = [step for step in self._installer.steps(Act.FETCH) if listing.sizes[step.index]]
            Comparer(self._site).compare(steps, stock)

    def _update(self, stock: Stock | None) -> None:
        installer = self._installer
        installer.make_folders()
        is_certain = self._options.max_delete is None and self._options.delete != "after"
        installer.do_local_steps({entry.path for entry in self._doomed if is_certain})
        Fetcher(self._site, installer, stock).fetch(installer.steps(Act.FETCH))
        installer.place_held(last=True)
        installer.join_links()

    def _delete(self) -> list[Doomed]:
        if not self._may_delete:
            why = "nothing was deleted, because some of the source could not be read."
            self._journal.warn(why, PARTIAL)
            return []
        if self._options.delete == "after" and self._options.filters:
            self._doomed = self._pruner.extraneous()  # by the rule files that have just arrived
        self._pruner.delete(self._doomed)
        return self._doomed
