"""Gives temporary files their real names, in an order that the guard allows.

Some are *late*, and wait until all else has been tried: all under --delay-updates, and any that
displaces an entry of another kind. Such an entry is displaced only in a run in which nothing has
failed.
"""

from contextlib import suppress
from functools import partial
from stat import S_ISDIR

from vsync_cli.receiving.changes import Action, Change, NameCollision, OldEntry, Plan, Setback
from vsync_cli.receiving.commit.deletion import Deleter, LikelyOldVersions
from vsync_cli.receiving.commit.guard import Guard, Staged, losses
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk


class Placer:
    def __init__(
        self,
        plan: Plan,
        wanted: Wanted,
        disk: Disk,
        guard: Guard,
        deleter: Deleter,
        outcomes: Outcomes,
    ) -> None:
        self.unrenewed: list[Change] = []  # moves that have their names, but not their attributes
        self._wanted, self._disk, self.rivals = wanted, disk, plan.rivals
        self._guard, self._deleter, self._outcomes = guard, deleter, outcomes
        self._late: dict[int, Staged] = {}
        self._blocked: dict[int, Staged] = {}
        self._linked: set[int] = set()  # moves whose files still have their old names too
        self._only_copies: set[int] = set()  # entries whose contents may be only in their temps
        # A folder that displaces a file is filled under a temporary name.
        self._staged_folder_of: dict[bytes | int, int] = {}  # keyed by a folder's path, or an entry
        self._members: dict[int, list[Change]] = {}

    def offer(self, change: Change, temp: Location, *, is_linked: bool = False) -> None:
        """Place a finished temporary file, now or when it is safe.

        If it `is_linked`, it is a second name of an old file, and has yet to get its attributes.
        """
        if is_linked:
            self._linked.add(change.entry)
        if change.action is Action.MAKE_FOLDER:
            self._staged_folder_of[change.location.path] = change.entry
            self._members[change.entry] = []
        is_inside_staged = change.location.folder in self._staged_folder_of
        is_delayed = self._wanted.options.delay_updates and not is_inside_staged
        if is_delayed or _displaces(change) or change.action is Action.MAKE_FOLDER:
            self._late[change.entry] = Staged(change, temp)
        else:
            self._try(Staged(change, temp))

    def is_free(self, change: Change) -> bool:
        """Whether `offer` would do nothing for a written file but rename it at once."""
        is_held_up = self._wanted.options.delay_updates or change.location in self.rivals
        return not is_held_up and self._guard.takes_only_a_rename(change)

    def note_placed(self, change: Change) -> None:
        """Note that a change has its name. In a staged folder it is done when that is placed."""
        if (folder := self._staged_folder_of.get(change.location.folder)) is None:
            self._finish(change)
            return
        self._members[folder].append(change)
        self._staged_folder_of[change.entry] = folder
        if change.action is Action.MAKE_FOLDER:
            self._staged_folder_of[change.location.path] = folder

    def is_in_staged_folder(self, location: Location) -> bool:
        return location.folder in self._staged_folder_of

    def refuse_collision(self, location: Location) -> None:
        """Raise if a name that was free has since been taken by one that the disk holds equal."""
        if location in self.rivals and self._disk.walker.find(self._disk.root, location.path):
            raise NameCollision

    def sizes_in_the_way(self) -> list[int]:
        held = [*self._blocked.values(), *self._late.values()] if self._outcomes.failures else []
        held = held or list(self._blocked.values())
        return [old.size for change, _ in held for old in losses(change)]

    def place_what_may_go(self) -> None:
        while self._guard.unblocked:
            if staged := self._blocked.pop(self._guard.unblocked.popleft(), None):
                self._try(staged)

    def untangle(self, *, is_last_chance: bool = False) -> None:
        """Place files that wait for each other in a ring, as when names were swapped or rotated.

        A ring that only sizes show waits for its digests. Breaking it might not free all of it.
        """
        self.place_what_may_go()
        while self._break_rings(by_size_too=is_last_chance):
            pass

    def place_late_ones(self) -> None:
        outcomes, late, self._late = self._outcomes, self._late, {}
        self._blocked |= late  # so that `stop` finds them
        if self._wanted.options.delay_updates and outcomes.has_write_failed and self._blocked:
            outcomes.notes.warn("no file was put in place, because one could not be written.")
            self.withhold_the_rest(None)
            return
        is_unsafe = outcomes.has_failed_since_plan or outcomes.is_source_unread
        old_versions = LikelyOldVersions(self._wanted, outcomes.failures.values())
        # Folders go first, for files may move into them.
        changes = [staged.change for staged in late.values()]
        for change in sorted(changes, key=lambda each: each.action is not Action.MAKE_FOLDER):
            staged = self._blocked.pop(change.entry)
            left = [old for old in losses(change) if not self._deleter.is_gone(old)]
            if _displaces(change) and (is_unsafe or any(old in old_versions for old in left)):
                self._withhold(staged, "it may be the old version of a file that did not arrive")
            else:
                self._try(staged)
        self.untangle(is_last_chance=True)

    def withhold_the_rest(
        self, why: str | None = "it may be the only copy of a file that did not arrive"
    ) -> None:
        while self._blocked:
            self._withhold(self._blocked.pop(next(iter(self._blocked))), why)

    def stop(self) -> None:
        """Place what waited only for a reader, and keep temporary files that are only copies."""
        try:
            self._guard.close_all()
            self.place_what_may_go()
        finally:
            for temp, location in list(self._disk.temps.items()) if self._only_copies else ():
                if any(self._wanted.listing.location(at) == location for at in self._only_copies):
                    del self._disk.temps[temp]

    def _try(self, staged: Staged) -> None:
        change = staged.change
        if change.obstacles:
            left = tuple(old for old in change.obstacles if not self._deleter.is_gone(old))
            change = change._replace(obstacles=left)
        if not (change.old_mode and self._guard.blocks(change)):
            self._put(staged)
            return
        self._blocked[change.entry] = staged
        if change.obstacles is None and not self._wanted.options.delay_updates:
            self._outcomes.listener.assured(change)

    def _break_rings(self, *, by_size_too: bool) -> bool:
        """Follow each chain of waiting once. Return whether a ring was found."""
        reached_from: dict[int, int] = {}
        is_found = False
        for start in list(self._blocked):
            entry: int | None = start
            while entry in self._blocked and entry not in reached_from:
                reached_from[entry], waiter = start, entry
                entries = self._guard.awaited_by(waiter, by_size_too=by_size_too)
                awaited = next(filter(self._is_ready, entries), None)
                entry = None if awaited is None else self._staged_folder_of.get(awaited, awaited)
                if entry is not None and awaited is not None and reached_from.get(entry) == start:
                    is_found = True
                    if not self._swap(self._blocked[waiter], self._blocked[entry]):
                        self._count_as_named(awaited)
                    self.place_what_may_go()
        return is_found

    def _is_ready(self, entry: int) -> bool:
        return self._staged_folder_of.get(entry, entry) in self._blocked

    def _count_as_named(self, entry: int) -> None:
        """Count an entry's contents as safe in its temporary file, which is about to be placed."""
        self._only_copies.add(self._staged_folder_of.get(entry, entry))
        self._guard.note_named(entry)

    def _swap(self, *pair: Staged) -> bool:
        (one, _), (other, _) = pair
        sources = [each.basis and each.basis.location for each in (other, one)]
        is_swap = sources == [one.location, other.location] and one.entry != other.entry
        if not (is_swap and self._linked >= {one.entry, other.entry}):
            return False
        try:
            self._guard.exchange(one, other)
        except OSError:  # few systems can swap names
            return False
        for change, temp in pair:
            del self._blocked[change.entry]
            self._disk.discard(temp)
            self._finish(change)
        return True

    def _put(self, staged: Staged, *, is_retry: bool = False) -> None:
        change, temp = staged
        is_moved = temp not in self._disk.temps
        try:
            if not change.old_mode:
                self.refuse_collision(change.location)
            elif change.obstacles is not None:
                self._clear_the_way(change)
            self._guard.replace(change, temp)
        except OSError as error:
            if change.entry in self._only_copies and not is_retry:  # its old copy is gone
                self._put(staged, is_retry=True)
            else:
                self._note_refusal(staged, error)
            return
        self._only_copies.discard(change.entry)
        if is_moved:
            self._deleter.note_moved(temp)
        elif change.old_mode and change.action in (Action.LINK_BASIS, Action.LINK_LEADER):
            self._disk.discard(temp)  # a rename onto another name of the same file leaves both
        if change.action is Action.MAKE_FOLDER:
            self._disk.unstage(change.location)
            for each in [change, *self._take_members(change)]:
                self._finish(each)
        else:
            self.note_placed(change)

    def _clear_the_way(self, change: Change) -> None:
        """Remove what has the name, since no rename swaps a folder for another kind or back."""
        if not (S_ISDIR(change.old_mode) or change.action is Action.MAKE_FOLDER):
            return
        was_only_copy, removed = change.entry in self._only_copies, self._deleter.removed
        if self._wanted.file_size(change.entry) in {old.size for old in losses(change)}:
            self._count_as_named(change.entry)
        try:
            self._deleter.delete(change.obstacles or ())
            self._guard.remove(OldEntry(change.location, change.old_mode, change.old_size))
        except KeyboardInterrupt:  # only the disk knows how far the deletion came
            find = partial(self._disk.walker.find, self._disk.root)
            if not was_only_copy and all(find(old.location.path) for old in losses(change)):
                self._only_copies.discard(change.entry)
            raise
        except OSError:
            self._keep_if_any_went(change, removed)
            raise
        self._keep_if_any_went(change, removed)

    def _keep_if_any_went(self, change: Change, removed_before: int) -> None:
        if self._deleter.removed > removed_before:
            self._only_copies.add(change.entry)

    def _note_refusal(self, staged: Staged, error: OSError) -> None:
        change, is_only_copy = staged.change, staged.change.entry in self._only_copies
        self._release(staged)
        if change.action is Action.MAKE_FOLDER or is_only_copy:
            self._outcomes.fail(change, error)
        elif change.action is Action.MOVE:
            self._outcomes.hand_back(change, Setback.REFUSED)
        else:
            self._outcomes.fail_or_wait(change, error)

    def _finish(self, change: Change) -> None:
        self._guard.note_named(change.entry)
        if change.entry in self._linked:
            self._linked.remove(change.entry)
            self.unrenewed.append(change)
        else:
            self._outcomes.succeed(change)

    def _withhold(self, staged: Staged, why: str | None) -> None:
        if why:
            shown = self._disk.root.show(staged.change.location.path)
            self._outcomes.notes.warn(f"{shown} was left as it was: {why}.")
        self._release(staged)
        self._outcomes.fail(staged.change)

    def _release(self, staged: Staged) -> None:
        """Let go of a temporary file that cannot be placed."""
        change, temp = staged
        self._linked.discard(change.entry)
        if temp in self._disk.temps and change.entry in self._only_copies:
            del self._disk.temps[temp]
            path, temp_path = map(self._disk.root.show, (change.location.path, temp.path))
            self._outcomes.notes.warn(f"the contents of {path} wait in {temp_path}.")
        elif temp in self._disk.temps:  # otherwise it is an old file that was to move, and stays
            self._disk.discard(temp)
        for member in self._take_members(change):
            self._outcomes.fail(member)

    def _take_members(self, folder: Change) -> list[Change]:
        members = self._members.pop(folder.entry, [])
        for each in [folder, *members]:
            for key in each.entry, each.location.path:
                with suppress(KeyError):
                    del self._staged_folder_of[key]
        return members


def _displaces(change: Change) -> bool:
    return any(old.size for old in change.obstacles or ())
