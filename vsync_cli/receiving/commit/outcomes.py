"""What has become of each change. One that fails is named, and the others go on.

A change that lacks space is not failed at once, but waits for space to be made.
"""

import errno
import os
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from vsync_cli.receiving.changes import (
    Action,
    Change,
    Deletions,
    NameCollision,
    Notes,
    OldEntry,
    Plan,
    Setback,
)
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.report import DELETE_LIMIT, DISK_FULL, PARTIAL
from vsync_cli.tree.walk import Root

_NO_SPACE = errno.ENOSPC, errno.EDQUOT
_MOST_SETBACKS = 3  # each may have cost a transfer


class Listener(Protocol):
    """Is told each outcome."""

    def done(self, change: Change) -> None: ...

    def assured(self, change: Change) -> None:
        """Note that a change is ready, and waits only for its turn."""

    def failed(self, change: Change) -> None: ...

    def deleted(self, old: OldEntry) -> None: ...


class Outcomes:
    def __init__(
        self, plan: Plan, wanted: Wanted, root: Root, notes: Notes, listener: Listener
    ) -> None:
        self.notes, self.listener, self._root = notes, listener, root
        self.done: list[Change] = []  # in order of their completion
        self.failures: dict[int, Change] = {}  # of changes that were to bring an entry
        self.excused: list[Change] = []  # the failures that may well recur in every run
        self.unadjusted: set[int] = set()  # entries that are there, but lack some attribute
        self.written: dict[int, bytes] = {}  # the digests of files that were flushed to the disk
        self.returned: list[tuple[Change, Setback | None]] = []
        self.waiting: dict[Change, bool] = {}  # True if it lacks space; False if its folder waits
        self.setbacks: Counter[int] = Counter()  # how often each entry has run out of space
        self.may_wait = True
        self.is_source_unread = wanted.is_partial
        self.has_failed = False  # without an excuse, so any old file may hold what did not arrive
        self.has_write_failed = False
        self._unmade: dict[bytes, bool] = {}  # folders not made: True if waiting, False if failed
        self._lack = errno.ENOSPC  # the errno of the last lack of space
        for change, error in plan.refused.items():
            self.fail(change, error, "update", is_excused=not error)
        self.has_failed_since_plan = False

    def succeed(self, change: Change) -> None:
        self.done.append(change)
        self.listener.done(change)

    def hand_back(self, change: Change, setback: Setback) -> None:
        self.returned.append((change, setback))

    def fail_or_wait(self, change: Change, error: OSError) -> None:
        """Fail a change, unless it lacks space and may still wait for some."""
        if error.errno in _NO_SPACE:
            self.setbacks[change.entry] += 1
            self._lack = error.errno
            if self.may_wait and self.setbacks[change.entry] < _MOST_SETBACKS:
                self.wait(change)
                return
        self.fail(change, error)

    def wait(self, change: Change, *, for_itself: bool = True) -> None:
        self.waiting[change] = for_itself
        if change.action is Action.MAKE_FOLDER:
            self._unmade[change.location.path] = True

    def fail(
        self,
        change: Change,
        error: OSError | None = None,
        verb: str = "write",
        *,
        is_excused: bool = False,
    ) -> None:
        """Record a failed change. Without `error`, the cause has been reported already."""
        if error:
            shown = self._root.show(change.location.path)
            name_failure(self.notes, f"cannot {verb} {shown}", error)
        self.listener.failed(change)
        if change.action is Action.ADJUST:
            self.unadjusted.add(change.entry)
            return
        self.failures[change.entry] = change
        self.has_write_failed |= bool(error)
        if is_excused or isinstance(error, NameCollision):
            self.excused.append(change)
        else:
            self.has_failed = self.has_failed_since_plan = True
        if change.action is Action.MAKE_FOLDER:
            self._unmade[change.location.path] = False

    def lack_attributes(self, change: Change, error: OSError) -> None:
        self.unadjusted.add(change.entry)
        shown = self._root.show(change.location.path)
        self.notes.failed(f"cannot set the attributes of {shown}", error)

    def has_folder(self, change: Change) -> bool:
        """Whether a change's folder exists. If not, the change waits or fails with that folder."""
        is_waiting = self._unmade.get(change.location.folder) if change.location.name else None
        if is_waiting:
            self.wait(change, for_itself=False)
        elif is_waiting is not None:
            self.fail(change, is_excused=not self.has_failed)
        return is_waiting is None

    def in_made_folders(self, changes: Sequence[Change]) -> Sequence[Change]:
        return list(filter(self.has_folder, changes)) if self._unmade else changes

    def resume(self) -> None:
        """Hand back all the waiting changes, for another try."""
        self.returned += ((change, Setback.NO_ROOM) for change in self.waiting)
        self._unmade = {path: False for path, is_waiting in self._unmade.items() if not is_waiting}
        self.waiting = {}

    def give_up_waiting(self) -> None:
        waiting, self.waiting = self.waiting, {}
        for change in sorted(waiting, key=lambda change: change.entry):
            error = OSError(self._lack, os.strerror(self._lack))
            self.fail(change, error if waiting[change] else None)


def name_failure(notes: Notes, what: str, error: OSError) -> None:
    notes.failed(what, error, DISK_FULL if error.errno in (*_NO_SPACE, errno.EFBIG) else PARTIAL)


def warn_of_delete_limit(notes: Notes, deletions: Deletions) -> None:
    if count := deletions.past_limit:
        notes.warn(f"--max-delete was reached, so {count:,} more were not deleted.", DELETE_LIMIT)


def warn_of_no_deletion(notes: Notes, *, is_source_unread: bool, after_some: bool = False) -> None:
    why = "some of the source could not be read" if is_source_unread else "a file did not arrive"
    notes.warn(f"nothing{' more' * after_some} was deleted, because {why}.")
