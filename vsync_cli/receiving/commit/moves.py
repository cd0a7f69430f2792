"""Renames: an old file that is losing its name is taken over, so a rename needs no space.

A file that is to be deleted is renamed. One that is to be replaced gets a second link, since its
old name must not be empty meanwhile, and it gets its new attributes only when that name has gone.
Moves wait until all else has been tried, because a basis is read by its name.
"""

import errno
import os

from vsync_cli.receiving.changes import Change, Setback
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.commit.temp_files import TempFiles
from vsync_cli.tree.read.digests import open_as, stamp_of
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.write.disk import Disk


class Moves:
    def __init__(
        self, disk: Disk, guard: Guard, temps: TempFiles, placer: Placer, outcomes: Outcomes
    ) -> None:
        self._disk, self._guard, self._temps = disk, guard, temps
        self._placer, self._outcomes = placer, outcomes
        self._held: list[Change] = []

    def hold(self, change: Change, *, is_assured: bool) -> None:
        assert change.basis
        self._held.append(change)
        self._guard.open([change.basis.location])
        if is_assured:
            self._outcomes.listener.assured(change)

    def carry_out(self) -> None:
        held, self._held = self._held, []
        for change in held:
            try:
                self._offer(change)
            except OSError:
                self._outcomes.hand_back(change, Setback.REFUSED)
        self._guard.close(change.basis.location for change in held if change.basis)
        self._placer.untangle()
        self.renew(is_last_chance=False)

    def renew(self, *, is_last_chance: bool) -> None:
        """Give linked files their attributes. One that still has its old name must be copied."""
        placed, self._placer.unrenewed = self._placer.unrenewed, []
        for change in placed:
            try:
                if self._renew_if_alone(change):
                    self._outcomes.succeed(change)
                elif is_last_chance:
                    raise OSError(errno.EMLINK, os.strerror(errno.EMLINK))
                else:
                    self._placer.unrenewed.append(change)
            except OSError:
                assert change.basis
                itself = change.basis._replace(location=change.location)
                copy = change._replace(basis=itself, old_size=0, obstacles=None)
                self._outcomes.hand_back(copy, Setback.REFUSED)

    def _offer(self, change: Change) -> None:
        disk, basis = self._disk, change.basis
        assert basis
        descriptor, status = open_as(disk.walker, basis)
        try:
            folder = os.fstat(disk.walker.folder(disk.root, change.location.folder))
            if stamp_of(status) != change.stamp or status.st_dev != folder.st_dev:
                raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
            if change.is_basis_deleted:
                self._temps.renew(change, descriptor, status)
        finally:
            os.close(descriptor)
        if change.is_basis_deleted and not self._placer.is_in_staged_folder(change.location):
            self._placer.offer(change, basis.location)
        else:
            link = disk.make_hard_link(change.location, disk.root, basis.location)
            self._placer.offer(change, link, is_linked=not change.is_basis_deleted)

    def _renew_if_alone(self, change: Change) -> bool:
        assert change.basis
        file = File(self._disk.root, change.location, change.basis.size)
        descriptor, status = open_as(self._disk.walker, file)
        try:
            if status.st_nlink == 1:
                self._temps.renew(change, descriptor, status)
        finally:
            os.close(descriptor)
        return status.st_nlink == 1
