"""Deletes what is extraneous, when the rules allow it, and tells of each entry once.

After a failure nothing more is deleted, for any old file may be the one that did not arrive.
Under --ignore-errors, only the likely ones are spared.
"""

from collections.abc import Container, Iterable
from stat import S_ISDIR

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.extraneous import Doomed, Extraneous
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.missing_files import MissingFiles, Resemblance
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.report import DELETE_LIMIT, PARTIAL
from vsync_cli.tree.listing import Location


class Deleter:
    def __init__(
        self, context: Context, extraneous: Extraneous, outcomes: Outcomes, missing: MissingFiles
    ) -> None:
        self.extraneous = extraneous
        self.removals = 0
        self.lost_sizes: set[int] = set()  # of the old files whose names have gone
        self._context, self._options, self._journal = context, context.options, context.journal
        self._outcomes, self._missing = outcomes, missing
        self._gone: dict[Location, bool] = {}  # and whether that has been told
        self._past_limit: set[Location] = set()

    @property
    def may_delete_early(self) -> bool:
        is_off = self._journal.is_partial or self._outcomes.has_failed
        is_on = self._options.ignore_errors or not is_off
        return is_on and self._options.delete not in ("after", "delay")

    def is_gone(self, entry: Doomed) -> bool:
        return entry.location in self._gone

    def note_moved(self, location: Location, size: int) -> None:
        self._gone[location] = False
        self.lost_sizes.add(size)

    def delete_first(self) -> None:
        """Likely old selves are kept until their files have arrived, or space runs short."""
        if self._options.delete == "before" and self.may_delete_early:
            doomed = self.extraneous.within_limit()
            awaited = self._outcomes.pending(Act.FETCH) + self._outcomes.failures()
            self.delete(doomed, spare=self._needed_by(awaited, doomed))

    def delete_empty_folders(self) -> None:
        doomed = self.extraneous.within_limit()
        files = {each for each in doomed if not (S_ISDIR(each.mode) or self.is_gone(each))}
        self.delete(doomed, spare=files)

    def delete_the_rest(self) -> None:
        extraneous, excused = self.extraneous, self._outcomes.excused
        if not extraneous.is_asked_for:
            return
        has_failed = self._outcomes.has_failed
        if self._options.ignore_errors:
            has_failed, excused = False, self._outcomes.failures()
        if not extraneous.may_delete:
            self._withhold("some of the source could not be read")
        elif has_failed and not all(map(self.is_gone, extraneous.entries)):
            self._withhold("a file did not arrive")
        else:
            if extraneous.rules_may_change and not self._options.dry_run:
                self.delete(filter(self.is_gone, extraneous.entries))
                extraneous.find()  # by the rule files that have just arrived
            self._delete_all_but(self._needed_by(excused, extraneous.entries) if excused else set())

    def _withhold(self, why: str) -> None:
        self.delete(filter(self.is_gone, self.extraneous.entries))  # moves took these names
        more = " more" if self.removals else ""
        self._journal.warn(f"nothing{more} was deleted, because {why}.", PARTIAL)

    def _delete_all_but(self, spare: set[Doomed]) -> None:
        if self._options.fsync and self.extraneous.entries:
            self._context.changes.sync_touched()  # or a power cut might keep only the deletions
        self.delete(self.extraneous.entries, spare)
        for entry in sorted(spare):
            shown = self._context.root.show(entry.location.path)
            self._journal.warn(f"{shown} was kept: it may be a file that did not arrive.", 0)

    def _needed_by(self, steps: list[Step], doomed: list[Doomed]) -> set[Doomed]:
        """The files that may be old selves of these steps, or hold any missing file's contents."""
        resembles, missing = Resemblance(self._context.listing, steps), self._missing
        files = [entry for entry in doomed if entry.size and not self.is_gone(entry)]
        needed = {entry for entry in files if resembles(entry.location, entry.size)}
        others = [entry for entry in files if entry not in needed]
        missing.learn(entry.size for entry in others)
        return needed | {entry for entry in others if missing.may_be(entry.location, entry.size)}

    def delete(self, doomed: Iterable[Doomed], spare: Container[Doomed] = ()) -> None:
        """What is spared or will not go keeps the folders above it."""
        holding: set[bytes] = set()
        for entry in doomed:
            is_holding = S_ISDIR(entry.mode) and entry.location.path in holding
            if entry in spare or not self._delete(entry, is_holding):
                holding.add(entry.location.folder)

    def _delete(self, entry: Doomed, is_holding: bool) -> bool:
        location, limit = entry.location, self._options.max_delete
        if location not in self._gone:
            if entry.is_shown and limit is not None and self._journal.report.deleted >= limit:
                self._past_limit.add(location)
                return False
            if is_holding or not self._remove(entry):
                return False
        if entry.is_shown and not self._gone.get(location):
            self._journal.deleted(location.path, entry.mode)
        self._gone[location] = True
        return True

    def _remove(self, entry: Doomed) -> bool:
        remove, is_folder = self._context.disposal.remove, S_ISDIR(entry.mode)
        try:
            if not (self._options.dry_run or remove(entry.location, is_folder=is_folder)):
                return False
        except OSError as error:
            shown = self._context.root.show(entry.location.path)
            self._journal.failed(f"cannot delete {shown}", error)
            return False
        self.removals += 1
        if entry.size:
            self.lost_sizes.add(entry.size)
        return True

    def finish(self) -> None:
        if self._past_limit:
            why = f"--max-delete was reached, so {len(self._past_limit):,} more were not deleted."
            self._journal.warn(why, DELETE_LIMIT)
