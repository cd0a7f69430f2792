"""Carries out a plan's steps at the destination, but for fetching contents.

A step that fails is named, and the others go on. Items are shown in the listing's order, as
their steps succeed. What stands in an entry's way is removed only once the entry is ready.
"""

import errno
import os
import time
from collections.abc import Callable, Container
from stat import S_IMODE, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.transfer.digests import open_as
from vsync_cli.transfer.receiving.drafts import Draft, Drafts
from vsync_cli.transfer.receiving.plan import Plan
from vsync_cli.transfer.receiving.prune import Pruner
from vsync_cli.transfer.receiving.site import Site
from vsync_cli.transfer.receiving.steps import Act, Step
from vsync_cli.transfer.report import DISK_FULL, PARTIAL
from vsync_cli.tree.changes import Attributes
from vsync_cli.tree.content import read_data
from vsync_cli.tree.listing import Cover, split

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Installer:
    def __init__(self, site: Site, plan: Plan, pruner: Pruner) -> None:
        self._options, self._journal = site.session.options, site.session.journal
        self._listing, self._keeping = site.listing, site.keeping
        self._link = site.session.wire.link
        self._plan, self._pruner, self.changes = plan, pruner, site.changes
        self.drafts = Drafts(site.changes, self._options, plan.leftovers)
        self._unshown = [step for step in reversed(plan.steps) if step.act is not Act.JOIN]
        self._held: list[tuple[Step, bytes]] = []  # parts that are right, and wait to be placed

    def steps(self, *acts: Act) -> list[Step]:
        return [step for step in self._plan.steps if step.act in acts and step.succeeded is None]

    def pretend(self) -> None:
        """Shows what a run would do."""
        for step in self._plan.steps:
            self._pruner.delete(self._plan.in_the_way.get(step, []))
            self._conclude(step, True)

    def make_folders(self) -> None:
        lost: set[bytes] = set()
        for step in self._plan.steps:
            if step.path and split(step.path)[0] in lost:
                self._conclude(step, False)
            elif step.act is Act.FOLDER and step.path:
                self._attempt(step, self._make_folder)
            if step.succeeded is False:
                lost.add(step.path)

    def do_local_steps(self, doomed: Container[bytes]) -> None:
        """Copies replace nothing until all are made, as two files may swap names.

        `doomed` are the paths that the run is going to delete.
        """
        for step in self.steps(Act.SHARE):
            self._share(step)
        for step in self.steps(Act.COPY):
            if not self._inherit(step, doomed):
                self._copy(step)
            self._link.glance()
        self.place_held()
        for step in self.steps(Act.KEEP, Act.ADJUST, Act.FOLDER, Act.MAKE):
            self._attempt(step, self._make if step.act is Act.MAKE else self._adjust)
        for step in self.steps(Act.FETCH):
            if not self._listing.sizes[step.index]:  # there is nothing to ask for
                draft = self.begin(step)
                self.finish(step, draft)
                self.accept(step, draft)

    def join_links(self) -> None:
        for step in self.steps(Act.JOIN):
            if step.leader and step.leader.succeeded is not False:
                self._attempt(step, self._join)
            else:
                self._conclude(step, False)

    def finish_folders(self) -> None:
        """From the inside out, and last: any change in a folder moves its time."""
        touched, listing = self.changes.touched, self._listing
        due = {
            path: Attributes(time=self._keeping.time(folder.start))
            for path in touched
            if (folder := listing.folders.get(path)) and folder.cover is not Cover.BARE
        }
        for step in self._plan.steps:
            if step.succeeded and S_ISDIR(listing.modes[step.index]):
                is_new = step.act is Act.FOLDER
                due[step.path] = self._keeping.attributes(step.index) if is_new else self._due(step)
        for path in sorted(due.keys() | touched, reverse=True):
            try:
                if self._options.fsync and path in touched:
                    self.changes.sync_folder(path)
                self.changes.set_attributes(path, due.get(path) or Attributes())
            except OSError as error:
                self._journal.failed(f"cannot finish {self.changes.root.show(path)}", error)

    def begin(self, step: Step) -> Draft:
        listing = self._listing
        holes = listing.holes.get(step.index, ())
        return self.drafts.begin(step.path, listing.sizes[step.index], holes)

    def finish(self, step: Step, draft: Draft) -> bytes:
        return draft.finish(self._keeping.fresh_attributes(step.index, step.old_mode))

    def accept(self, step: Step, draft: Draft, *, hold: bool = False) -> None:
        """Places a draft whose contents are right. With `hold`, what it replaces is still read."""
        if draft.refusal:
            self._warn_of_attributes(step.path, draft.refusal)
        if draft.part:
            self._accept(step, draft.part, hold)
        else:
            self.fail(step, draft.error)

    def _accept(self, step: Step, part: bytes, hold: bool) -> None:
        if self._options.delay_updates or (hold and step.old_mode is not None):
            self._held.append((step, part))
            self._conclude(step, True)
        else:
            self._attempt(step, lambda _: self._place(step, part))

    def place_held(self, *, last: bool = False) -> None:
        if last or not self._options.delay_updates:
            self._held.reverse()
            while self._held:
                step, part = self._held.pop()
                try:
                    self._place(step, part)
                except OSError as error:
                    self.fail(step, error)

    def fail(self, step: Step, error: OSError | None = None) -> None:
        if error:
            code = DISK_FULL if error.errno in _NO_ROOM else PARTIAL
            self._journal.failed(f"cannot write {self.changes.root.show(step.path)}", error, code)
        self._conclude(step, False)

    def _warn_of_attributes(self, path: bytes, error: OSError) -> None:
        self._journal.failed(f"cannot set the attributes of {self.changes.root.show(path)}", error)

    def _attempt(self, step: Step, act: Callable[[Step], None]) -> None:
        try:
            act(step)
        except OSError as error:
            self.fail(step, error)
        else:
            self._conclude(step, True)

    def _conclude(self, step: Step, succeeded: bool) -> None:
        step.succeeded = succeeded
        if step.leader:
            self._show(step)
        while self._unshown and self._unshown[-1].succeeded is not None:
            self._show(self._unshown.pop())

    def _show(self, step: Step) -> None:
        if step.succeeded and step.code:
            report = self._journal.report
            report.created += step.code.endswith("+")
            if step.code.startswith(">"):
                report.files_updated += 1
                report.updated_size += self._listing.sizes[step.index]
                report.files_reused += step.act is not Act.FETCH
            self._journal.changed(step.index, step.code, step.leader.index if step.leader else None)

    def _place(self, step: Step, part: bytes) -> None:
        try:
            if step in self._plan.in_the_way:
                self._pruner.delete(self._plan.in_the_way[step])
                self.changes.remove(step.path, is_folder=True)
            self.changes.place(part, step.path)
        except OSError:
            self.changes.discard(part)
            raise

    def _make_folder(self, step: Step) -> None:
        if step.old_mode is not None:
            self.changes.remove(step.path)
        self.changes.make_folder(step.path, S_IMODE(self._listing.modes[step.index]) & 0o777)

    def _make(self, step: Step) -> None:
        listing, changes, mode = self._listing, self.changes, self._listing.modes[step.index]
        if S_ISLNK(mode):
            part = changes.make_symlink(step.path, listing.targets[step.index])
        else:
            part = changes.make_node(step.path, mode, listing.sizes[step.index])
        try:
            changes.set_attributes(part, self._keeping.fresh_attributes(step.index, step.old_mode))
        except OSError as error:
            self._warn_of_attributes(step.path, error)
        self._place(step, part)

    def _adjust(self, step: Step) -> None:
        """Folders wait for `finish_folders`."""
        if step.act is Act.ADJUST and not S_ISDIR(self._listing.modes[step.index]):
            self.changes.set_attributes(step.path, self._due(step))

    def _due(self, step: Step) -> Attributes:
        """Those that its code names, and a folder's time.

        A new owner needs the mode too, as chown clears setuid.
        """
        code, when = step.code, None
        if code[4] == "t" or S_ISDIR(self._listing.modes[step.index]):
            when = self._keeping.time(step.index)
        elif code[4] == "T":
            when = time.time_ns()
        if code[5:8] == "...":
            return Attributes(None, when)
        attributes = self._keeping.attributes(step.index)
        if code[6:8] == "..":
            return Attributes(attributes.mode, when)
        return attributes._replace(time=when)

    def _share(self, step: Step) -> None:
        """Where a link cannot be made, as across file systems, a copy is."""
        assert step.basis
        try:
            part = self.changes.make_hard_link(step.path, step.basis.root, step.basis.path)
        except OSError:
            step.act = Act.COPY if S_ISREG(self._listing.modes[step.index]) else Act.MAKE
        else:
            self._attempt(step, lambda _: self._place(step, part))

    def _join(self, step: Step) -> None:
        assert step.leader
        part = self.changes.make_hard_link(step.path, self.changes.root, step.leader.path)
        self._place(step, part)
        self.changes.discard(part)  # a rename onto another name of the same file leaves both

    def _inherit(self, step: Step, doomed: Container[bytes]) -> bool:
        """Takes over the inode of a twin that is to be deleted, so that a rename needs no space."""
        assert step.basis
        root, path, changes = step.basis.root, step.basis.path, self.changes
        is_kept = self._options.times and self._options.perms
        if not (is_kept and root is changes.root and path in doomed):
            return False
        try:
            status = changes.walker.status(root, path)
            if status.st_nlink > 1 or not self._keeping.is_identical(step.index, status):
                return False
            part = changes.make_hard_link(step.path, root, path)
        except OSError:
            return False
        self._accept(step, part, hold=True)
        return True

    def _copy(self, step: Step) -> None:
        """A copy that cannot be made, or lacks its digest, leaves the file to be fetched."""
        assert step.basis
        walker, size = self.changes.walker, self._listing.sizes[step.index]
        holes = self._listing.holes.get(step.index, ())
        basis, draft = step.basis._replace(size=size, holes=holes), self.begin(step)
        try:
            descriptor = open_as(walker, basis)
            try:
                for data in read_data(descriptor, size, holes):
                    draft.write(data)
            finally:
                os.close(descriptor)
            if step.digest not in (None, self.finish(step, draft)):
                raise OSError(errno.EAGAIN, "It changed during the run")
        except OSError as error:
            draft.abandon(error)
            step.act = Act.FETCH
        else:
            self.accept(step, draft, hold=True)
