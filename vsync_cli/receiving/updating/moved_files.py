"""Renamed files: one that is losing its name is taken over, so that a rename needs no space.

A file that is to be deleted is renamed. One that is to be replaced gets a second link, since its
old name must not be empty meanwhile. Both wait for the end of the run, as a basis is read by name.
"""

import errno
import os
from collections import Counter

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.extraneous import Extraneous
from vsync_cli.receiving.deciding.worklist import Worklist
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.rename_into_place import Placer
from vsync_cli.tree.digests import open_as, stamp_of
from vsync_cli.tree.listing import Location
from vsync_cli.tree.timestamps import SECOND

_STAYING = Act.KEEP, Act.ADJUST, Act.RENEW


class Moves:
    """Where the rules for deletion may yet change, files are moved only for want of space."""

    def __init__(
        self,
        context: Context,
        worklist: Worklist,
        extraneous: Extraneous,
        outcomes: Outcomes,
        missing: MissingFiles,
    ) -> None:
        doomed = extraneous.within_limit()
        self._context, self._outcomes, self._missing = context, outcomes, missing
        self._doomed = {entry.location: entry for entry in doomed if entry.size}
        self._names = Counter(entry.inode for entry in doomed if entry.inode)
        self._replaced: dict[Location, tuple[int, Step]] = {}  # with the size, and what replaces it
        for step in worklist.steps:
            if step in worklist.in_the_way:
                self._replaced.update(
                    (e.location, (e.size, step)) for e in worklist.in_the_way[step]
                )
            elif step.old_size and step.act not in _STAYING and not step.is_in_place:
                self._replaced[step.location] = step.old_size, step
        self._is_certain = not extraneous.rules_may_change
        self._taken: set[object] = set()  # places, and the inodes that have several
        self._offered: set[Location] = set()
        self._reserved: list[Step] = []

    def seek(self, *, thoroughly: bool = False) -> bool:
        """Looks among the doomed files for any that is yet to be fetched; says whether one was.

        `thoroughly` looks among those that are to be replaced too, which doubles their reading.
        """
        files = [(location, entry.size) for location, entry in self._doomed.items()]
        files += [(location, size) for location, (size, _) in self._replaced.items() if thoroughly]
        files = [(location, size) for location, size in files if self._is_free(location)]
        self._missing.learn(size for _, size in files)
        found = False
        for location, size in files:
            for step, duplicate, stamp in self._missing.duplicates(location, size):
                if (
                    step.state in (State.PENDING, State.WAITING)
                    and step.location != location
                    and not (step.is_in_place and step.old_mode)
                    and (
                        step.act is Act.FETCH
                        or (step.act is Act.COPY and not self._is_leaving(step))
                    )
                ):
                    step.copy_from(duplicate, stamp)
                    self._offered.add(location)
                    found = True
                    break
        return found

    def reserve(self, step: Step) -> bool:
        """Turns a copy into a move, if its basis can be had."""
        if not (step.basis and step.stamp and self._is_leaving(step)):
            return False
        location = step.basis.location
        if self._context.disposal.wants_old_files:
            return False
        if location in self._doomed and not self._is_certain:
            return False
        inode = location in self._doomed and self._doomed[location].inode
        if self._is_replaced(location) or location in self._taken or inode in self._taken:
            return False
        self._taken.update(filter(None, (location, inode)))
        self._reserved.append(step)
        step.act = Act.MOVE
        self._outcomes.hold(step, in_doubt=self._context.options.delay_updates)
        return True

    def prepare(self, placer: Placer) -> bool:
        """Hands the moves to the placer. False if some must be copied after all."""
        reserved, self._reserved, is_all = self._reserved, [], True
        for step in reserved:
            try:
                placer.offer(step, self._take(step))
            except OSError:
                step.act, step.state, step.stamp, is_all = Act.COPY, State.PENDING, 0, False
        return is_all

    def hurry(self, placer: Placer) -> bool:
        """Makes every move that can be made now. Says whether that leaves new steps to take."""
        has_found = self.seek(thoroughly=True) or not self._is_certain
        self._is_certain = True
        is_all = self.prepare(placer)
        placer.place_moves()
        return has_found or not is_all

    def _is_leaving(self, step: Step) -> bool:
        basis = step.basis
        if not basis or basis.root is not self._context.root or basis.location == step.location:
            return False
        return basis.location in self._doomed or basis.location in self._replaced

    def _is_free(self, location: Location) -> bool:
        return not (
            location in self._taken or location in self._offered or self._is_replaced(location)
        )

    def _is_replaced(self, location: Location) -> bool:
        return location in self._replaced and self._replaced[location][1].state is State.DONE

    def _take(self, step: Step) -> Location:
        """The name from which the file can be renamed into place, with all that it should have."""
        context, basis = self._context, step.basis
        assert basis
        doomed, replaced = self._doomed.get(basis.location), self._replaced.get(basis.location)
        if replaced and not self._may_share(step, replaced[1]):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        descriptor, status = open_as(context.walker, basis)
        try:
            names = self._names[doomed.inode] if doomed and doomed.inode else 1
            folder = os.fstat(context.walker.folder(basis.root, step.location.folder))
            is_ours = status.st_nlink <= names and status.st_dev == folder.st_dev
            if not is_ours or stamp_of(status) != step.stamp:
                raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
            temp = basis.location
            if replaced:
                temp = context.changes.make_hard_link(step.location, basis.root, basis.location)
            try:
                context.renew(step, descriptor, status)
            except OSError:
                if replaced:
                    context.changes.discard(temp)
                raise
            return temp
        finally:
            os.close(descriptor)

    def _may_share(self, step: Step, replacer: Step) -> bool:
        """The old name shows the new attributes until it is replaced, and must not pass for new."""
        sizes, times = self._context.listing.sizes, self._context.listing.times
        is_alike = sizes[step.index] == sizes[replacer.index]
        if is_alike and abs(times[step.index] - times[replacer.index]) < 2 * SECOND:
            return False
        return replacer.state is not State.FAILED
