"""Turns outcomes into the items of -i and the counts of the report. A dry run does only this."""

from collections.abc import Iterable
from functools import cache
from stat import S_ISDIR

from vsync_cli.item_flags import NO_FLAGS, Flag, item_code
from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.receiving.changes import Action, Change, Deletions, NameCollision, OldEntry, Plan
from vsync_cli.receiving.commit.outcomes import (
    name_failure,
    warn_of_delete_limit,
    warn_of_no_deletion,
)
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Cover, Location
from vsync_cli.tree.walk import Root

_IMPLIED_FLAGS = {  # for --info=name2: the flag of an entry that has none of its own
    **dict.fromkeys([Action.LINK_BASIS, Action.LINK_LEADER], Flag.LINKED),
    **dict.fromkeys([Action.MAKE_FOLDER, Action.MAKE_SPECIAL, Action.COPY], Flag.MADE),
}


class Reporter:
    """Shows items in the listing's order, except hard links, which rsync too shows last."""

    def __init__(self, plan: Plan, root: Root, journal: Journal, *, is_dry: bool = False) -> None:
        self._journal, self._listing, self._tally = journal, journal.listing, journal.report.tally
        self._old_names, self._is_dry = _old_names(plan, root), is_dry
        # A rename is heard of twice, in either order: as a change, and as its old name's deletion.
        self._half_renamed = dict.fromkeys(self._old_names.values(), False)
        self._shows_all = "name2" in journal.topics
        kept = plan.kept if self._shows_all else ()
        self._ready: dict[int, Change | None] = {change.entry: change for change in kept}
        in_order = (each.entry for each in plan.changes if each.action is not Action.LINK_LEADER)
        self._unshown = sorted([*in_order, *self._ready] if journal.itemizes else (), reverse=True)
        self._show_ready()

    def done(self, change: Change) -> None:
        report, tally, size = self._journal.report, self._tally, self._listing.sizes[change.entry]
        is_folder = S_ISDIR(self._listing.modes[change.entry])
        is_new, is_sent, is_update = _counts_as(change.flags, is_folder)
        report.created += is_new
        if is_sent:
            report.files_updated += 1
            report.updated_size += size
            report.files_reused += change.action is not Action.FETCH
        if change.entry in self._old_names and change.action is not Action.FETCH:
            tally.renamed += 1
            tally.deleted -= self._completes_rename(self._old_names[change.entry])
        elif is_folder and is_new:
            tally.folders_made += 1
        else:
            tally.updated += is_update
            tally.new += is_new
            tally.size += size * is_sent
        if change.action is Action.LINK_LEADER:
            self._show(change)
        else:
            self.assured(change)

    def assured(self, change: Change) -> None:
        """Show a change that waits only for its turn, so that later items need not wait too."""
        if self._unshown and change.entry >= self._unshown[-1]:
            self._ready[change.entry] = change
            self._show_ready()

    def failed(self, change: Change) -> None:
        self._ready[change.entry] = None
        self._show_ready()

    def deleted(self, old: OldEntry) -> None:
        if old.is_shown:
            is_renamed = old.location in self._half_renamed
            self._journal.deleted(
                old.location.path, old.mode, is_renamed=is_renamed and self._is_dry
            )
            self._tally.deleted += not (is_renamed and self._completes_rename(old.location))

    def _completes_rename(self, old_name: Location) -> bool:
        is_second_half, self._half_renamed[old_name] = self._half_renamed[old_name], True
        return is_second_half

    def show_the_rest(self) -> None:
        """Show what is done, when the run has stopped before the items ahead of it were."""
        self._unshown = [entry for entry in self._unshown if entry in self._ready]
        self._show_ready()

    def _show_ready(self) -> None:
        while self._unshown and self._unshown[-1] in self._ready:
            if change := self._ready.pop(self._unshown.pop()):
                self._show(change)

    def _show(self, change: Change) -> None:
        flags, listing = change.flags, self._listing
        if not flags:
            folder = listing.folders.get(listing.path(change.entry))
            if not self._shows_all or (folder and folder.cover is Cover.BARE):
                return
            flags = _IMPLIED_FLAGS.get(change.action, NO_FLAGS)
        leader = change.leader if change.action is Action.LINK_LEADER else None
        old = self._old_names.get(change.entry) if self._is_dry else None
        code = item_code(flags, listing.modes[change.entry])
        self._journal.changed(change.entry, code, leader, old.path if old else b"")


@cache
def _counts_as(flags: Flag, is_folder: bool) -> tuple[bool, bool, bool]:
    """Return whether an entry is new, whether it was sent, and whether it counts as updated."""
    telling = flags & ~(Flag.TIME | Flag.TIME_NOW | Flag.MADE) if is_folder else flags
    return Flag.NEW in flags, Flag.SENT in flags, bool(telling)


def _old_names(plan: Plan, root: Root) -> dict[int, Location]:
    """Return, for each file that the plan renames, the name that it loses.

    A copy of a file that is deleted counts too. That is how a file is renamed under --backup.
    """
    reused = [
        (change, change.basis.location)
        for change in plan.changes
        if change.action in (Action.MOVE, Action.COPY)
        and change.basis
        and change.basis.root is root
    ]
    old_names = {change.entry: old for change, old in reused if change.action is Action.MOVE}
    deleted = {old.location for old in plan.deletions.entries} if reused else set()
    deleted.difference_update(old_names.values())
    for change, old in reused:
        if change.action is Action.COPY and old in deleted:
            deleted.remove(old)
            old_names[change.entry] = old
    return old_names


def preview(plan: Plan, wanted: Wanted, root: Root, journal: Journal) -> None:
    """Report a plan as if all of it had been carried out."""

    def delete(entries: Iterable[OldEntry]) -> None:
        for old in entries:
            reporter.deleted(old)

    reporter, deletes_first = (
        Reporter(plan, root, journal, is_dry=True),
        wanted.options.delete == "before",
    )
    for change, error in plan.refused.items():
        if error:
            name_failure(journal, f"cannot update {root.show(change.location.path)}", error)
    has_failed = any(
        error and not isinstance(error, NameCollision) for error in plan.refused.values()
    )
    deletions = plan.deletions
    is_cautious = deletions.is_asked_for and not wanted.options.ignore_errors
    if is_cautious and (wanted.is_partial or (has_failed and deletions.entries)):
        warn_of_no_deletion(journal, is_source_unread=wanted.is_partial)
        deletions = Deletions()
    delete(deletions.entries if deletes_first else ())
    for change in plan.changes:
        delete(change.obstacles or ())
        reporter.done(change)
    delete(() if deletes_first else deletions.entries)
    warn_of_delete_limit(journal, deletions)
