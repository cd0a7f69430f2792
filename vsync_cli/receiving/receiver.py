"""The receiving end: gets the listing, plans, and makes the destination match.

Deletion comes last, unless --delete-before is given or space runs short. So a file that was
renamed is there to be worked from, and a run in which something fails has deleted nothing.
"""

from collections.abc import Callable, Sequence

from vsync_cli.protocol.listing_message import receive_listing
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.context import Site
from vsync_cli.receiving.deciding.basis_choice import Stock
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.deciding.extraneous import Doomed, Pruner
from vsync_cli.receiving.deciding.worklist import Survey
from vsync_cli.receiving.destination import look_at, prepare
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.receiving.updating.fetching import Fetcher
from vsync_cli.receiving.updating.free_space import Space
from vsync_cli.receiving.updating.leftover_temps import Leftovers
from vsync_cli.receiving.updating.local_steps import Installer
from vsync_cli.receiving.updating.missing_files import Missing, Resemblance
from vsync_cli.receiving.updating.moved_files import Moves
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.temp_writing import Drafts
from vsync_cli.report import PARTIAL, Progress
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.source_arguments import Top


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
        with Site(session, received, destination) as site:
            _Receiver(site, spared).run()


class _Receiver:
    def __init__(self, site: Site, spared: Sequence[bytes]) -> None:
        self._site, self._options, self._journal = site, site.session.options, site.session.journal
        self._pruner = pruner = Pruner(site, spared)
        self._plan = plan = Survey(site, pruner).run()
        self._outcomes = Outcomes(site, plan)
        if pruner.may_delete:
            pruner.find_extraneous()
        self._in_the_way = [entry for entries in plan.in_the_way.values() for entry in entries]

    def run(self) -> None:
        site, options = self._site, self._options
        stock = None
        if not (options.whole_file or options.dry_run):
            stock = Stock(site.listing, site.received.own, site.destination.scanned)
        if not options.dry_run:
            site.locks.claim()
            site.spelling.respell()
        steps = [
            step for step in self._outcomes.pending(Act.FETCH) if site.listing.sizes[step.index]
        ]
        Comparer(site).compare(steps, stock)
        if options.dry_run:
            self._pretend()
        else:
            self._update(stock)
        self._pruner.finish()

    def _pretend(self) -> None:
        if self._options.delete == "before":
            self._pruner.delete(self._pruner.extraneous)
        for step in self._outcomes.pending(*Act):
            self._pruner.delete(self._plan.in_the_way.get(step, []))
            self._outcomes.succeed(step)
        self._delete_the_rest(None)

    def _update(self, stock: Stock | None) -> None:
        site, plan, outcomes, pruner = self._site, self._plan, self._outcomes, self._pruner
        sizes = {entry.size for entry in (*pruner.extraneous, *self._in_the_way)}
        leftovers = Leftovers(site, plan.leftovers)
        sizes.update(map(leftovers.size, plan.leftovers), (step.old_size for step in plan.steps))
        missing = Missing(site, plan.steps, sizes)
        doomed = pruner.within_limit(len(self._in_the_way))
        moves = Moves(site, plan, doomed, outcomes, missing, is_certain=not pruner.rules_may_change)
        with (
            Drafts(site, leftovers) as drafts,
            Placer(site, plan, outcomes, missing, pruner) as placer,
        ):
            space = Space(site, outcomes, missing, drafts, pruner)
            installer = Installer(site, plan, outcomes, drafts, placer, space)
            fetcher = Fetcher(site, outcomes, drafts, installer, placer, stock)
            if not stock:
                moves.seek()
            if self._options.delete == "before":
                self._delete_first(doomed, missing)
            while True:
                installer.make_folders()
                installer.do_local_steps(moves)
                fetcher.fetch(outcomes.pending(Act.FETCH), space)
                if not outcomes.waiting:
                    if moves.prepare(placer):
                        break
                elif moves.hurry(placer) or space.relieve([*doomed, *self._in_the_way]):
                    outcomes.resume()
                else:
                    outcomes.give_up()
            outcomes.may_wait = False
            placer.place_all()
            installer.join_links()
            placer.place_all()
            self._delete_the_rest(missing)
            self._clear_parts(leftovers)
            installer.finish_folders()

    def _delete_first(self, doomed: list[Doomed], missing: Missing) -> None:
        """Likely old selves are kept until their files have arrived, or space runs short."""
        if not self._outcomes.has_failed:
            steps = self._outcomes.pending(Act.FETCH)
            self._pruner.delete(doomed, spare=self._needed_by(steps, doomed, missing))

    def _delete_the_rest(self, missing: Missing | None) -> None:
        pruner, outcomes = self._pruner, self._outcomes
        if not self._options.delete:
            return
        if not pruner.may_delete or outcomes.has_failed:
            why = (
                "a file did not arrive"
                if pruner.may_delete
                else "some of the source could not be read"
            )
            if pruner.withhold() or not pruner.may_delete:
                more = " more" if pruner.removals else ""
                self._journal.warn(f"nothing{more} was deleted, because {why}.", PARTIAL)
            return
        if pruner.rules_may_change:
            pruner.find_extraneous()  # by the rule files that have just arrived
        excused = outcomes.excused
        spare = self._needed_by(excused, pruner.extraneous, missing) if excused else set()
        if self._options.fsync and pruner.extraneous and missing:
            self._site.changes.sync_touched()  # or a power cut might keep only the deletions
        pruner.delete(pruner.extraneous, spare=spare)
        for entry in sorted(spare):
            shown = self._site.destination.root.show(entry.place.path)
            self._journal.warn(f"{shown} was kept: it may be a file that did not arrive.", 0)

    def _needed_by(
        self, steps: list[Step], doomed: list[Doomed], missing: Missing | None
    ) -> set[Doomed]:
        """The files that may be old selves of these steps, or hold any missing file's contents."""
        resembles = Resemblance(self._site.listing, steps)
        files = [entry for entry in doomed if entry.size and not self._pruner.is_gone(entry)]
        needed = {entry for entry in files if resembles(entry.place, entry.size)}
        if missing:
            missing.learn(entry.size for entry in files if entry not in needed)
            needed.update(e for e in files if e not in needed and missing.may_be(e.place, e.size))
        return needed

    def _clear_parts(self, leftovers: Leftovers) -> None:
        """Those of files that failed stay. After a failure, so does any whose file is not known."""
        steps, changes = self._plan.steps, self._site.changes
        if self._outcomes.has_failed:
            done = (step for step in steps if step.state is State.DONE)
            leftovers.clear([part for step in done for part in leftovers.of(step.place)])
        else:
            leftovers.clear(leftovers.besides(step.place for step in self._outcomes.excused))
        for part in list(changes.parts):
            try:
                changes.remove_part(part)
            except OSError as error:
                self._journal.failed(f"cannot remove {changes.root.show(part.path)}", error)
