"""Decides what to do about one listed entry, from a fresh look at the destination.

An inode that has other names is never adjusted, since one of them may be in an older snapshot.
The entry is made anew instead.
"""

import os
from contextlib import suppress
from stat import S_IFMT, S_ISBLK, S_ISCHR, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.item_flags import NO_FLAGS, Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.differences import Differences
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.timestamps import SECOND
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.listing_builder import device_number
from vsync_cli.tree.walk import Root, Walker


class _Candidate(NamedTuple):
    """An entry of the same path and kind, in the destination or in a snapshot."""

    root: Root
    status: os.stat_result
    differing: Flag  # the attributes that differ
    is_current: bool  # its contents are right, as far as can be told without reading them
    has_size: bool  # it is a file of the listed size

    @property
    def has_attributes(self) -> bool:
        """Whether the attributes are right. The access time is not worth a copy: reads move it."""
        return not self.differing & ~Flag.ATIME

    @property
    def is_exact(self) -> bool:
        return self.is_current and self.has_attributes


class _Decision(NamedTuple):
    action: Action
    flags: Flag
    needs_backup: bool
    if_same: tuple[Action, Flag] | None
    basis: _Candidate | None


class Decider:
    def __init__(
        self, wanted: Wanted, destination: Destination, walker: Walker, differences: Differences
    ) -> None:
        self.snapshots: dict[int, File] = {}  # by entry: files to link, if their digests match
        self._listing, self._options = wanted.listing, wanted.options
        self._root, self._snapshots = destination.root, destination.snapshots
        self._walker, self._differences = walker, differences
        self._compared = wanted.same_databases
        self._decided: dict[object, _Decision] = {}

    def decide(
        self, entry: int, location: Location, status: os.stat_result | None, names: int = 1
    ) -> Change:
        """Return the change for an entry.

        `status` is that of what has the name now, and `names` is how many names of that inode are
        listed.
        """
        case = self._case(entry, status, names)
        if not (decision := self._decided.get(case)):
            decision = self._weigh(entry, location, status, names)
            if case:
                self._decided[case] = decision
        action, flags, needs_backup, if_same, best = decision
        if not (status or best):
            return Change(entry, location, action, flags)
        old_mode = status.st_mode if status else 0
        old_size = status.st_size if status and S_ISREG(old_mode) else 0
        basis = best and File(best.root, location, old_size if case else best.status.st_size)
        return Change(
            entry, location, action, flags, old_mode, old_size, needs_backup, basis, if_same=if_same
        )

    def _case(self, entry: int, status: os.stat_result | None, names: int) -> object:
        """Return a cache key of all that a plain decision depends on, or None for other entries."""
        listing, mode = self._listing, self._listing.modes[entry]
        if self._snapshots or entry in self._compared or not (S_ISREG(mode) or S_ISDIR(mode)):
            return None
        if not status:
            return mode
        if self._options.keeps_further_attributes:
            return None
        return (
            (mode, listing.users[entry], listing.groups[entry]),
            (status.st_mode, status.st_uid, status.st_gid, status.st_nlink <= names),
            (status.st_size == listing.sizes[entry], not status.st_size),
            self._differences.is_same_time(entry, status),
        )

    def _weigh(
        self, entry: int, location: Location, status: os.stat_result | None, names: int
    ) -> _Decision:
        mode = self._listing.modes[entry]
        best = here = self._examine(entry, self._root, location, status)
        in_snapshots = self._in_snapshots(entry, location, status, here)
        fittest = max(
            in_snapshots, key=lambda old: (old.is_exact, old.is_current, old.has_size), default=None
        )
        if fittest and (not here or fittest.is_exact):
            best = fittest
        if_same = None
        if best and best.is_current:
            action, flags = self._if_current(mode, best, names)
        else:
            action, flags = _fresh_action(mode), self._flags_if_replaced(mode, best)
            if best and best.has_size and entry not in self._compared:
                if_same = self._if_same(mode, flags, best, names)
            if likely := next((old for old in in_snapshots if self._may_link(entry, old)), None):
                self.snapshots[entry] = File(likely.root, location, likely.status.st_size)
        is_same_version = here and here.is_current and not flags & (Flag.SENT | Flag.MADE)
        needs_backup = bool(status and not S_ISDIR(status.st_mode) and not is_same_version)
        return _Decision(action, flags, needs_backup, if_same, None if S_ISDIR(mode) else best)

    def _examine(
        self, entry: int, root: Root, location: Location, status: os.stat_result | None
    ) -> _Candidate | None:
        listing, mode, differences = self._listing, self._listing.modes[entry], self._differences
        if status is None or S_IFMT(status.st_mode) != S_IFMT(mode):
            return None
        is_current, has_size = True, False
        if S_ISREG(mode):
            is_current = differences.passes_quick_check(entry, status)
            has_size = status.st_size == listing.sizes[entry]
        elif S_ISLNK(mode):
            is_current = self._walker.target(root, location.path) == listing.targets[entry]
        elif S_ISCHR(mode) or S_ISBLK(mode):
            is_current = device_number(status) == listing.sizes[entry]
        differing = differences.in_attributes(entry, root, location.path, status)
        is_snapshot_folder = root is not self._root and S_ISDIR(mode) and self._options.times
        if is_snapshot_folder and not differences.is_same_time(entry, status):  # even under -O
            differing |= Flag.TIME
        return _Candidate(root, status, differing, is_current, has_size)

    def _in_snapshots(
        self, entry: int, location: Location, status: os.stat_result | None, here: _Candidate | None
    ) -> list[_Candidate]:
        """Return what the snapshots have that might serve in place of what is `here`.

        Only a file is taken from them when its name is in use by an entry of its own kind.
        """
        mode, found = self._listing.modes[entry], []
        may_borrow = not status or S_ISREG(mode) or (S_ISDIR(mode) and not here)
        is_searched = may_borrow and not (here and self._options.copy_dest)
        for root in self._snapshots if is_searched else ():
            with suppress(OSError):  # what cannot be seen there is sent instead
                there = self._walker.find(root, location.path)
                if old := self._examine(entry, root, location, there):
                    found.append(old)
        if not (here and (here.is_current or (self._options.checksum and here.has_size))):
            return found
        is_linked = any(os.path.samestat(old.status, here.status) for old in found)
        # A stopped move may have removed the other names from the source. They stay linked here.
        options = self._options
        has_moved_names = (
            options.hard_links and options.removes_sources and here.status.st_nlink > 1
        )
        if here.has_attributes and (is_linked or has_moved_names):
            return []
        if not here.is_current:
            return found
        if self._options.link_dest:  # a link cannot cross disks
            found = [old for old in found if old.status.st_dev == here.status.st_dev]
        return [old for old in found if old.is_exact]

    def _may_link(self, entry: int, old: _Candidate) -> bool:
        """Whether a snapshot's file is to be linked, if its digest shows that it is right.

        Many tools make snapshots with times in whole seconds. Such a file is compared by digest,
        since an edit within that second must be seen.
        """
        if not old.has_size or self._options.ignore_times:
            return False
        if old.has_attributes:
            return self._options.checksum
        time = self._listing.times[entry]
        has_whole_second = old.status.st_mtime_ns == time - time % SECOND
        return has_whole_second and old.differing & ~Flag.ATIME == Flag.TIME

    def _if_current(self, mode: int, old: _Candidate, names: int) -> tuple[Action, Flag]:
        """Return what to do, given that `old` has the right contents."""
        action = Action.COPY if S_ISREG(mode) else _fresh_action(mode)
        if old.root is self._root:
            if old.differing and self._may_adjust(mode, old, names):
                return Action.ADJUST, self._flags_if_adjusted(mode, old)
            return (Action.KEEP, NO_FLAGS) if old.has_attributes else (action, old.differing)
        if old.has_attributes:
            return action if S_ISDIR(mode) else Action.LINK_BASIS, NO_FLAGS
        flags = Flag.MADE | self._flags_if_made(mode, old)
        return action, flags | Flag.CONTENTS if action is Action.MAKE_SPECIAL else flags

    def _if_same(self, mode: int, flags: Flag, old: _Candidate, names: int) -> tuple[Action, Flag]:
        """Return what to do if digests show that a file which failed the quick check is right.

        Without --checksum rsync would have sent it, so it ends, and is shown, as if it were sent.
        """
        if self._options.checksum:
            return self._if_current(mode, old, names)
        is_alone = old.root is self._root and old.status.st_nlink <= names
        return Action.RENEW if is_alone and not self._options.backup else Action.COPY, flags

    def _may_adjust(self, mode: int, old: _Candidate, names: int) -> bool:
        """Whether an entry's attributes can be set in place, without changing an unlisted name.

        Under --fake-super a symlink or node is made anew, since a real one cannot be marked.
        """
        if S_ISDIR(mode):
            return True
        return old.status.st_nlink <= names and (S_ISREG(mode) or not self._options.fake_super)

    def _flags_if_adjusted(self, mode: int, old: _Candidate) -> Flag:
        """Return an adjustment's flags. If a new ACL brings the mode, rsync shows only that."""
        options = self._options
        is_by_acl = Flag.ACL in old.differing and not (mode ^ old.status.st_mode) & 0o7000
        if is_by_acl and not (S_ISDIR(mode) or options.dry_run or options.fake_super):
            return old.differing & ~Flag.MODE
        return old.differing

    def _flags_if_made(self, mode: int, old: _Candidate) -> Flag:
        """Return the flags of an entry that is made. A time that is not kept is set to now."""
        options = self._options
        is_untimed_link = options.omit_link_times and S_ISLNK(mode)
        is_omitted = options.omit_dir_times if S_ISDIR(mode) else is_untimed_link
        if not options.times:
            return old.differing & ~Flag.TIME | Flag.TIME_NOW
        return old.differing | Flag.TIME if is_omitted else old.differing

    def _flags_if_replaced(self, mode: int, old: _Candidate | None) -> Flag:
        flags = Flag.SENT if S_ISREG(mode) else Flag.MADE
        if not old:
            return flags | Flag.NEW
        if self._options.checksum or not S_ISREG(mode):
            flags |= Flag.CONTENTS
        if S_ISREG(mode) and not old.has_size:
            flags |= Flag.SIZE
        return flags | self._flags_if_made(mode, old)


def _fresh_action(mode: int) -> Action:
    if S_ISREG(mode):
        return Action.FETCH
    return Action.MAKE_FOLDER if S_ISDIR(mode) else Action.MAKE_SPECIAL
