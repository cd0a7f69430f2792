"""The receiving end: gets the listing, plans, and makes the destination match.

Deletion comes last, unless --delete-before is given or space runs short. So a file that was
renamed is there to be worked from, and a run in which something fails has deleted nothing.
"""

from collections.abc import Callable, Sequence

from vsync_cli.protocol.listing_message import receive_listing
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.deciding.extraneous import Doomed, Pruner
from vsync_cli.receiving.deciding.worklist import WorklistBuilder
from vsync_cli.receiving.destination import look_at, prepare
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.receiving.updating.fetching import Fetcher
from vsync_cli.receiving.updating.free_space import FreeSpace
from vsync_cli.receiving.updating.leftover_temps import Leftovers
from vsync_cli.receiving.updating.local_steps import LocalSteps
from vsync_cli.receiving.updating.missing_files import MissingFiles, Resemblance
from vsync_cli.receiving.updating.moved_files import Moves
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.temp_writing import TempFiles
from vsync_cli.report import PARTIAL, Progress
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.source_arguments import SourceArgument


def receive(
    session: Session,
    path: bytes,
    source_args: list[SourceArgument],
    *,
    vet: Callable[[Listing], None] | None = None,
    spared: Sequence[bytes] = (),
) -> None:
    """`vet` may refuse the listing. `spared` are paths below `path` that are never deleted."""
    journal = session.journal
    journal.progress(Progress("listing"))
    destination = look_at(session, path)
    received = receive_listing(session, destination.scanned, source_args)
    listing = journal.listing = received.listing
    journal.is_partial = received.is_partial
    if vet:
        vet(listing)
    if len(listing) > 1 or not listing.is_bare:
        prepare(session, destination, listing)
        with Context(session, received, destination) as context:
            _Receiver(context, spared).run()


class _Receiver:
    def __init__(self, context: Context, spared: Sequence[bytes]) -> None:
        self._context, self._options, self._journal = (
            context,
            context.session.options,
            context.session.journal,
        )
        self._pruner = pruner = Pruner(context, spared)
        self._worklist = worklist = WorklistBuilder(context, pruner).run()
        self._outcomes = Outcomes(context, worklist)
        if pruner.may_delete:
            pruner.find_extraneous()
        self._in_the_way = [entry for entries in worklist.in_the_way.values() for entry in entries]

    def run(self) -> None:
        context, options = self._context, self._options
        chooser = None
        if not (options.whole_file or options.dry_run):
            chooser = BasisChooser(
                context.listing, context.received.own, context.destination.scanned
            )
        if not options.dry_run:
            context.locks.claim()
            context.collisions.respell()
        steps = [
            step for step in self._outcomes.pending(Act.FETCH) if context.listing.sizes[step.index]
        ]
        Comparer(context).compare(steps, chooser)
        if options.dry_run:
            self._pretend()
        else:
            self._update(chooser)
        self._pruner.finish()

    def _pretend(self) -> None:
        if self._options.delete == "before":
            self._pruner.delete(self._pruner.extraneous)
        for step in self._outcomes.pending(*Act):
            self._pruner.delete(self._worklist.in_the_way.get(step, []))
            self._outcomes.succeed(step)
        self._delete_the_rest(None)

    def _update(self, chooser: BasisChooser | None) -> None:
        context, worklist, outcomes, pruner = (
            self._context,
            self._worklist,
            self._outcomes,
            self._pruner,
        )
        sizes = {entry.size for entry in (*pruner.extraneous, *self._in_the_way)}
        leftovers = Leftovers(context, worklist.leftovers)
        sizes.update(
            map(leftovers.size, worklist.leftovers), (step.old_size for step in worklist.steps)
        )
        missing = MissingFiles(context, worklist.steps, sizes)
        doomed = pruner.within_limit(len(self._in_the_way))
        moves = Moves(
            context, worklist, doomed, outcomes, missing, is_certain=not pruner.rules_may_change
        )
        with (
            TempFiles(context, leftovers) as temp_files,
            Placer(context, worklist, outcomes, missing, pruner) as placer,
        ):
            space = FreeSpace(context, outcomes, missing, temp_files, pruner)
            local_steps = LocalSteps(context, worklist, outcomes, temp_files, placer, space)
            fetcher = Fetcher(context, outcomes, temp_files, local_steps, placer, chooser)
            if not chooser:
                moves.seek()
            if self._options.delete == "before":
                self._delete_first(doomed, missing)
            while True:
                local_steps.make_folders()
                local_steps.do_local_steps(moves)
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
            local_steps.join_links()
            placer.place_all()
            self._delete_the_rest(missing)
            self._clear_temps(leftovers)
            local_steps.finish_folders()

    def _delete_first(self, doomed: list[Doomed], missing: MissingFiles) -> None:
        """Likely old selves are kept until their files have arrived, or space runs short."""
        if not self._outcomes.has_failed:
            steps = self._outcomes.pending(Act.FETCH)
            self._pruner.delete(doomed, spare=self._needed_by(steps, doomed, missing))

    def _delete_the_rest(self, missing: MissingFiles | None) -> None:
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
            self._context.changes.sync_touched()  # or a power cut might keep only the deletions
        pruner.delete(pruner.extraneous, spare=spare)
        for entry in sorted(spare):
            shown = self._context.destination.root.show(entry.location.path)
            self._journal.warn(f"{shown} was kept: it may be a file that did not arrive.", 0)

    def _needed_by(
        self, steps: list[Step], doomed: list[Doomed], missing: MissingFiles | None
    ) -> set[Doomed]:
        """The files that may be old selves of these steps, or hold any missing file's contents."""
        resembles = Resemblance(self._context.listing, steps)
        files = [entry for entry in doomed if entry.size and not self._pruner.is_gone(entry)]
        needed = {entry for entry in files if resembles(entry.location, entry.size)}
        if missing:
            missing.learn(entry.size for entry in files if entry not in needed)
            needed.update(
                e for e in files if e not in needed and missing.may_be(e.location, e.size)
            )
        return needed

    def _clear_temps(self, leftovers: Leftovers) -> None:
        """Those of files that failed stay. After a failure, so does any whose file is not known."""
        steps, changes = self._worklist.steps, self._context.changes
        if self._outcomes.has_failed:
            done = (step for step in steps if step.state is State.DONE)
            leftovers.clear([temp for step in done for temp in leftovers.of(step.location)])
        else:
            leftovers.clear(leftovers.besides(step.location for step in self._outcomes.excused))
        for temp in list(changes.temps):
            try:
                changes.remove_temp(temp)
            except OSError as error:
                self._journal.failed(f"cannot remove {changes.root.show(temp.path)}", error)
