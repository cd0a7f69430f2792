"""Carries out the steps that need nothing from the sender: folders, links, copies, attributes."""

import errno
import os
import time
from collections.abc import Callable
from itertools import takewhile
from stat import S_IFMT, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.worklist import Worklist
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.receiving.updating.free_space import FreeSpace
from vsync_cli.receiving.updating.moved_files import Moves
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.receiving.updating.temp_writing import TempFile, TempFiles
from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.digests import NO_DIGEST, open_as, stamp_of
from vsync_cli.tree.file_sequence import read_data
from vsync_cli.tree.listing import Cover, Location


class LocalSteps:
    def __init__(
        self,
        context: Context,
        worklist: Worklist,
        outcomes: Outcomes,
        temp_files: TempFiles,
        placer: Placer,
        space: FreeSpace,
    ) -> None:
        self._context, self._worklist, self._changes = context, worklist, context.changes
        self._options, self._journal = context.options, context.journal
        self._listing, self._wanted = context.listing, context.wanted
        self._outcomes = outcomes
        self._temp_files = temp_files
        self._placer = placer
        self._space = space
        self._renewed_in: set[bytes] = set()  # folders whose time a rewrite would have moved

    def make_folders(self) -> None:
        """What a folder holds shares its fate, if it fails or must wait."""
        outcomes, unmade = self._outcomes, dict[bytes, Step]()
        for step in self._worklist.steps:
            if step.state is State.PENDING and step.location.name:
                if parent := unmade.get(step.location.folder):
                    outcomes.follow(step, parent)
                elif step.act is Act.FOLDER:
                    self._attempt(step, self._make_folder)
            if step.act is Act.FOLDER and step.state in (State.FAILED, State.WAITING):
                unmade[step.path] = step

    def do_local_steps(self, moves: Moves) -> None:
        outcomes, link = self._outcomes, self._context.session.wire.link
        for step in outcomes.pending(Act.SHARE):
            self._attempt(step, self._share)
        for step in outcomes.pending(Act.RENEW):
            self._renew(step)
        copies = [step for step in outcomes.pending(Act.COPY) if not moves.reserve(step)]
        for batch in self._space.batches(copies):
            for step in batch:
                self._copy(step)
                link.glance()
            self._placer.place_ready()
        for step in outcomes.pending(Act.KEEP, Act.ADJUST, Act.FOLDER, Act.MAKE):
            self._attempt(step, self._make if step.act is Act.MAKE else self._adjust)
        for step in outcomes.pending(Act.FETCH):
            if not (
                self._listing.sizes[step.index] or step.is_in_place
            ):  # there is nothing to ask for
                self._attempt(step, self._make_empty)

    def join_links(self) -> None:
        for step in self._outcomes.pending(Act.JOIN):
            if step.leader and step.leader.state is not State.FAILED:
                self._attempt(step, self._join)
            else:
                self._outcomes.excuse(step)

    def finish_folders(self) -> None:
        """From the inside out, and last: any change in a folder moves its time."""
        changes, listing = self._changes, self._listing
        due = {
            path: Attributes(time=self._wanted.time(folder.start))
            for path in changes.touched | self._renewed_in
            if (folder := listing.folders.get(path)) and folder.cover is not Cover.BARE
        }
        for step in self._worklist.steps:
            is_folder = step.state is State.DONE and S_ISDIR(listing.modes[step.index])
            if is_folder and (step.code or listing.folders[step.path].cover is not Cover.BARE):
                is_new = step.act is Act.FOLDER
                due[step.path] = self._wanted.attributes(step.index) if is_new else self._due(step)
        unplaced = tuple(path + b"/" for path in changes.root.detours)
        for path in sorted({*due, *changes.touched, *changes.unlocked}, reverse=True):
            if not (path + b"/").startswith(unplaced):
                self._finish_folder(path, due.get(path) or Attributes())
            changes.unlocked.pop(path, None)

    def _finish_folder(self, path: bytes, due: Attributes) -> None:
        changes = self._changes
        if due.mode is None:
            due = due._replace(mode=changes.unlocked.get(path))
        try:
            try:
                if self._options.fsync and path in changes.touched:
                    changes.sync_folder(path)
            finally:
                changes.set_attributes(Location.of(path), due)
        except OSError as error:
            self._journal.failed(f"cannot finish {changes.root.show(path)}", error)

    def accept(self, step: Step, temp_file: TempFile, *, hold: bool = False) -> None:
        """Takes contents that are right. With `hold`, what it replaces is still read."""
        if temp_file.error:
            self._outcomes.stumble(step, temp_file.error)
        elif temp_file.location:
            if temp_file.refusal:
                self._warn_of_attributes(step, temp_file.refusal)
            self._placer.offer(step, temp_file.location, hold=hold)

    def _warn_of_attributes(self, step: Step, error: OSError) -> None:
        self._outcomes.blemished.add(step)
        shown = self._changes.root.show(step.path)
        self._journal.failed(f"cannot set the attributes of {shown}", error)

    def _attempt(self, step: Step, act: Callable[[Step], None]) -> None:
        try:
            if self._space.has_room_for(step):
                act(step)
        except OSError as error:
            self._outcomes.stumble(step, error)

    def _make_folder(self, step: Step) -> None:
        """One that takes the name of a file is filled under another, and switched at the end."""
        mode = self._listing.modes[step.index] & 0o777
        if step.old_size or (step.old_mode and self._options.delay_updates):
            self._placer.offer(step, self._changes.stage_folder(step.location, mode))
            return
        if step.old_mode:
            self._context.disposal.remove(step.location)
        else:
            self._context.collisions.permit_new(step.location)
        self._changes.make_folder(step.location, mode)
        self._outcomes.succeed(step)

    def _make(self, step: Step) -> None:
        listing, changes, wanted = self._listing, self._changes, self._wanted
        if S_ISLNK(mode := listing.modes[step.index]):
            temp = changes.make_symlink(step.location, listing.targets[step.index])
        else:
            mode = S_IFMT(mode) | wanted.creation_mode(step.index, step.old_mode)
            temp = changes.make_node(step.location, mode, listing.sizes[step.index])
        try:
            changes.set_attributes(temp, wanted.fresh_attributes(step.index, step.old_mode))
        except OSError as error:
            self._warn_of_attributes(step, error)
        self._placer.offer(step, temp)

    def _make_empty(self, step: Step) -> None:
        temp_file = self._temp_files.begin(step)
        temp_file.finish()
        self.accept(step, temp_file)

    def _adjust(self, step: Step) -> None:
        """Folders wait for `finish_folders`."""
        if step.act is Act.ADJUST and not S_ISDIR(self._listing.modes[step.index]):
            self._changes.set_attributes(step.location, self._due(step))
        self._outcomes.succeed(step)

    def _due(self, step: Step) -> Attributes:
        """Those that its code names, and the time of a folder in which something has changed.

        A new owner needs the rest too, as chown clears setuid and capabilities.
        """
        code, when = step.code, None
        is_moved = step.path in self._changes.touched or step.path in self._renewed_in
        if code[4] == "t" or (is_moved and S_ISDIR(self._listing.modes[step.index])):
            when = self._wanted.time(step.index)
        elif code[4] == "T":
            when = time.time_ns()
        attributes = self._wanted.attributes(step.index, step.old_mode)
        if code[5:8] + code[9:] == ".....":
            return Attributes(None, when, atime=attributes.atime)
        if code[6:8] == "..":
            return attributes._replace(time=when, user=-1, group=-1)
        return attributes._replace(time=when)

    def _renew(self, step: Step) -> None:
        """A file that cannot be, such as a colleague's or one to be backed up, is copied."""
        if self._context.disposal.wants_old_files:
            step.act = Act.COPY
            return
        try:
            descriptor, status = self._context.walker.open_file(self._changes.root, step.path)
            try:
                if stamp_of(status) != step.stamp:
                    raise OSError(errno.EAGAIN, "It changed during the run")
                self._context.renew(step, descriptor, status)
            finally:
                os.close(descriptor)
        except OSError:
            step.act = Act.COPY
        else:
            if self._options.modify_window > 0:  # else that time is right already, or is due
                self._renewed_in.add(step.location.folder)
            self._outcomes.succeed(step)

    def _share(self, step: Step) -> None:
        """Where a link cannot be made, as across file systems, a copy is."""
        assert step.basis
        try:
            temp = self._changes.make_hard_link(step.location, step.basis.root, step.basis.location)
        except OSError:
            step.act = Act.COPY if S_ISREG(self._listing.modes[step.index]) else Act.MAKE
        else:
            self._placer.offer(step, temp)

    def _join(self, step: Step) -> None:
        assert step.leader
        temp = self._changes.make_hard_link(step.location, self._changes.root, step.leader.location)
        self._placer.offer(step, temp)

    def _copy(self, step: Step) -> None:
        """A basis that cannot be read, or lacks its digest, leaves the file to be fetched."""
        assert step.basis
        size, holes = self._listing.sizes[step.index], self._listing.holes.get(step.index, ())
        basis, temp_file = step.basis._replace(size=size, holes=holes), self._temp_files.begin(step)
        try:
            descriptor, _ = open_as(self._context.walker, basis)
            try:
                for data in takewhile(
                    lambda _: not temp_file.error, read_data(descriptor, size, holes)
                ):
                    temp_file.write(data)
            finally:
                os.close(descriptor)
            if step.digest not in (None, NO_DIGEST, temp_file.finish()) and not temp_file.error:
                raise OSError(errno.EAGAIN, "It changed during the run")
        except OSError as error:
            temp_file.abandon(error)
            step.act = Act.FETCH
        else:
            self.accept(step, temp_file, hold=True)
