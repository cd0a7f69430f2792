"""All that a watch knows from run to run, and across connections.

It sees each listing before the receiver acts on it, and each outcome after. From those it holds
deletions back, names edits at the destination that were overwritten, and has failures tried again.
"""

import os
import time
from collections.abc import Callable
from math import inf
from stat import S_ISDIR

from vsync_cli.options import Options
from vsync_cli.protocol.messages.watch import Outcome, Wish
from vsync_cli.report import DELETE_LIMIT, Report
from vsync_cli.session.retry import pause_after
from vsync_cli.session.watch.deletion_guard import DeletionGuard
from vsync_cli.session.watch.known_tree import Changes, KnownTree, Stamp
from vsync_cli.tree.listing import Cover, Listing
from vsync_cli.tree.scan.focus import Focus, Reach

_FIRST_RETRY = 3  # a failure counts as so many vain tries, which makes the first pause a second
_MOST_RETRIED = 2000  # paths; more are tried again by a run over everything
_COARSE_TICK, _COARSEST = 10**7, 2 * 10**9  # nanoseconds, on disks such as exFAT and FAT


class WatchSupervisor:
    def __init__(self, options: Options, caution: Callable[[str], None]) -> None:
        self.has_synced = False  # a run has reached its end
        self.is_running = False  # a listing has been seen whose run has not ended
        self._options, self._caution = options, caution
        self._may_delete = bool(options.delete or options.force or options.delete_missing_args)
        self._tree = KnownTree()
        self._guard = DeletionGuard(allows_emptying=options.allow_empty_source)
        # What the destination has, where that is not the source's stamp. None if it is not known.
        self._placed: dict[bytes, Stamp | None] = {}
        self._retries: dict[bytes, tuple[Reach, int, float]] = {}  # how many failed; when next
        self._focus, self._listing, self._deletes = Focus(), Listing(), False
        self._changes = Changes({}, {}, {}, set(), set(), [])
        self._outcome = Outcome([], {}, {})

    @property
    def is_in_step(self) -> bool:
        is_owing = self._retries or (self._guard.owed and self._may_delete)
        return self.has_synced and not (self.is_running or is_owing)

    @property
    def is_postponing(self) -> bool:
        """Whether the present run is sure to fail at something that waits for a deletion."""
        is_waiting = self._may_delete and not (self._deletes or self._guard.danger)
        return is_waiting and self._guard.is_in_the_way

    def wish(self) -> Wish:
        deletion = self._guard.due if self._may_delete else inf
        due = min([deletion, *(when for _, _, when in self._retries.values())])
        if due == inf:
            return Wish(0, Focus())
        due = max(due, now := time.monotonic())
        focus = Focus((path, it[0]) for path, it in self._retries.items() if it[2] <= due + 1)
        focus.update((path, Reach.NAMES) for path in self._guard.owed if deletion <= due)
        return Wish(due - now + 0.001, focus)

    def review(self, focus: Focus, listing: Listing, mounts: list[bytes]) -> bool:
        guard, danger, files = self._guard, self._guard.danger, self._tree.files
        if self.is_running:  # the last run was cut, and may have placed any of its files
            self._placed |= dict.fromkeys([*self._changes.added, *self._changes.modified])
        self.is_running, self._focus, self._listing = True, focus, listing
        self._changes = changes = self._tree.update(focus, listing)
        for path, stamp in (changes.modified | changes.gone).items():
            self._placed.setdefault(path, stamp)
        if focus.is_everything:
            guard.take_mounts(mounts)
        self._deletes = guard.take(changes, files, time.monotonic())
        if self._may_delete and guard.danger and not danger:
            self._caution(
                f"{guard.danger}, so nothing is deleted until they are back. "
                "If that is what you meant, start again with --allow-empty-source."
            )
        elif self._may_delete and danger and not guard.danger:
            self._caution("the source is back, so deletions go on.")
        is_vacant = any(folder.cover is Cover.VACANT for folder in listing.folders.values())
        is_refused = is_vacant and self.has_synced and not self._options.allow_empty_source
        return self._deletes and not is_refused

    def conclude(self, outcome: Outcome) -> None:
        self._outcome = outcome

    def finish(self, report: Report) -> list[bytes]:
        """End a run. Return the files that it overwrote, though someone else had changed them."""
        outcome, self._outcome = self._outcome, Outcome([], {}, {})
        overwritten = self._overwritten(outcome) if self.has_synced else []
        self._note_placed(outcome)
        self._plan_retries(outcome, report)
        guard, focus = self._guard, self._focus
        has_followed = self._deletes and all(focus.covers(it, Reach.NAMES) for it in guard.owed)
        if guard.owed and (has_followed or not self._may_delete):
            for path in guard.gone:
                self._placed.pop(path, None)
            guard.end_episode()
        for path in overwritten:
            self._caution(
                f"{os.fsdecode(path)} was changed at the destination, and is overwritten."
            )
        self.has_synced, self.is_running, self._listing = True, False, Listing()
        return overwritten

    def _overwritten(self, outcome: Outcome) -> list[bytes]:
        found = []
        for entry, had in outcome.replaced.items():
            path = self._listing.path(entry)
            known = None if path in self._changes.added else self._tree.stamp(path)
            if (placed := self._placed.get(path, known)) and not _is_same(had, placed):
                found.append(path)
        return found

    def _note_placed(self, outcome: Outcome) -> None:
        listing, changes = self._listing, self._changes
        for path in [*changes.added, *changes.modified]:
            self._placed.pop(path, None)
        for path in changes.gone.keys() - self._guard.gone.keys():
            self._placed.pop(path, None)
        for entry in outcome.replaced:  # its source may have changed since it was listed
            self._placed.pop(path := listing.path(entry), None)
            self._tree.restamp(path, (listing.sizes[entry], listing.times[entry]))
        for entry in listing.holes if changes.added else ():  # which has each file that did
            self._tree.restamp(listing.path(entry), (listing.sizes[entry], listing.times[entry]))
        for entry, when in outcome.retimed.items():
            self._placed[listing.path(entry)] = listing.sizes[entry], when
        self._placed |= dict.fromkeys(map(listing.path, outcome.failed))

    def _plan_retries(self, outcome: Outcome, report: Report) -> None:
        """Forget the retries that this run has made, and add those that it has made necessary."""
        focus, now = self._focus, time.monotonic()
        tried = {path: it for path, it in self._retries.items() if focus.covers(path, it[0])}
        again = Focus((self._listing.path(entry), Reach.TREE) for entry in outcome.failed)
        if report.exit_code not in (0, DELETE_LIMIT):  # which may have stopped its deletions too
            paths = focus.paths.items()
            again.update(it for it in paths if it[1] is Reach.NAMES or not outcome.failed)
        if self._listing.is_focused:  # a folder that the destination had lost has lost all it held
            made = (it for it in report.items if S_ISDIR(it.mode) and it.code.endswith("+"))
            lost = {b"" if it.name == b"." else it.name for it in made} - self._changes.new_folders
            again.update((path, Reach.TREE) for path in lost if not focus.covers(path, Reach.TREE))
        for path in tried:
            del self._retries[path]
        again = again if len(again.paths) <= _MOST_RETRIED else Focus.everything()
        for path, reach in again.paths.items():
            count = tried[path][1] + 1 if path in tried else _FIRST_RETRY
            self._retries.setdefault(path, (reach, count, now + pause_after(count)))


def _is_same(had: Stamp, placed: Stamp) -> bool:
    """A disk may have rounded the time of a file that was in step from the start."""
    is_rounded = not had[1] % _COARSE_TICK and abs(had[1] - placed[1]) < _COARSEST
    return had[0] == placed[0] and (had[1] == placed[1] or is_rounded)
