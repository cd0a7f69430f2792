"""Makes the changes that need no more from the sender: links, copies, modes and held files."""

import errno
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from stat import S_IFMT, S_ISDIR, S_ISLNK

from vsync_cli.receiving.changes import Action, Change, OldEntry, Setback
from vsync_cli.receiving.commit.deletion import Deleter, warn_of_keeping
from vsync_cli.receiving.commit.folders import Folders
from vsync_cli.receiving.commit.guard import Guard, Staged, losses
from vsync_cli.receiving.commit.held_files import Verified
from vsync_cli.receiving.commit.moves import Moves
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.commit.space import Space
from vsync_cli.receiving.commit.temp_files import Finished, TempFile, TempFiles
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.digests import digest_of, open_as, stamp_of
from vsync_cli.tree.read.file_sequence import read_data
from vsync_cli.tree.unfinished import write_note
from vsync_cli.tree.write.batches import Batches

_EMPTY = digest_of(b"")


class LocalChanges:
    def __init__(
        self,
        wanted: Wanted,
        batches: Batches,
        guard: Guard,
        temps: TempFiles,
        placer: Placer,
        space: Space,
        outcomes: Outcomes,
    ) -> None:
        self._batches, disk = batches, batches.disk
        self.moves = Moves(disk, guard, temps, placer, outcomes)
        self.folders = Folders(wanted, batches, guard, placer, space, outcomes)
        self._wanted, self._listing, self._options = wanted, wanted.listing, wanted.options
        self._disk, self._guard, self._temps = disk, guard, temps
        self._placer, self._space, self._outcomes = placer, space, outcomes
        self._followers: list[Change] = []
        self._omitted: list[Change] = []  # those whose names are in use at the destination
        self._unwritten: Callable[[], list[Verified]] = list  # finishes the batch that has begun
        self._written: list[Staged] = []  # of that batch, and yet to be offered

    def apply(self, changes: Sequence[Change]) -> None:
        """Make the folders, and then the other changes, kind by kind."""
        due: dict[Action, list[Change]] = defaultdict(list)
        self.folders.make([change for change in changes if change.action is Action.MAKE_FOLDER])
        others = [change for change in changes if change.action is not Action.MAKE_FOLDER]
        for change in self._outcomes.in_made_folders(others):
            due[change.action].append(change)
        self._followers += due[Action.LINK_LEADER] + due[Action.FOLLOW_LEADER]
        self._guard.reserve_bases(due[Action.COPY])
        for change in due[Action.MOVE]:
            self.moves.hold(change, is_assured=not self._options.delay_updates)
        due[Action.RENEW] = self._retime(due[Action.RENEW])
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
        fitting = filter(self._space.has_room_for, changes)
        self.begin_writing([Verified(change, b"", _EMPTY) for change in fitting])
        self.finish_writing()

    def begin_writing(self, files: Sequence[Verified]) -> None:
        """Write small files whose contents are right. Those that may go in place at once do so.

        Before anything else in commit, `finish_writing` must follow.
        """

        def note(file: Verified, temp: Location | None) -> None:
            if temp:
                self._written.append(Staged(file.change, temp))
            else:
                self._placer.note_placed(file.change)

        for change, _, digest in files:
            self._guard.learn(change.entry, digest)
        self._unwritten = self._temps.write_all(files, self._placer.is_free, note)

    def finish_writing(self) -> None:
        unwritten, self._unwritten = self._unwritten, list
        for change, data, digest in unwritten():
            try:
                finished = self._temps.write(change, data)
            except OSError as error:
                self._outcomes.fail_or_wait(change, error)
            else:
                self._note_finished(change, finished, digest)
                self._written.append(Staged(change, finished.temp))
        written, self._written = self._written, []
        for staged in written:
            self._placer.offer(*staged)

    def accept(self, change: Change, temp_file: TempFile, digest: bytes) -> None:
        """Take a finished temporary file whose contents are right."""
        if temp_file.error:
            self._outcomes.fail_or_wait(change, temp_file.error)
        elif temp_file.finished:
            self._note_finished(change, temp_file.finished, digest)
            self._placer.offer(change, temp_file.finished.temp)

    def _note_finished(self, change: Change, finished: Finished, digest: bytes) -> None:
        self._guard.learn(change.entry, digest)
        if finished.is_durable:
            self._outcomes.written[change.entry] = digest
        if finished.refusal:
            self._outcomes.lack_attributes(change, finished.refusal)
            self._note_if_unfinished(change, finished.temp)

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
        if not S_ISDIR(change.old_mode):  # folders wait for `Folders.finish`
            self._disk.set_attributes(
                change.location, self._wanted.differing(change.entry, change.old_mode, change.flags)
            )
        self._placer.note_placed(change)

    def _retime(self, changes: list[Change]) -> list[Change]:
        """Renew together the files that need only their time. Return the others."""

        def describe(change: Change) -> tuple[Location, int, Attributes]:
            attributes = self._wanted.fresh_attributes(change.entry, change.old_mode)
            return change.location, change.stamp, attributes

        return self._batches.retime(changes, describe, self._note_renewed)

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
            self._note_renewed(change)

    def _note_renewed(self, change: Change) -> None:
        if self._options.modify_window > 0:  # without a window, the folder's time needs no fix
            self.folders.renewed_in.add(change.location.folder)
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
        basis, temp_file = change.basis._replace(size=size, holes=holes), self._temps.open(change)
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
