"""The receiving end: gets the listing, decides what differs, and makes the destination match.

Deletion comes last, unless --delete-before is given or space runs short. So a file that was
renamed is there to be worked from, and a run in which something fails has deleted nothing.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING

from vsync_cli.protocol.session import Session
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.deciding.extraneous import Extraneous
from vsync_cli.receiving.deciding.worklist import WorklistBuilder
from vsync_cli.receiving.destination import look_at, prepare
from vsync_cli.receiving.destination_scan import scan_and_receive
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.deletion import Deleter
from vsync_cli.receiving.updating.fetching import Fetcher
from vsync_cli.receiving.updating.free_space import FreeSpace
from vsync_cli.receiving.updating.leftover_temps import Leftovers
from vsync_cli.receiving.updating.local_steps import LocalSteps
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.moved_files import Moves
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.temp_places import TempPlaces
from vsync_cli.receiving.updating.temp_writing import TempFiles
from vsync_cli.report import Progress
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.source_arguments import SourceArgument

if TYPE_CHECKING:
    from vsync_cli.receiving.updating.in_place_writing import InPlace


def receive(
    session: Session,
    path: bytes,
    source_args: list[SourceArgument],
    *,
    vet: Callable[[Listing], None] | None = None,
    spared: Sequence[bytes] = (),
    is_pull: bool = False,
) -> None:
    """`vet` may refuse the listing. `spared` are paths below `path` that are never deleted."""
    journal = session.journal
    journal.progress(Progress("listing"))
    destination = look_at(session, path)
    listings = scan_and_receive(session, destination.scanned, source_args)
    listing = journal.listing = listings.source.listing
    journal.accounts = listings.source.users, listings.source.groups
    journal.is_partial = listings.source.is_partial
    if vet:
        vet(listing)
    if not session.options.implied_dirs:
        from vsync_cli.receiving.implied_folders import strip_implied_folders

        strip_implied_folders(listing, source_args)
    if len(listing) > 1 or not listing.is_bare or listing.missing:
        prepare(session, destination, listing)
        with Context(session, listings, destination) as context:
            _Receiver(context, spared).run()
    elif path.endswith(b"/") and not (is_pull or journal.is_partial):
        prepare(session, destination, listing)  # as rsync does, though there is nothing to send


class _Receiver:
    def __init__(self, context: Context, spared: Sequence[bytes]) -> None:
        self._context, self._options = context, context.options
        if context.options.keep_dirlinks:
            from vsync_cli.receiving.kept_dirlinks import keep_dirlinks

            spared = [*spared, *keep_dirlinks(context)]
        if not context.options.implied_dirs:
            from vsync_cli.receiving.implied_folders import follow_implied_symlinks

            follow_implied_symlinks(context)
        self._places = TempPlaces(context)
        spared = [*spared, *self._places.folders]
        self._extraneous = extraneous = Extraneous(context, spared)
        self._worklist = WorklistBuilder(context, extraneous).run()
        self._outcomes = Outcomes(context, self._worklist)
        self._twins: dict[Step, Step] = {}
        self._omitted: list[Step] = []
        if extraneous.may_delete:
            extraneous.find()

    def run(self) -> None:
        context, options, outcomes = self._context, self._options, self._outcomes
        chooser = None
        if not (options.whole_file or options.dry_run):
            chooser = BasisChooser(context.listing, context.own, context.destination.scanned)
        if not options.dry_run:
            context.locks.claim()
            context.collisions.respell()
        files = [step for step in outcomes.pending(Act.FETCH) if context.listing.sizes[step.index]]
        uncompared = Comparer(context).compare(files, chooser)
        if options.copy_dest or options.compare_dest:
            from vsync_cli.receiving.updating.unlinked_snapshots import unshare

            self._omitted = unshare(context, outcomes)
        if options.inplace:
            from vsync_cli.receiving.deciding.in_place_choice import choose_in_place

            self._twins = choose_in_place(context, self._worklist.steps)
        if options.dry_run:
            self._pretend()
        else:
            self._update(chooser, uncompared)

    def _pretend(self) -> None:
        context, outcomes = self._context, self._outcomes
        deleter = Deleter(context, self._extraneous, outcomes, MissingFiles(context, [], set()))
        deleter.delete_first()
        for step in outcomes.pending(*Act):
            deleter.delete(self._worklist.in_the_way.get(step, []))
            outcomes.succeed(step)
        deleter.delete_the_rest()
        deleter.finish()

    def _update(self, chooser: BasisChooser | None, uncompared: list[Step]) -> None:
        context, worklist, outcomes = self._context, self._worklist, self._outcomes
        leftovers = Leftovers(context, worklist.leftovers)
        for temp, location in self._places.leftovers(worklist.steps):
            leftovers.add(temp, location)
        missing = MissingFiles(context, worklist.steps, self._sizes_that_go(leftovers))
        deleter = Deleter(context, self._extraneous, outcomes, missing)
        moves = Moves(context, worklist, self._extraneous, outcomes, missing)
        with (
            TempFiles(context, leftovers, self._places) as temp_files,
            Placer(context, worklist, outcomes, missing, deleter) as placer,
            self._in_place(missing) as in_place,
        ):
            space = FreeSpace(context, outcomes, missing, temp_files, deleter)
            local_steps = LocalSteps(context, worklist, outcomes, temp_files, placer, space)
            fetcher = Fetcher(
                context, outcomes, temp_files, local_steps, placer, missing, chooser, in_place
            )
            fetcher.compare_alongside(uncompared)
            if not chooser:
                moves.seek()
            deleter.delete_first()
            while True:  # once, unless a step has to be taken in another way, or later
                local_steps.make_folders()
                local_steps.do_local_steps(moves)
                fetcher.fetch(outcomes.pending(Act.FETCH), space)
                if outcomes.pending(Act.KEEP, Act.ADJUST, Act.RENEW, Act.COPY):
                    continue
                if not outcomes.waiting:
                    if moves.prepare(placer):
                        break
                elif moves.hurry(placer) or space.relieve(worklist.obstacles()):
                    outcomes.resume()
                else:
                    outcomes.give_up()
            outcomes.may_wait = False
            if in_place:
                in_place.settle_twins()
            placer.place_all()
            local_steps.join_links()
            placer.place_all()
            if self._omitted:
                from vsync_cli.receiving.updating.unlinked_snapshots import vacate

                vacate(self._omitted, context, worklist, outcomes, missing, deleter)
            deleter.delete_the_rest()
            if context.options.removes_sources:
                from vsync_cli.receiving.updating.receipts import Receipts

                Receipts(context).give(worklist.steps + worklist.kept, outcomes.blemished)
            temp_files.clear(worklist.steps, outcomes)
            local_steps.finish_folders()
        deleter.finish()

    def _in_place(self, missing: MissingFiles) -> "InPlace | nullcontext[None]":
        if not self._options.inplace:
            return nullcontext()
        from vsync_cli.receiving.updating.in_place_writing import InPlace

        return InPlace(self._context, self._outcomes, missing, self._twins)

    def _sizes_that_go(self, leftovers: Leftovers) -> set[int]:
        """Of all the old files that the run may delete or replace."""
        worklist = self._worklist
        return {
            *(entry.size for entry in (*self._extraneous.entries, *worklist.obstacles())),
            *(step.old_size for step in worklist.steps),
            *map(leftovers.size, worklist.leftovers),
        }
