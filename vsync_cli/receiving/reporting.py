"""Turns outcomes into the items of -i and the counts of the report. A dry run does only this."""

from collections.abc import Iterable

from vsync_cli.item_flags import NO_FLAGS, Flag, item_code
from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.receiving.changes import Action, Change, Deletions, NameCollision, OldEntry, Plan
from vsync_cli.receiving.commit.outcomes import (
    name_failure,
    warn_of_delete_limit,
    warn_of_no_deletion,
)
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Cover
from vsync_cli.tree.walk import Root

_IMPLIED_FLAGS = {  # for --info=name2: the flag of an entry that has none of its own
    **dict.fromkeys([Action.LINK_BASIS, Action.LINK_LEADER], Flag.LINKED),
    **dict.fromkeys([Action.MAKE_FOLDER, Action.MAKE_SPECIAL, Action.COPY], Flag.MADE),
}


class Reporter:
    """Shows items in the listing's order, except hard links, which rsync too shows last."""

    def __init__(self, plan: Plan, journal: Journal) -> None:
        self._journal, self._listing = journal, journal.listing
        self._shows_all = "name2" in journal.topics
        kept = plan.kept if self._shows_all else ()
        self._ready: dict[int, Change | None] = {change.entry: change for change in kept}
        in_order = (each.entry for each in plan.changes if each.action is not Action.LINK_LEADER)
        self._unshown = sorted([*in_order, *self._ready] if journal.itemizes else (), reverse=True)
        self._show_ready()

    def done(self, change: Change) -> None:
        report = self._journal.report
        report.created += Flag.NEW in change.flags
        if Flag.SENT in change.flags:
            report.files_updated += 1
            report.updated_size += self._listing.sizes[change.entry]
            report.files_reused += change.action is not Action.FETCH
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
            self._journal.deleted(old.location.path, old.mode)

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
        self._journal.changed(change.entry, item_code(flags, listing.modes[change.entry]), leader)


def preview(plan: Plan, wanted: Wanted, root: Root, journal: Journal) -> None:
    """Report a plan as if all of it had been carried out."""

    def delete(entries: Iterable[OldEntry]) -> None:
        for old in entries:
            reporter.deleted(old)

    reporter, deletes_first = Reporter(plan, journal), wanted.options.delete == "before"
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
