"""Decides about one listed entry, from a fresh look at the destination. It changes nothing.

An inode that has other names is never adjusted, since one of them may be in an older snapshot.
The entry is made anew instead.
"""

import os
from contextlib import suppress
from stat import S_IFMT, S_ISBLK, S_ISCHR, S_ISDIR, S_ISLNK, S_ISREG
from typing import NamedTuple

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import SAME, Act, Step, item_code
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Location
from vsync_cli.tree.listing_builder import device_number
from vsync_cli.tree.walk import Root


class _Old(NamedTuple):
    """An entry of the same path and kind, in the destination or in --link-dest."""

    root: Root
    status: os.stat_result
    differences: str
    is_current: bool  # in its contents, as far as can be told without reading them
    may_be_current: bool

    @property
    def is_exact(self) -> bool:
        return self.is_current and self.lasting_differences == SAME

    @property
    def lasting_differences(self) -> str:
        """An access time, which any reader moves, is not worth a copy of a shared file."""
        return self.differences.replace("u", ".")


def _fitness(old: _Old) -> tuple[bool, ...]:
    return old.is_exact, old.is_current, old.may_be_current


class _Verdict(NamedTuple):
    act: Act
    code: str
    if_same: tuple[Act, str] | None
    has_basis: bool


class StepChooser:
    def __init__(self, context: Context) -> None:
        self._session, self._options = context.session, context.options
        self._listing, self._wanted, self._walker = context.listing, context.wanted, context.walker
        self._root, self._snapshots = context.root, context.destination.snapshots
        options = self._options
        self._compares = options.checksum or not (options.whole_file or options.dry_run)
        self._verdicts: dict[object, _Verdict] = {}

    def decide(
        self, index: int, location: Location, status: os.stat_result | None, names: int = 1
    ) -> Step:
        """`status` is what is at `path` now, and `names` how many of its names the run covers."""
        case = self._case(index, status, names)
        if not (verdict := self._verdicts.get(case)):
            step = self._weigh(index, location, status, names)
            if case:
                self._verdicts[case] = _Verdict(step.act, step.code, step.if_same, bool(step.basis))
            return step
        step = Step(index, location, verdict.act, verdict.code, status)
        if status and verdict.has_basis:
            step.basis, step.if_same = File(self._root, location, status.st_size), verdict.if_same
        return step

    def _case(self, index: int, status: os.stat_result | None, names: int) -> object:
        """All that `_weigh` goes by, for a file or folder. Most entries of a run share a few."""
        listing, mode = self._listing, self._listing.modes[index]
        if self._snapshots or not (S_ISREG(mode) or S_ISDIR(mode)):
            return None
        if status and self._options.keeps_further_attributes:
            return None
        return (
            mode,
            listing.users[index],
            listing.groups[index],
            status and (status.st_mode, status.st_uid, status.st_gid, status.st_nlink <= names),
            status and (status.st_size == listing.sizes[index], not status.st_size),
            status and self._wanted.is_same_time(index, status),
        )

    def _weigh(
        self, index: int, location: Location, status: os.stat_result | None, names: int
    ) -> Step:
        mode = self._listing.modes[index]
        old = self._examine(index, self._root, location, status)
        snapshots = (
            self._in_snapshots(index, location, old) if self._may_borrow(mode, status) else []
        )
        best = max(snapshots, key=_fitness, default=None)
        if best and (not old or best.is_exact):
            old = best

        step = Step(index, location, Act.KEEP, "", status)
        if old and not S_ISDIR(mode):
            step.basis = File(old.root, location, old.status.st_size)
        if old and old.is_current:
            step.act, step.code = self._if_current(mode, old, names)
            return step
        step.act = Act.FETCH if S_ISREG(mode) else Act.FOLDER if S_ISDIR(mode) else Act.MAKE
        step.code = item_code(
            ">" if S_ISREG(mode) else "c", mode, old and self._letters(index, old)
        )
        if old and old.may_be_current and self._compares:
            step.if_same = self._if_same(step, mode, old, names)
        if likely := next((each for each in snapshots if self._may_link(index, each)), None):
            step.snapshot = File(likely.root, location, likely.status.st_size)
        return step

    def _examine(
        self, index: int, root: Root, location: Location, status: os.stat_result | None
    ) -> _Old | None:
        listing, mode = self._listing, self._listing.modes[index]
        if status is None or S_IFMT(status.st_mode) != S_IFMT(mode):
            return None
        is_current, may_be_current = True, False
        if S_ISREG(mode):
            is_current = self._wanted.passes_quick_check(index, status)
            may_be_current = status.st_size == listing.sizes[index]
        elif S_ISLNK(mode):
            is_current = self._walker.target(root, location.path) == listing.targets[index]
        elif S_ISCHR(mode) or S_ISBLK(mode):
            is_current = device_number(status) == listing.sizes[index]
        differences = self._wanted.differences(index, root, location.path, status)
        is_borrowed = root is not self._root and S_ISDIR(mode) and self._options.times
        if is_borrowed and not self._wanted.is_same_time(index, status):  # even under -O
            differences = "t" + differences[1:]
        return _Old(root, status, differences, is_current, may_be_current)

    def _may_borrow(self, mode: int, status: os.stat_result | None) -> bool:
        """Whether the snapshots are looked at. For a symlink or a node, its name must be free."""
        if not (self._snapshots and status):
            return bool(self._snapshots)
        return S_ISREG(mode) or (S_ISDIR(mode) and not S_ISDIR(status.st_mode))

    def _in_snapshots(self, index: int, location: Location, here: _Old | None) -> list[_Old]:
        """What they have that might serve in place of what is `here`."""
        found = []
        for root in () if here and self._options.copy_dest else self._snapshots:
            with suppress(OSError):  # what cannot be seen there is sent instead
                if old := self._examine(
                    index, root, location, self._walker.find(root, location.path)
                ):
                    found.append(old)
        if not (here and here.is_current):
            return found
        if here.is_exact and any(os.path.samestat(old.status, here.status) for old in found):
            return []
        if self._options.link_dest:  # a link cannot cross disks
            found = [old for old in found if old.status.st_dev == here.status.st_dev]
        return [old for old in found if old.is_exact]

    def _may_link(self, index: int, old: _Old) -> bool:
        """Whether a snapshot's file is to be linked, if its digest shows that it is right.

        Many tools make snapshots with whole seconds, but an edit within a second must be seen.
        """
        if not old.may_be_current or self._options.ignore_times:
            return False
        if old.lasting_differences == SAME:
            return self._options.checksum
        is_only_time = old.lasting_differences[1:] == SAME[1:]
        return is_only_time and self._wanted.has_time_in_whole_seconds(index, old.status)

    def _if_current(self, mode: int, old: _Old, names: int) -> tuple[Act, str]:
        """What to do, given that `old` has the right contents."""
        letters = ".." + old.differences
        is_exact, is_here = old.lasting_differences == SAME, old.root is self._root
        if is_here and old.differences != SAME and self._may_adjust(mode, old, names):
            return Act.ADJUST, item_code(".", mode, self._as_adjusted(letters, mode, old))
        if is_exact and is_here:
            return Act.KEEP, ""
        if is_exact:
            return Act.FOLDER if S_ISDIR(mode) else Act.SHARE, ""
        act = Act.COPY if S_ISREG(mode) else Act.FOLDER if S_ISDIR(mode) else Act.MAKE
        if not is_here:
            letters = ".." + self._time_letter(mode, old) + letters[3:]
        if not is_here and act is Act.MAKE:
            letters = "c" + letters[1:]
        return act, item_code("." if is_here else "c", mode, letters)

    def _may_adjust(self, mode: int, old: _Old, names: int) -> bool:
        """Under --fake-super a symlink or node is made anew, for a real one cannot be marked."""
        if S_ISDIR(mode):
            return True
        return old.status.st_nlink <= names and (S_ISREG(mode) or not self._options.fake_super)

    def _time_letter(self, mode: int, old: _Old) -> str:
        """For an entry that is made. One whose time is not kept gets that of the moment."""
        options = self._options
        is_omitted = (
            options.omit_dir_times if S_ISDIR(mode) else options.omit_link_times and S_ISLNK(mode)
        )
        return "T" if not options.times else "t" if is_omitted else old.differences[0]

    def _as_adjusted(self, letters: str, mode: int, old: _Old) -> str:
        """Where a new ACL brings a file its mode, rsync shows only the ACL."""
        options = self._options
        if "a" not in letters or S_ISDIR(mode) or options.dry_run or options.fake_super:
            return letters
        return letters if (mode ^ old.status.st_mode) & 0o7000 else letters.replace("p", ".")

    def _if_same(self, step: Step, mode: int, old: _Old, names: int) -> tuple[Act, str]:
        """What to do if digests show that a file which failed the quick check is right.

        Without --checksum rsync would have sent it, so the item and the outcome are those of that.
        """
        if self._options.checksum:
            return self._if_current(mode, old, names)
        is_alone = old.root is self._root and old.status.st_nlink <= names
        return Act.RENEW if is_alone else Act.COPY, step.code

    def _letters(self, index: int, old: _Old) -> str:
        """How an entry whose contents are to be replaced differs."""
        is_file = S_ISREG(mode := self._listing.modes[index])
        return (
            ("c" if self._options.checksum or not is_file else ".")
            + ("s" if is_file and not old.may_be_current else ".")
            + self._time_letter(mode, old)
            + old.differences[1:]
        )
