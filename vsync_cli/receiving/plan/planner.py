"""Makes the plan in two steps: a draft from sizes and times, and then the plan, given digests."""

from collections.abc import Mapping
from stat import S_ISREG

from vsync_cli.item_flags import NO_FLAGS
from vsync_cli.receiving.changes import Action, Change, Comparison, Deletions, Notes, Plan, Setback
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan import hard_links
from vsync_cli.receiving.plan.bases import BasisRanking
from vsync_cli.receiving.plan.collisions import Collisions
from vsync_cli.receiving.plan.copies import CopyFinder, as_unchanged
from vsync_cli.receiving.plan.deletions import DeletionFinder
from vsync_cli.receiving.plan.differences import Differences
from vsync_cli.receiving.plan.draft import Drafter
from vsync_cli.receiving.plan.leftovers import LeftoverFinder
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.read.file_sequence import File


class Planner:
    """Drafts the plan when it is created, and completes it in `plan`.

    `questions` has the entries whose digests are needed in between, each with the old file, if any,
    that is likeliest to match.
    """

    def __init__(
        self, wanted: Wanted, destination: Destination, probe: Probe, rules: Filter, notes: Notes
    ) -> None:
        self.wanted, self._destination, self._walker = wanted, destination, probe.walker
        self._notes, differences = notes, Differences(wanted, probe)
        self._collisions = Collisions(destination.root, probe.walker)
        self._leftovers = LeftoverFinder(wanted, destination, probe.walker, differences)
        self._finder = DeletionFinder(wanted, destination, probe, rules, self._collisions, notes)
        self._draft = draft = Drafter(
            wanted, destination, probe, notes, self._collisions, self._leftovers, self._finder
        ).draft()
        self._deletions = self._finder.find()
        self._copies = CopyFinder(wanted, destination, probe, draft, self._deletions)
        self.questions: dict[int, File | None] = self._copies.questions()
        self._in_place = None
        if wanted.options.inplace:
            from vsync_cli.receiving.plan.in_place import InPlaceChooser

            self._in_place = InPlaceChooser(wanted, destination, probe.walker, draft)
            self.questions = dict.fromkeys(self._in_place.digests_needed()) | self.questions

    @property
    def can_do_without_answers(self) -> bool:
        """Whether each question is only about a file's own old version, which a fetch settles."""
        options, draft, linked = self.wanted.options, self._draft, self.wanted.listing.first_names
        return not (options.whole_file or options.dry_run or options.inplace) and all(
            draft.changes[entry].if_same and entry not in draft.snapshots and entry not in linked
            for entry in self.questions
        )

    def plan(self, answers: Mapping[int, Comparison]) -> Plan:
        """Return the plan, given the answers to `questions`. This can be done only once."""
        wanted, options, draft = self.wanted, self.wanted.options, self._draft
        changes = self._copies.settle(self.questions, answers)
        if options.verify_only:
            from vsync_cli.receiving.plan.uncompared import uncompared

            for entry in uncompared(self.questions, answers, self._walker, self._notes):
                changes[entry] = changes[entry]._replace(action=Action.KEEP, flags=NO_FLAGS)
        changes |= hard_links.followers(draft.followers, changes, wanted, self._walker)
        if options.copy_dest or options.compare_dest:
            from vsync_cli.receiving.plan.snapshots import without_links

            changes = without_links(changes, wanted)
        if self._in_place:
            changes = self._in_place.choose(changes)
        changes = self._copies.with_moves(changes)
        ranking = None
        if not (options.whole_file or options.dry_run):
            ranking = BasisRanking(wanted, self._destination, self._walker)
            changes = ranking.with_bases(changes)
        in_order = [changes[entry] for entry in sorted(changes)]
        due = [change for change in in_order if change.action is not Action.KEEP]
        old_digests = self._copies.old_digests
        del self._draft, self._copies, self._in_place, self.questions  # free their memory
        return Plan(
            changes=due,
            kept=[change for change in in_order if change.action is Action.KEEP],
            refused=draft.refused,
            deletions=self._deletions,
            leftovers=self._leftovers.all(due),
            snapshot_parts=self._leftovers.in_snapshots(due) if ranking else {},
            rivals=frozenset(self._collisions.rivals),
            respellings=tuple(self._collisions.respellings),
            old_digests=old_digests,
            spares=ranking,
        )

    def deletions_now(self, done: int) -> Deletions:
        """Find the deletions anew, by the rule files that have arrived. `done` were made."""
        return self._finder.find(already_deleted=done)


def replan(change: Change, setback: Setback | None, wanted: Wanted) -> Change:
    """Return the next way to make a change that commit handed back."""
    if setback is Setback.UNCHANGED:
        return as_unchanged(change)
    if setback is Setback.NO_ROOM and change.may_move:
        return change._replace(action=Action.MOVE, may_move=False)
    if setback is not Setback.REFUSED:
        return change
    if change.action is Action.COPY:
        return change._replace(action=Action.FETCH, may_move=False, if_same=None)
    is_file = S_ISREG(wanted.listing.modes[change.entry])
    return change._replace(action=Action.COPY if is_file else Action.MAKE_SPECIAL)
