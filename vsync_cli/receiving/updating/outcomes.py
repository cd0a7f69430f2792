"""What has become of each step. A step that fails is named, and the others go on.

Items are shown in the listing's order, as their steps succeed. A step that lacks space is not
failed at once, but waits for space to be made.
"""

import errno
import os
from collections import Counter

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.worklist import Worklist
from vsync_cli.receiving.name_collisions import Collision
from vsync_cli.receiving.steps import Act, State, Step, item_code
from vsync_cli.report import DISK_FULL, PARTIAL
from vsync_cli.tree.listing import Cover

_NO_SPACE = errno.ENOSPC, errno.EDQUOT
_HOW_MADE = dict.fromkeys([Act.SHARE, Act.JOIN], "h")  # from a snapshot, which is no news
_HOW_MADE |= dict.fromkeys([Act.FOLDER, Act.MAKE, Act.COPY], "c")
_MOST_SETBACKS = 3  # each may have cost a transfer


class Outcomes:
    def __init__(self, context: Context, worklist: Worklist) -> None:
        self.waiting: dict[Step, bool] = {}  # and whether it is for space of their own
        self.setbacks: Counter[Step] = Counter()  # how often each has run out of space
        self.may_wait = True
        self._lack = errno.ENOSPC  # as the disk last put it
        self.has_failed = False  # so any old file may hold what did not arrive
        self.has_write_failed = False
        self.excused: list[Step] = []  # failed in a way that is likely to recur in every run
        self.blemished: set[Step] = set()  # arrived, but without some attribute
        self._steps = worklist.steps
        self._listing = context.listing
        self._root = context.root
        self._journal = context.journal
        self._unshown = [step for step in reversed(worklist.steps) if step.act is not Act.JOIN]
        self._shows_all = "name2" in context.journal.topics
        if self._shows_all:
            self._unshown = sorted(self._unshown + worklist.kept, key=lambda step: -step.index)
        self._in_doubt: set[Step] = set()
        self._show_settled()
        for step, error in worklist.refused.items():
            self.fail(step, error, "update")
        self.has_stumbled = False  # something has failed since the plan was made

    def pending(self, *acts: Act) -> list[Step]:
        return [step for step in self._steps if step.act in acts and step.state is State.PENDING]

    def hold(self, step: Step, *, in_doubt: bool = False) -> None:
        """Unless it is `in_doubt` whether it will be placed, a user who watches need not wait."""
        if in_doubt:
            self._in_doubt.add(step)
        self._enter(step, State.HELD)

    def succeed(self, step: Step) -> None:
        self._count(step, 1)
        self._enter(step, State.DONE)
        if step.leader:
            self._show(step)

    def stumble(self, step: Step, error: OSError) -> None:
        """The step fails, unless it is space that it lacks."""
        if error.errno in _NO_SPACE:
            self.setbacks[step] += 1
            self._lack = error.errno
        if error.errno in _NO_SPACE and self.may_wait and self.setbacks[step] < _MOST_SETBACKS:
            self.wait(step)
        else:
            self.fail(step, error)

    def wait(self, step: Step) -> None:
        step.state, self.waiting[step] = State.WAITING, True

    def follow(self, step: Step, folder: Step) -> None:
        """The step shares the fate of its folder, which could not be made."""
        if folder.state is State.WAITING:
            step.state, self.waiting[step] = State.WAITING, False
        else:
            (self.fail if self.has_failed else self.excuse)(step)

    def revoke(self, step: Step) -> None:
        """The step's folder was filled, but could not be given its name."""
        if step.state is State.DONE:
            self._count(step, -1)
        self.waiting.pop(step, None)
        self.fail(step)

    def resume(self) -> None:
        while self.waiting:
            self.waiting.popitem()[0].state = State.PENDING

    def give_up(self) -> None:
        waiting, self.waiting = self.waiting, {}
        for step in sorted(waiting, key=lambda step: step.index):
            self.fail(step, OSError(self._lack, os.strerror(self._lack)) if waiting[step] else None)

    def fail(self, step: Step, error: OSError | None = None, verb: str = "write") -> None:
        """Without `error`, the cause has been named already."""
        if error:
            code = DISK_FULL if error.errno in (*_NO_SPACE, errno.EFBIG) else PARTIAL
            self._journal.failed(f"cannot {verb} {self._root.show(step.path)}", error, code)
        self.has_write_failed |= bool(error) and step.act is not Act.ADJUST
        if isinstance(error, Collision):
            self.excused.append(step)
        elif step.act is not Act.ADJUST:
            self.has_failed = self.has_stumbled = True
        self._enter(step, State.FAILED)

    def failures(self) -> list[Step]:
        return [s for s in self._steps if s.state is State.FAILED and s.act is not Act.ADJUST]

    def excuse(self, step: Step) -> None:
        self.excused.append(step)
        self._enter(step, State.FAILED)

    def _count(self, step: Step, sign: int) -> None:
        report = self._journal.report
        report.created += sign * step.code.endswith("+")
        if step.code.startswith(">"):
            report.files_updated += sign
            report.updated_size += sign * self._listing.sizes[step.index]
            report.files_reused += sign * (step.act is not Act.FETCH)

    def _enter(self, step: Step, state: State) -> None:
        step.state = state
        self._show_settled()

    def _show_settled(self) -> None:
        unshown = self._unshown
        while unshown and (state := unshown[-1].state) not in (State.PENDING, State.WAITING):
            if state is State.HELD and unshown[-1] in self._in_doubt:
                break
            self._show(unshown.pop())

    def _is_only_implied(self, step: Step) -> bool:
        folder = self._listing.folders.get(self._listing.path(step.index))
        return folder is not None and folder.cover is Cover.BARE

    def _show(self, step: Step) -> None:
        code = step.code
        if self._shows_all and not (code or self._is_only_implied(step)):
            code = item_code(_HOW_MADE.get(step.act, "."), self._listing.modes[step.index], " " * 9)
        if code and step.state is not State.FAILED:
            self._journal.changed(step.index, code, step.leader.index if step.leader else None)
