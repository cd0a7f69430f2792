"""--inplace: which files are changed where they are.

All are, with two exceptions, which are replaced in the usual way. One is a file that may have a
name in a snapshot. The other has several listed names whose sources differ, as no one file could
be right for them all.
"""

import os
from collections import defaultdict
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.item_flags import Flag
from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.draft import Draft
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.databases.recognition import active_log, is_database
from vsync_cli.tree.read.devices import is_device
from vsync_cli.tree.read.digests import NO_DIGEST
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.unfinished import has_unfinished_mark
from vsync_cli.tree.walk import Walker

_Inode = tuple[int, int]
_REWRITING = Action.FETCH, Action.RENEW, Action.COPY, Action.LINK_LEADER


class InPlaceChooser:
    def __init__(
        self, wanted: Wanted, destination: Destination, walker: Walker, draft: Draft
    ) -> None:
        self._wanted, self._listing = wanted, wanted.listing
        self._destination, self._walker, self._draft = destination, walker, draft
        self._databases: set[int] = set()  # which --sqlite has the guard replace in its own way
        self._alone: set[int] = set()  # entries whose old files have no other name
        # The entries whose old files have several names, by inode.
        self._shared: dict[_Inode, list[int]] = defaultdict(list)
        self._statuses: dict[_Inode, os.stat_result] = {}
        for change in [*draft.changes.values(), *(each.alone for each in draft.followers)]:
            if wanted.options.sqlite and self._is_database_or_has_log(change):
                self._databases.add(change.entry)
            elif S_ISREG(change.old_mode) and S_ISREG(self._listing.modes[change.entry]):
                with suppress(OSError):  # replacing the file will meet that error too
                    status = walker.status(destination.root, change.location.path)
                    if status.st_nlink == 1:
                        self._alone.add(change.entry)
                    else:
                        self._shared[identity(status)].append(change.entry)
                        self._statuses[identity(status)] = status

    def digests_needed(self) -> list[int]:
        """Return the entries that share an old file, and may go on sharing it if alike."""
        changes, needed = self._draft.changes, list[int]()
        for entries in self._shared.values():
            own = [at for at in entries if at in changes and changes[at].action in _REWRITING]
            needed += own if len(own) > 1 else ()
        return needed

    def choose(self, changes: dict[int, Change]) -> dict[int, Change]:
        chosen = {entry: self._if_unshared(change) for entry, change in changes.items()}
        groups = {
            inode: [changes[entry] for entry in entries if changes[entry].action in _REWRITING]
            for inode, entries in self._shared.items()
        }
        unchanged = self._unchanged_names(groups)
        for inode, group in groups.items():
            leaders = [change for change in group if change.action is not Action.LINK_LEADER]
            sources = {self._source(change.entry) for change in group}
            has_unlisted_names = self._statuses[inode].st_nlink > len(group) + len(unchanged[inode])
            if (
                len(set(map(self._wanted_state, leaders))) == 1
                and all(change.digest not in (None, NO_DIGEST) for change in leaders[1:])
                and sources.issuperset(map(self._source, unchanged[inode]))
                and not (has_unlisted_names and self._destination.snapshots)
            ):
                first = chosen[leaders[0].entry] = self._in_place(leaders[0])
                for other in (each for each in group if each.action is Action.LINK_LEADER):
                    # The shared file is new by then, so there is nothing to back up.
                    chosen[other.entry] = other._replace(needs_backup=False)
                for other in leaders[1:]:
                    chosen[other.entry] = other._replace(
                        action=Action.FOLLOW_LEADER, leader=first.entry
                    )
        return chosen

    def _is_database_or_has_log(self, change: Change) -> bool:
        place = self._walker, self._destination.root, change.location.path
        return is_database(*place) or active_log(*place) is not None

    def _if_unshared(self, change: Change) -> Change:
        if not S_ISREG(self._listing.modes[change.entry]) or change.entry in self._databases:
            return change
        if not change.old_mode:
            return change._replace(is_in_place=change.action is Action.FETCH)
        if is_device(change.old_mode) and self._wanted.options.write_devices:
            flags = Flag.SENT | Flag.SIZE | Flag.TIME
            return change._replace(action=Action.FETCH, flags=flags, basis=None, is_in_place=True)
        is_rewritten = change.action in _REWRITING and change.action is not Action.LINK_LEADER
        may_be_marked = change.action is Action.ADJUST and Flag.TIME in change.flags
        is_due = (is_rewritten or may_be_marked) and change.entry in self._alone
        return self._in_place(change) if is_due else change

    def _in_place(self, change: Change) -> Change:
        """Return a change as done in place. Right contents need only the listed attributes set."""
        root, basis = self._destination.root, change.basis
        is_own = basis and (basis.root, basis.location) == (root, change.location)
        is_backed_up = self._wanted.options.backup and Flag.SENT in change.flags
        is_right = change.action is not Action.FETCH and is_own and not is_backed_up
        path = change.location.path
        if is_right and not has_unfinished_mark(self._walker, root, path, at_any_size=True):
            return change._replace(action=Action.ADJUST)
        return change._replace(action=Action.FETCH, is_in_place=True)

    def _unchanged_names(self, groups: dict[_Inode, list[Change]]) -> dict[_Inode, list[int]]:
        """Return the other listed names of the shared files that are to be rewritten."""
        listing, found = self._listing, defaultdict(list)
        sizes = {self._statuses[inode].st_size for inode, group in groups.items() if group}
        changed = {change.entry for group in groups.values() for change in group}
        for entry, size in enumerate(listing.sizes if sizes else ()):
            if size in sizes and entry not in changed and S_ISREG(listing.modes[entry]):
                with suppress(OSError):
                    status = self._walker.status(self._destination.root, listing.path(entry))
                    found[identity(status)].append(entry)
        return found

    def _source(self, entry: int) -> int:
        return self._listing.first_names.get(entry, entry)

    def _wanted_state(self, change: Change) -> object:
        """Return all in which two names must agree to stay one file."""
        attributes = self._wanted.attributes(change.entry)
        extended = attributes.extend and self._listing.extended(change.entry)
        size, holes = self._listing.sizes[change.entry], self._wanted.holes(change.entry)
        return size, holes, change.digest, attributes._replace(extend=None), extended
