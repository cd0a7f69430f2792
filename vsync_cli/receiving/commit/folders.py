"""Makes the folders that are missing, and at the end gives all folders their attributes.

Folders of one depth do not depend on each other, so each depth is a batch.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from stat import S_ISDIR
from typing import TypeVar

from vsync_cli.item_flags import Flag
from vsync_cli.receiving.changes import Action, Change, OldEntry
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.commit.space import Space
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Cover, Location
from vsync_cli.tree.write.batches import Batches

Item = TypeVar("Item")


class Folders:
    def __init__(
        self,
        wanted: Wanted,
        batches: Batches,
        guard: Guard,
        placer: Placer,
        space: Space,
        outcomes: Outcomes,
    ) -> None:
        self.renewed_in: set[bytes] = set()  # folders whose time a rewrite would have moved
        self._wanted, self._listing, self._options = wanted, wanted.listing, wanted.options
        self._batches, self._disk, self._guard = batches, batches.disk, guard
        self._placer, self._space, self._outcomes = placer, space, outcomes

    def make(self, changes: Iterable[Change]) -> None:
        for level in _by_depth(changes, lambda change: change.location.path):
            plain, others = list[Change](), list[Change]()
            for change in filter(self._space.has_room_for, self._outcomes.in_made_folders(level)):
                is_free = not (change.old_mode or change.location in self._placer.rivals)
                (plain if is_free else others).append(change)
            others += self._batches.make_folders(plain, self._describe, self._placer.note_placed)
            for change in sorted(others):
                try:
                    self._make(change)
                except OSError as error:
                    self._outcomes.fail_or_wait(change, error)

    def _describe(self, change: Change) -> tuple[Location, int]:
        return change.location, self._listing.modes[change.entry] & 0o777

    def _make(self, change: Change) -> None:
        """Make a folder. One that replaces a file has a temporary name until the end."""
        location, mode = self._describe(change)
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

    def finish(self) -> None:
        """Set the folders' attributes, the deepest first, since a new mode may close a folder."""
        disk, due = self._disk, dict.fromkeys(self._disk.touched, Attributes()) | self._due()
        for path, mode in disk.unlocked.items():
            attributes = due.get(path) or Attributes()
            due[path] = attributes._replace(mode=mode) if attributes.mode is None else attributes
        unplaced = tuple(path + b"/" for path in disk.root.detours)
        for level in reversed(list(_by_depth(sorted(due), bytes))):
            placed = [path for path in level if not (path + b"/").startswith(unplaced)]
            for path in self._batches.finish_folders(placed, due.__getitem__):
                self._finish(path, due[path])
            for path in level if disk.unlocked else ():
                disk.unlocked.pop(path, None)

    def _due(self) -> dict[bytes, Attributes]:
        """Return the attributes that differ, and the time of each folder whose entries changed."""
        listing, wanted, moved = self._listing, self._wanted, self._disk.touched | self.renewed_in
        due = {}
        for change in (each for each in self._outcomes.done if S_ISDIR(listing.modes[each.entry])):
            entry, path = change.entry, change.location.path
            if not change.flags and listing.folders[path].cover is Cover.BARE:
                continue
            if change.action is Action.MAKE_FOLDER:
                due[path] = wanted.attributes(entry)
            else:
                is_moved = path in moved and S_ISDIR(change.old_mode)
                flags = change.flags | Flag.TIME if is_moved else change.flags
                due[path] = wanted.differing(entry, change.old_mode, flags)
        for path in moved - due.keys():
            if (folder := listing.folders.get(path)) and folder.cover is not Cover.BARE:
                due[path] = Attributes(time=wanted.time(folder.start))
        return due

    def _finish(self, path: bytes, due: Attributes) -> None:
        disk = self._disk
        try:
            try:
                if self._options.fsync and path in disk.touched:
                    disk.sync_folder(path)
            finally:
                disk.set_attributes(Location.of(path), due)
        except OSError as error:
            self._outcomes.notes.failed(f"cannot finish {disk.root.show(path)}", error)


def _by_depth(items: Iterable[Item], path_of: Callable[[Item], bytes]) -> Iterator[list[Item]]:
    def depth(item: Item) -> int:
        return (path := path_of(item)).count(b"/") + bool(path)

    return (list(level) for _, level in groupby(sorted(items, key=depth), depth))
