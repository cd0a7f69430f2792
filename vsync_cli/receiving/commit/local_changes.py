"""Makes the changes that need nothing from the sender: folders, links, copies and attributes."""

import errno
import os
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from stat import S_IFMT, S_ISDIR, S_ISLNK

from vsync_cli.item_flags import Flag
from vsync_cli.receiving.changes import Action, Change, OldEntry, Setback
from vsync_cli.receiving.commit.deletion import Deleter, warn_of_keeping
from vsync_cli.receiving.commit.guard import Guard, losses
from vsync_cli.receiving.commit.moves import Moves
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.commit.space import Space
from vsync_cli.receiving.commit.temp_files import TempFile, TempFiles
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Cover, Location
from vsync_cli.tree.read.digests import open_as, stamp_of
from vsync_cli.tree.read.file_sequence import read_data
from vsync_cli.tree.unfinished import write_note
from vsync_cli.tree.write.disk import Disk

_OWNERS = Flag.OWNER | Flag.GROUP
_BEYOND_TIMES = _OWNERS | Flag.MODE | Flag.ACL | Flag.XATTRS


class LocalChanges:
    def __init__(
        self,
        wanted: Wanted,
        disk: Disk,
        guard: Guard,
        temps: TempFiles,
        placer: Placer,
        space: Space,
        outcomes: Outcomes,
    ) -> None:
        self.moves = Moves(disk, guard, temps, placer, outcomes)
        self._wanted, self._listing, self._options = wanted, wanted.listing, wanted.options
        self._disk, self._guard, self._temps = disk, guard, temps
        self._placer, self._space, self._outcomes = placer, space, outcomes
        self._followers: list[Change] = []
        self._omitted: list[Change] = []  # those whose names are in use at the destination
        self._renewed_in: set[bytes] = set()  # folders whose time a rewrite would have moved

    def apply(self, changes: Sequence[Change]) -> None:
        """Make changes that are in the listing's order, so a folder comes before its contents."""
        due: dict[Action, list[Change]] = defaultdict(list)
        for change in filter(self._outcomes.has_folder, changes):
            if change.action is Action.MAKE_FOLDER:
                self._attempt(change, self._make_folder)
            else:
                due[change.action].append(change)
        self._followers += due[Action.LINK_LEADER] + due[Action.FOLLOW_LEADER]
        self._guard.reserve_bases(due[Action.COPY])
        for change in due[Action.MOVE]:
            self.moves.hold(change, is_assured=not self._options.delay_updates)
        for action, act in {
            Action.LINK_BASIS: self._link_basis,
            Action.RENEW: self._renew,
            Action.OMIT: self._omit,
            Action.KEEP: self._placer.note_placed,
            Action.ADJUST: self._adjust,
            Action.MAKE_SPECIAL: self._make_special,
        }.items():
            for change in due[action]:
                self._attempt(change, act)
        for batch in self._space.batches(due[Action.COPY]):
            for change in batch:
                self._copy(change)
            self._guard.release_bases(batch)
            self._placer.untangle()
        self._placer.place_what_may_go()

    def make_empty(self, changes: Sequence[Change]) -> None:
        def make(change: Change) -> None:
            temp_file = self._temps.begin(change)
            self.accept(change, temp_file, temp_file.finish())

        for change in changes:
            self._attempt(change, make)

    def accept(self, change: Change, temp_file: TempFile, digest: bytes) -> None:
        """Take a finished temporary file whose contents are right."""
        if temp_file.error:
            self._outcomes.fail_or_wait(change, temp_file.error)
        elif temp_file.location:
            self._guard.learn(change.entry, digest)
            if temp_file.is_durable:
                self._outcomes.written[change.entry] = digest
            self._offer(change, temp_file.location, temp_file.refusal)

    def link_followers(self) -> None:
        """Make the hard links that give each leader's file its other names."""
        followers, self._followers = self._followers, []
        for change in followers:
            if change.leader in self._outcomes.failures:
                self._outcomes.fail(change, is_excused=True)
            elif change.action is Action.FOLLOW_LEADER:
                self._note_if_unfinished(change, change.location)
                self._outcomes.succeed(change)
            else:
                self._attempt(change, self._link_leader)

    def sizes_to_replace(self) -> list[int]:
        return [change.old_size for change in self._followers + self._omitted]

    def remove_omitted(self, deleter: Deleter) -> None:
        """Remove old entries whose names --compare-dest leaves out, unless they may be needed."""
        for change in self._omitted:
            if self._outcomes.has_failed or any(map(self._guard.is_needed, losses(change))):
                warn_of_keeping(self._outcomes, self._disk.root.show(change.location.path))
                self._outcomes.fail(change, is_excused=True)
                continue
            try:
                deleter.delete(change.obstacles or ())
                if S_ISDIR(change.old_mode):
                    self._guard.remove(OldEntry(change.location, change.old_mode))
                else:
                    self._guard.withdraw(change)
            except OSError as error:
                self._outcomes.fail(change, error, "remove")
            else:
                self._outcomes.succeed(change)

    def finish_folders(self) -> None:
        """Set the folders' attributes, inside out, since any change in a folder moves its time."""
        disk, listing = self._disk, self._listing
        due = {
            path: Attributes(time=self._wanted.time(folder.start))
            for path in disk.touched | self._renewed_in
            if (folder := listing.folders.get(path)) and folder.cover is not Cover.BARE
        }
        for change in (each for each in self._outcomes.done if S_ISDIR(listing.modes[each.entry])):
            path, is_new = change.location.path, change.action is Action.MAKE_FOLDER
            if change.flags or listing.folders[path].cover is not Cover.BARE:
                due[path] = self._wanted.attributes(change.entry) if is_new else self._due(change)
        unplaced = tuple(path + b"/" for path in disk.root.detours)
        for path in sorted({*due, *disk.touched, *disk.unlocked}, reverse=True):
            if not (path + b"/").startswith(unplaced):
                self._finish_folder(path, due.get(path) or Attributes())
            disk.unlocked.pop(path, None)

    def _finish_folder(self, path: bytes, due: Attributes) -> None:
        disk = self._disk
        if due.mode is None:
            due = due._replace(mode=disk.unlocked.get(path))
        try:
            try:
                if self._options.fsync and path in disk.touched:
                    disk.sync_folder(path)
            finally:
                disk.set_attributes(Location.of(path), due)
        except OSError as error:
            self._outcomes.notes.failed(f"cannot finish {disk.root.show(path)}", error)

    def _attempt(self, change: Change, act: Callable[[Change], None]) -> None:
        try:
            if self._space.has_room_for(change):
                act(change)
        except OSError as error:
            self._outcomes.fail_or_wait(change, error)

    def _offer(self, change: Change, temp: Location, refusal: OSError | None) -> None:
        if refusal:
            self._outcomes.lack_attributes(change, refusal)
        self._note_if_unfinished(change, temp)
        self._placer.offer(change, temp)

    def _note_if_unfinished(self, change: Change, written: Location) -> None:
        """If an entry or its leader lacks an attribute, leave a note for the next run."""
        unadjusted = self._outcomes.unadjusted
        if change.leader in unadjusted:
            unadjusted.add(change.entry)
        if change.entry in unadjusted and self._options.minds_unfinished_files:
            with suppress(OSError):
                status = self._disk.walker.status(self._disk.root, written.path)
                write_note(self._disk, change.location, status, self._listing.times[change.entry])

    def _make_folder(self, change: Change) -> None:
        """Make a folder. One that replaces a file has a temporary name until the end."""
        mode, location = self._listing.modes[change.entry] & 0o777, change.location
        if change.old_size or (change.old_mode and self._options.delay_updates):
            self._placer.offer(change, self._disk.stage_folder(location, mode))
            return
        if change.old_mode:
            self._guard.remove(OldEntry(location, change.old_mode))
        else:
            self._placer.refuse_collision(location)
        if location.name:  # the root was made before the plan
            self._disk.make_folder(location, mode)
        self._placer.note_placed(change)

    def _make_special(self, change: Change) -> None:
        listing, disk, wanted, entry = self._listing, self._disk, self._wanted, change.entry
        if S_ISLNK(mode := listing.modes[entry]):
            temp = disk.make_symlink(change.location, listing.targets[entry])
        else:
            mode = S_IFMT(mode) | wanted.creation_mode(entry, change.old_mode)
            temp = disk.make_node(change.location, mode, listing.sizes[entry])
        try:
            disk.set_attributes(temp, wanted.fresh_attributes(entry, change.old_mode))
        except OSError as refusal:
            self._offer(change, temp, refusal)
        else:
            self._offer(change, temp, None)

    def _adjust(self, change: Change) -> None:
        if not S_ISDIR(change.old_mode):  # folders wait for `finish_folders`
            self._disk.set_attributes(change.location, self._due(change))
        self._placer.note_placed(change)

    def _due(self, change: Change) -> Attributes:
        """Return the attributes that differ, and the time of a folder in which something changed.

        A new owner needs the rest too, as chown clears setuid and capabilities.
        """
        flags, path, when = change.flags, change.location.path, None
        is_moved = path in self._disk.touched or path in self._renewed_in
        if Flag.TIME in flags or (is_moved and S_ISDIR(change.old_mode)):
            when = self._wanted.time(change.entry)
        elif Flag.TIME_NOW in flags:
            when = time.time_ns()
        attributes = self._wanted.attributes(change.entry, change.old_mode)
        if not flags & _BEYOND_TIMES:
            return Attributes(None, when, atime=attributes.atime)
        if not flags & _OWNERS:
            return attributes._replace(time=when, user=-1, group=-1)
        return attributes._replace(time=when)

    def _renew(self, change: Change) -> None:
        """Renew a file. If that fails, as for another user's file, hand it back to be copied."""
        try:
            descriptor, status = self._disk.walker.open_file(self._disk.root, change.location.path)
            try:
                if stamp_of(status) != change.stamp:
                    raise OSError(errno.EAGAIN, "It changed during the run")
                self._temps.renew(change, descriptor, status)
            finally:
                os.close(descriptor)
        except OSError:
            self._outcomes.hand_back(change, Setback.REFUSED)
        else:
            if self._options.modify_window > 0:  # without a window, the folder's time needs no fix
                self._renewed_in.add(change.location.folder)
            self._placer.note_placed(change)

    def _omit(self, change: Change) -> None:
        if change.old_mode:
            self._omitted.append(change)
            self._outcomes.listener.assured(change)
        else:
            self._outcomes.succeed(change)

    def _link_basis(self, change: Change) -> None:
        """Link to a snapshot's file. If that fails, as across disks, hand the change back."""
        assert change.basis
        try:
            temp = self._disk.make_hard_link(change.location, *change.basis[:2])
        except OSError:
            self._outcomes.hand_back(change, Setback.REFUSED)
        else:
            self._placer.offer(change, temp)

    def _link_leader(self, change: Change) -> None:
        assert change.leader
        leader = self._listing.location(change.leader)
        temp = self._disk.make_hard_link(change.location, self._disk.root, leader)
        self._offer(change, temp, None)

    def _copy(self, change: Change) -> None:
        """Copy a basis. If it is unreadable or has the wrong digest, hand the change back."""
        assert change.basis
        size, holes = self._listing.sizes[change.entry], self._wanted.holes(change.entry)
        basis, temp_file = change.basis._replace(size=size, holes=holes), self._temps.begin(change)
        try:
            descriptor, _ = open_as(self._disk.walker, basis)
            try:
                chunks = read_data(descriptor, size, holes)
                for data in takewhile(lambda _: not temp_file.error, chunks):
                    temp_file.write(data)
            finally:
                os.close(descriptor)
            digest = temp_file.finish()
            if change.digest not in (None, digest) and not temp_file.error:
                raise OSError(errno.EAGAIN, "It changed during the run")
        except OSError as error:
            temp_file.abandon(error)
            self._outcomes.hand_back(change, Setback.REFUSED)
        else:
            self.accept(change, temp_file, digest)
