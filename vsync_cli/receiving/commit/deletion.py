"""Deletes what is extraneous, when the rules allow it, and reports each entry once.

After a failure nothing more is deleted, for any old file may be the one that did not arrive. If the
source only vanished or kept changing, or under --ignore-errors, only the likely old versions are
spared.
"""

from bisect import bisect_left
from collections.abc import Callable, Container, Iterable
from stat import S_ISDIR, S_ISREG

from vsync_cli.receiving.changes import Action, Change, Deletions, OldEntry
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.outcomes import Outcomes, warn_of_delete_limit, warn_of_no_deletion
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk

_BRINGING_NEW_CONTENTS = Action.FETCH, Action.COPY, Action.LINK_BASIS
_MOST_GROWTH = 4  # an edit seldom changes a size by more
_TELLING_SIZE = 4096  # smaller files have similar sizes by chance


class LikelyOldVersions:
    """The old files that, by their names or sizes, may be earlier versions of these changes."""

    def __init__(self, wanted: Wanted, changes: Iterable[Change]) -> None:
        files = [change for change in changes if S_ISREG(wanted.listing.modes[change.entry])]
        self._names = {change.location.name.lower() for change in files}
        self._sizes = sorted(wanted.listing.sizes[change.entry] for change in files)

    def __contains__(self, old: object) -> bool:
        if not (isinstance(old, OldEntry) and old.size):
            return False
        at = bisect_left(self._sizes, old.size / _MOST_GROWTH)
        is_like = at < len(self._sizes) and self._sizes[at] <= old.size * _MOST_GROWTH
        return old.location.name.lower() in self._names or (is_like and old.size >= _TELLING_SIZE)


class Deleter:
    def __init__(
        self, deletions: Deletions, wanted: Wanted, disk: Disk, guard: Guard, outcomes: Outcomes
    ) -> None:
        self.deletions = deletions
        self.removed = 0  # entries that this run has removed
        self._wanted, self._options, self._disk = wanted, wanted.options, disk
        self._guard, self._outcomes, self._notes = guard, outcomes, outcomes.notes
        self._gone: dict[Location, bool] = {}  # and whether each has been reported
        self._told = 0

    @property
    def may_delete_early(self) -> bool:
        is_off = self._outcomes.is_source_unread or self._outcomes.has_failed
        is_on = self._options.ignore_errors or not is_off
        return is_on and self._options.delete not in ("after", "delay")

    def is_gone(self, old: OldEntry) -> bool:
        return old.location in self._gone

    def sizes_left(self) -> set[int]:
        return {old.size for old in self.deletions.entries if not self.is_gone(old)}

    def note_moved(self, location: Location) -> None:
        self._gone[location] = False

    def delete_first(self, changes: Iterable[Change]) -> None:
        """Do --delete-before, but keep the likely old versions of files that are yet to arrive."""
        if self._options.delete == "before" and self.may_delete_early:
            awaited = (change for change in changes if change.action in _BRINGING_NEW_CONTENTS)
            spared = LikelyOldVersions(self._wanted, [*awaited, *self._outcomes.failures.values()])
            self.delete(self.deletions.entries, spared)

    def delete_empty_folders(self) -> None:
        entries = self.deletions.entries
        self.delete(entries, {old for old in entries if not S_ISDIR(old.mode)})

    def delete_the_rest(self, find_again: Callable[[int], Deletions] | None) -> None:
        outcomes, entries = self._outcomes, self.deletions.entries
        is_cautious = self.deletions.is_asked_for and not self._options.ignore_errors
        is_any_left = not all(map(self.is_gone, entries))
        if is_cautious and (outcomes.is_source_unread or (outcomes.has_failed and is_any_left)):
            self.delete(filter(self.is_gone, entries))  # only reports the names that moves took
            self.deletions = self.deletions._replace(past_limit=0)
            warn_of_no_deletion(
                self._notes, is_source_unread=outcomes.is_source_unread, after_some=self.removed > 0
            )
            return
        if find_again and not (is_cautious and outcomes.has_failed):
            self.delete(filter(self.is_gone, entries))
            self.deletions = find_again(self._told)
            entries = [
                old for old in self.deletions.entries if not self._guard.is_backup(old.location)
            ]
        if self._options.fsync and entries:
            self._disk.sync_touched()  # or a power cut might keep only the deletions
        old_versions = LikelyOldVersions(self._wanted, outcomes.failures.values())
        left = [old for old in entries if outcomes.failures and old.size and not self.is_gone(old)]
        spared = {old for old in left if old in old_versions or self._guard.is_needed(old)}
        self.delete(entries, spared)
        for old in sorted(spared):
            warn_of_keeping(outcomes, self._disk.root.show(old.location.path))

    def delete(self, entries: Iterable[OldEntry], spared: Container[OldEntry] = ()) -> None:
        """Delete and report entries. One that is spared, or will not go, keeps its parents."""
        holding: set[bytes] = set()
        for old in entries:
            is_holding = S_ISDIR(old.mode) and old.location.path in holding
            if not self.is_gone(old) and (is_holding or old in spared or not self._remove(old)):
                holding.add(old.location.folder)
            elif not self._gone.get(old.location):
                self._gone[old.location] = True
                self._told += old.is_shown
                self._outcomes.listener.deleted(old)

    def warn_of_limit(self) -> None:
        warn_of_delete_limit(self._notes, self.deletions)

    def _remove(self, old: OldEntry) -> bool:
        try:
            is_removed = self._guard.remove(old)
        except OSError as error:
            self._notes.failed(f"cannot delete {self._disk.root.show(old.location.path)}", error)
            return False
        self.removed += is_removed
        return is_removed


def warn_of_keeping(outcomes: Outcomes, shown: str) -> None:
    outcomes.notes.warn(f"{shown} was kept: it may be a file that did not arrive.", 0)
