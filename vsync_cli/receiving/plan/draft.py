"""Goes through the listing, and drafts a change for each entry that differs.

An entry that cannot be planned for is refused, and the rest go on.
"""

import errno
import os
from collections import Counter, defaultdict
from stat import S_ISDIR, S_ISREG

from vsync_cli.item_flags import NO_FLAGS
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change, Notes, OldEntry
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.collisions import Collisions
from vsync_cli.receiving.plan.decisions import Decider
from vsync_cli.receiving.plan.deletions import DeletionFinder
from vsync_cli.receiving.plan.differences import Differences
from vsync_cli.receiving.plan.hard_links import Follower, fitness_to_lead
from vsync_cli.receiving.plan.leftovers import LeftoverFinder
from vsync_cli.receiving.plan.listing_diff import ListingDiff
from vsync_cli.receiving.plan.skipping import Skipper
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Cover, Folder, Location, split
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.listing_builder import identity


class Draft(NamedTuple):
    changes: dict[int, Change]  # by entry
    refused: dict[Change, OSError | None]
    followers: list[Follower]
    snapshots: dict[int, File]  # by entry: files to link, if their digests match


class _Name(NamedTuple):
    """One name of a source that has several."""

    entry: int
    location: Location
    status: os.stat_result | None


class Drafter:
    def __init__(
        self,
        wanted: Wanted,
        destination: Destination,
        probe: Probe,
        notes: Notes,
        collisions: Collisions,
        leftovers: LeftoverFinder,
        deletions: DeletionFinder,
    ) -> None:
        options, differences = wanted.options, Differences(wanted, probe)
        self._listing, self._destination, self._probe = wanted.listing, destination, probe
        self._collisions, self._leftovers, self._deletions = collisions, leftovers, deletions
        self._own, self._diff = destination.own_if_of_root, ListingDiff(wanted, destination)
        self._decider = Decider(wanted, destination, probe.walker, differences)
        self._skipper = Skipper(wanted, destination, probe.walker, differences, notes)
        self._draft = Draft({}, {}, [], self._decider.snapshots)
        self._lists_kept = "name2" in options.info or options.remove_source_files
        self._names: dict[int, list[_Name]] = defaultdict(list)  # by each source's first entry

    def draft(self) -> Draft:
        left_out: dict[bytes, bool] = {}  # folders, and whether that is because they failed
        for folder in self._listing.folders.values():
            if folder.path and (parent := split(folder.path)[0]) in left_out:
                left_out[folder.path] = left_out[parent]
            elif (has_failed := self._visit(folder)) is not None:
                left_out[folder.path] = has_failed
            for entry in folder.leaves if left_out.get(folder.path) else ():
                self._refuse(entry, self._listing.location(entry), None)
        for names in self._names.values():
            self._choose_leader(names)
        return self._draft

    def _visit(self, folder: Folder) -> bool | None:
        """Draft a folder and its leaves. If it is left out, return whether that is a failure."""
        unlike, is_bare, is_new = self._diff.unlike(folder), folder.cover is Cover.BARE, False
        if folder.path if is_bare else unlike and unlike[0] == folder.start:
            location = Location.of(folder.path)
            try:
                change = (self._imply if is_bare else self._consider)(folder.start, location)
            except OSError as error:
                self._refuse(folder.start, location, error)
                return True
            if not change:
                return False
            is_new = change.action is Action.MAKE_FOLDER
        if not (is_new or self._diff.is_tidy(folder)):
            if not is_bare:
                self._probe.open_up(folder.path)
            self._leftovers.look_in(folder)
        if not self._own.has_names_of(self._listing, folder):
            self._collisions.inspect(folder.path, self._listing.names_in(folder))
        for entry in unlike[1:] if unlike and unlike[0] == folder.start else unlike:
            location = Location(folder.path, self._destination.rename or self._listing.names[entry])
            try:
                self._consider(entry, location, is_free=is_new)
            except OSError as error:
                self._refuse(entry, location, error)
        return None

    def _consider(self, entry: int, location: Location, *, is_free: bool = False) -> Change | None:
        """Draft an entry. Return None if it is skipped, or waits for its source's other names."""
        if self._destination.rename:
            location = Location(b"", self._destination.rename)
        status = None if is_free else self._status(location)
        is_unfinished = bool(status and self._leftovers.is_unfinished(location, status))
        if self._skipper.is_skipped(entry, status, is_unfinished=is_unfinished):
            return None
        self._collisions.permit(location, status)
        if (first := self._listing.first_names.get(entry)) is not None:
            self._names[first].append(_Name(entry, location, status))
            return None
        change = self._complete(self._decider.decide(entry, location, status), status)
        if change.action is not Action.KEEP or self._lists_kept:
            self._draft.changes[entry] = change
        return change

    def _imply(self, entry: int, location: Location) -> Change | None:
        """Draft a folder that only leads to a source. It may be made, but replaces nothing."""
        status = self._status(location)
        if status and not S_ISDIR(status.st_mode):
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        if self._skipper.is_skipped(entry, status):
            return None
        change = Change(entry, location, Action.KEEP if status else Action.MAKE_FOLDER, NO_FLAGS)
        if not status:
            self._draft.changes[entry] = change
        return change

    def _status(self, location: Location) -> os.stat_result | None:
        """Return the status of what had the name before the run."""
        if self._destination.is_new and not location.name:
            return None
        return self._probe.walker.find(self._destination.root, location.path)

    def _complete(self, change: Change, status: os.stat_result | None) -> Change:
        """Add to a change what must go before it can have its name. Raise if that may not go."""
        if not status:
            return change
        if change.needs_backup and self._leftovers.has_backup(change, status):
            change = change._replace(needs_backup=False)
        mode = self._listing.modes[change.entry]
        if change.old_size and not S_ISREG(mode):
            old = OldEntry(change.location, change.old_mode, change.old_size, is_shown=False)
            return change._replace(obstacles=(old,))
        if S_ISDIR(change.old_mode) == S_ISDIR(mode):
            return change
        within = self._deletions.in_folder(change.location.path) if not S_ISDIR(mode) else ()
        return change._replace(obstacles=tuple(within))

    def _refuse(self, entry: int, location: Location, error: OSError | None) -> None:
        change = Change(entry, location, Action.FETCH, NO_FLAGS)
        self._draft.refused[change] = error and error.with_traceback(None)

    def _choose_leader(self, names: list[_Name]) -> None:
        inodes = [name.status and identity(name.status) for name in names]
        counts = Counter(inodes)
        try:
            changes = [
                self._decider.decide(*name, counts[inode])
                for name, inode in zip(names, inodes, strict=True)
            ]
            first = min(range(len(names)), key=lambda at: fitness_to_lead(changes[at]))
            leader = self._complete(changes[first], names[first].status)
        except OSError as error:
            for entry, location, _ in names:
                self._refuse(entry, location, error)
            return
        self._draft.changes[leader.entry] = leader
        for name, change, inode in zip(names, changes, inodes, strict=True):
            try:
                if name.entry != leader.entry:
                    alone = self._complete(change, name.status)
                    has_backup = name.status and self._leftovers.has_backup(change, name.status)
                    self._draft.followers.append(
                        Follower(alone, leader.entry, inode == inodes[first], bool(has_backup))
                    )
            except OSError as error:
                self._refuse(name.entry, name.location, error)
