"""Gives temporary files their real names, and moves renamed files to theirs.

What the source still has is never left under no name. So an old file is not replaced while it may
be the only copy of one that is missing, and an entry of another kind gives way only at the end of
a run in which nothing failed. Under --delay-updates, nothing is placed unless all can be.
"""

from collections import defaultdict
from collections.abc import Iterator
from stat import S_ISDIR

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.worklist import Worklist
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.receiving.updating.deletion import Deleter
from vsync_cli.receiving.updating.missing_files import MissingFiles, Resemblance
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.tree.listing import Location

_FEW = 16  # old files of one size that are read to put renames in order; more would slow each run
_ONCE = Act.FOLDER, Act.MOVE  # these cannot be made again, should space be found


class Placer:
    def __init__(
        self,
        context: Context,
        worklist: Worklist,
        outcomes: Outcomes,
        missing: MissingFiles,
        deleter: Deleter,
    ) -> None:
        self._context, self._worklist, self._changes = context, worklist, context.changes
        self._options, self._journal = context.options, context.journal
        self._outcomes, self._missing = outcomes, missing
        self._deleter, self._collisions = deleter, context.collisions
        self._held: dict[
            Step, Location
        ] = {}  # with a temporary file, or the old name of a file that moves
        self._cleared: set[Step] = set()  # whose old entry has gone ahead of them

    def __enter__(self) -> "Placer":
        return self

    def __exit__(self, *_: object) -> None:
        for step, temp in self._held.items():
            if self._may_have_lost_old_self(step):
                self._changes.temps.pop(temp, None)

    def offer(self, step: Step, temp: Location, *, hold: bool = False) -> None:
        """Takes a temporary file that is right. With `hold`, what it replaces is still read."""
        if not self._is_late(step):
            self._missing.remove(step)
            if not (step.old_size and (hold or self._missing.has_size(step.old_size))):
                self._put(step, temp)
                return
            self._missing.add(step)  # for it has no name yet
        self._held[step] = temp
        self._outcomes.hold(step, in_doubt=self._options.delay_updates or self._displaces(step))

    def place_ready(self, *, may_ask: bool = True) -> None:
        """Places those that need not wait for the end. The link must be free if it `may_ask`."""
        self._put_all([step for step in self._held if not self._is_late(step)], may_ask)

    def place_moves(self) -> None:
        """Places the moves too, ahead of their time."""
        if not self._options.delay_updates:
            self._put_all([step for step in self._held if not self._displaces(step)], True)

    def place_all(self) -> None:
        if self._options.delay_updates and self._outcomes.has_write_failed:
            if self._held:
                self._journal.warn("no file was put in place, because one could not be written.")
            for step in list(self._held):
                self._withhold(step)
            return
        if displacing := list(filter(self._displaces, self._held)):
            resembles = Resemblance(self._context.listing, self._outcomes.failures())
            has_stumbled = self._outcomes.has_stumbled or self._journal.is_partial
            for step in displacing:
                if has_stumbled or any(resembles(*loss) for loss in self._losses(step)):
                    self._withhold(step, "it may be the old self of a file that did not arrive")
        self._put_all(list(self._held), True)
        for step in list(self._held):
            self._withhold(step, "it may be the only copy of a file that did not arrive")

    def _is_late(self, step: Step) -> bool:
        return self._options.delay_updates or step.act is Act.MOVE or self._displaces(step)

    def _displaces(self, step: Step) -> bool:
        return any(entry.size for entry in self._worklist.in_the_way.get(step, ()))

    def _losses(self, step: Step) -> list[tuple[Location, int]]:
        """The old files that go when a step is placed, with their sizes."""
        if step in self._worklist.in_the_way:
            entries = self._worklist.in_the_way[step]
            files = (each for each in entries if each.size and not self._deleter.is_gone(each))
            return [(each.location, each.size) for each in files]
        return [(step.location, step.old_size)] if step.old_size else []

    def _is_blocked(self, step: Step) -> bool:
        return any(self._missing.may_be(*loss) for loss in self._losses(step))

    def _put_all(self, steps: list[Step], may_ask: bool) -> None:
        missing = self._missing
        for step in steps:
            missing.remove(step)
        if may_ask:
            missing.learn(size for step in steps for _, size in self._losses(step))
        while blocked := set(filter(self._is_blocked, steps)):  # and so are missing themselves
            steps = [step for step in steps if step not in blocked]
            for step in blocked:
                missing.add(step)
        for step in self._in_safe_order(steps):
            if step.state is State.FAILED:  # with the folder that it was to go into
                self._release(step, self._held[step])
            elif self._is_blocked(step):
                missing.add(step)
            else:
                self._put(step, self._held[step])

    def _in_safe_order(self, steps: list[Step]) -> Iterator[Step]:
        """Each before the one that takes the name of its likely old self, but for swaps."""
        by_location: dict[Location, Step] = {}
        by_size: dict[int, list[Location]] = defaultdict(list)
        for step in steps:
            for location, size in self._losses(step):
                by_location[location] = step
                by_size[size].append(location)
        earlier: dict[Step, list[Step]] = defaultdict(list)
        for step in steps:
            if (
                step.act in (Act.COPY, Act.MOVE)
                and step.basis
                and step.basis.location in by_location
            ):
                earlier[by_location[step.basis.location]].append(step)
            elif len(alike := by_size.get(self._context.listing.sizes[step.index], [])) <= _FEW:
                for location in alike:
                    if len(alike) == 1 or self._missing.is_copy(location, step):
                        earlier[by_location[location]].append(step)
        folders = [step for step in steps if step.act is Act.FOLDER]  # others move into these
        pending = [*reversed(steps), *folders]
        seen, placed = set[Step](), set[Step]()
        while pending:
            if (step := pending[-1]) not in seen:
                seen.add(step)
                pending += [each for each in earlier.get(step, ()) if each not in seen]
            elif pending.pop() not in placed:
                placed.add(step)
                yield step

    def _put(self, step: Step, temp: Location, *, is_retry: bool = False) -> None:
        changes, losses = self._changes, self._losses(step)
        try:
            if step.old_mode is None:
                self._collisions.permit_new(step.location)
            if step in self._worklist.in_the_way:
                self._clear_the_way(step)
            is_move = temp not in changes.temps
            self._context.disposal.replace(step, temp)
        except OSError as error:
            if not is_retry and self._is_only_copy(step):  # there is no way back
                self._put(step, temp, is_retry=True)
                return
            self._missing.add(step)
            self._release(step, temp)
            (self._outcomes.fail if step.act in _ONCE else self._outcomes.stumble)(step, error)
            return
        self._held.pop(step, None)
        self._deleter.lost_sizes.update(size for _, size in losses)
        if is_move:
            self._deleter.note_moved(temp, self._context.listing.sizes[step.index])
        elif step.act in (Act.SHARE, Act.JOIN) and step.old_mode:
            changes.discard(temp)  # a rename onto another name of the same file leaves both
        elif step.act is Act.FOLDER:
            changes.unstage(step.location)
        self._missing.note_arrival(step)
        self._outcomes.succeed(step)

    def _clear_the_way(self, step: Step) -> None:
        """A rename cannot put a folder in the place of another kind, or the reverse."""
        was_folder, removals = S_ISDIR(step.old_mode or 0), self._deleter.removals
        try:
            if was_folder or step.act is Act.FOLDER:
                self._deleter.delete(self._worklist.in_the_way[step])
                self._context.disposal.remove(step.location, is_folder=was_folder)
        finally:
            if self._deleter.removals > removals:
                self._cleared.add(step)

    def _withhold(self, step: Step, why: str | None = None) -> None:
        if why and step.state is not State.FAILED:
            self._journal.warn(f"{self._changes.root.show(step.path)} was left as it was: {why}.")
        self._missing.add(step)
        self._release(step, self._held[step])
        self._outcomes.fail(step)

    def _release(self, step: Step, temp: Location) -> None:
        """Lets go of a temporary file that cannot be placed."""
        self._held.pop(step, None)
        if temp not in self._changes.temps:  # a file that was to move, and stays where it is
            return
        if self._is_only_copy(step):
            del self._changes.temps[temp]
            show = self._changes.root.show
            self._journal.warn(f"the contents of {show(step.path)} wait in {show(temp.path)}.")
        else:
            self._changes.discard(temp)
        for inner in self._within(step):
            self._outcomes.revoke(inner)
            self._missing.add(inner)

    def _within(self, step: Step) -> list[Step]:
        if step.act is not Act.FOLDER:
            return []
        return [each for each in self._worklist.steps if each.path.startswith(step.path + b"/")]

    def _is_only_copy(self, step: Step) -> bool:
        """Whether there is no way back: what had its name has gone, or its old self may have."""
        return step in self._cleared or self._may_have_lost_old_self(step)

    def _may_have_lost_old_self(self, step: Step) -> bool:
        """As in the middle of a swap."""
        sizes, lost = self._context.listing.sizes, self._deleter.lost_sizes
        steps = self._within(step) or [step]
        return any(sizes[each.index] in lost for each in steps)
