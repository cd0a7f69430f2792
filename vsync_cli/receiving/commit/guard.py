"""The guard: contents that the source still has always keep a name at the destination.

Every unlink, overwrite and rename that costs an old entry its name goes through here. An old file
stays while it may be the only copy of missing contents, or while it is read as a basis. Under
--backup it has its backup's name before it loses its own.
"""

import errno
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import islice
from stat import S_ISDIR
from typing import TYPE_CHECKING

from vsync_cli.item_flags import Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change, OldEntry, Plan
from vsync_cli.receiving.commit.missing_contents import Contents, MissingContents
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.databases.recognition import has_database_size
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk

if TYPE_CHECKING:
    from vsync_cli.receiving.commit.backups import Backups
    from vsync_cli.receiving.commit.databases import Databases

_BRINGING_CONTENTS = Action.FETCH, Action.COPY, Action.MOVE, Action.LINK_BASIS


class Staged(NamedTuple):
    change: Change
    temp: Location  # or the old name of a file that moves


class Guard:
    """Decides when an old entry may lose its name, and removes or replaces it.

    The entry of a change that `blocks` has held up is put in `unblocked` when it is worth asking
    again.
    """

    def __init__(
        self,
        plan: Plan,
        wanted: Wanted,
        disk: Disk,
        backups: "Backups | None",
        sizes: set[int],
        databases: "Databases | None" = None,
    ) -> None:
        """Take `sizes` as those of old files that the plan does not name, but that may go too."""
        self.unblocked: deque[int] = deque()
        self.frees_space = not backups or backups.frees_space  # whether deleting does
        self._disk, self._backups, self._databases = disk, backups, databases
        self._missing = MissingContents(wanted, disk.root, disk.walker, plan.old_digests)
        self._readers: Counter[Location] = Counter()
        self._reserved: dict[int, list[Location]] = {}  # the bases of each entry
        self._blocked: dict[Contents | Location, list[int]] = defaultdict(list)
        self._awaited: dict[int, Contents | Location] = {}  # what each blocked entry waits for
        sizes = sizes | {old.size for old in plan.deletions.entries}
        sizes.update(old.size for change in plan.changes for old in losses(change))
        follows_all = not plan.deletions.is_final
        for change in [*plan.changes, *plan.refused] if sizes or follows_all else ():
            size = wanted.file_size(change.entry)
            if size and (size in sizes or follows_all) and change.action in _BRINGING_CONTENTS:
                self._missing.add(change.entry, change.digest)

    def learn(self, entry: int, digest: bytes) -> None:
        if entry in self._missing:
            self._wake(self._missing.remove(entry, is_named=False))
            self._missing.add(entry, digest)

    def note_named(self, entry: int) -> None:
        """Note that an entry's contents are on the disk for good."""
        if entry in self._missing:
            self._wake(self._missing.remove(entry, is_named=True))

    def unknown_digests(self, sizes: Iterable[int]) -> list[int]:
        return [entry for size in sizes for entry in self._missing.entries_with(size, None)]

    def lacks_digests_for(self, change: Change) -> bool:
        """Whether a change's old file has the size of another missing file of unknown digest."""
        if not self._missing.has_size(change.old_size):
            return False
        unknown = islice(self._missing.entries_with(change.old_size, None), 2)
        return any(entry != change.entry for entry in unknown)

    def may_be_needed(self, size: int) -> bool:
        return self._missing.has_size(size)

    def is_needed(self, old: OldEntry) -> bool:
        return bool(self._missing.held_by(old.location, old.size, None))

    def open(self, locations: Iterable[Location]) -> None:
        """Keep old files from being replaced, until `close` has been called as often."""
        self._readers.update(locations)

    def close(self, locations: Iterable[Location]) -> None:
        for location in locations:
            self._readers[location] -= 1
            if not self._readers[location]:
                del self._readers[location]
                self._wake([location])

    def close_all(self) -> None:
        self._wake(self._readers)
        self._readers.clear()
        self._reserved.clear()

    def reserve_bases(self, changes: Iterable[Change]) -> None:
        """Keep the bases of these changes from being replaced, until `release_bases`."""
        for change in changes:
            location, basis, relative = change.location, change.basis, change.relative
            others = [basis.location] if basis and basis.location != location else []
            if relative and relative.location != location:
                others.append(relative.location)
            if self._databases and has_database_size(change.old_size):
                others.append(location)  # while this run has it open, it seems to be in use
            if others and change.entry not in self._reserved:
                self._reserved[change.entry] = others
                self.open(others)

    def release_bases(self, changes: Iterable[Change]) -> None:
        for change in changes if self._reserved else ():
            self.close(self._reserved.pop(change.entry, ()))

    def blocks(self, change: Change) -> bool:
        """Whether a change must wait before it takes its name."""
        if awaited := self._first_awaited(change):
            self._blocked[awaited].append(change.entry)
            self._awaited[change.entry] = awaited
        return bool(awaited)

    def _first_awaited(self, change: Change) -> Contents | Location | None:
        for old in losses(change):
            if old.location in self._readers:
                return old.location
            if contents := self._missing.held_by(old.location, old.size, change.entry):
                return contents
        return None

    def awaited_by(self, entry: int, *, by_size_too: bool) -> Iterator[int]:
        """Yield the entries for whose contents a blocked change waits.

        While their digests are unknown, it waits for all that have the size of its old file.
        """
        awaited = self._awaited[entry]
        if not isinstance(awaited, Location) and (by_size_too or awaited[1]):
            yield from (each for each in self._missing.entries_with(*awaited) if each != entry)

    def replace(self, change: Change, temp: Location) -> None:
        """Give a temporary file the change's name."""
        if change.obstacles is None:
            self._refuse_if_needed(change)
        if self._databases and self._databases.update_or_make_way(change, temp):
            return
        if not (self._backups and change.needs_backup):
            self._disk.rename(temp, change.location)
        elif (
            change.action is Action.LINK_LEADER
            and change.old_size
            and Flag.TIME not in change.flags
        ):
            self._backups.relink(change.location, temp)
        else:
            self._backups.replace(change.location, temp)

    def takes_only_a_rename(self, change: Change) -> bool:
        """Whether a change may take its name now, and needs nothing else before it does."""
        has_backup_due = self._backups and change.needs_backup
        if change.obstacles is not None or has_backup_due or self._databases:
            return False
        return not (change.old_size and self._first_awaited(change))

    def exchange(self, one: Change, other: Change) -> None:
        """Swap two files that are each other's new contents, so that neither is ever nameless."""
        if self._databases and any(self._databases.is_database(it.location) for it in (one, other)):
            raise OSError(errno.ENOTSUP, "A database cannot be swapped")
        self._disk.exchange(one.location, other.location)

    def before_overwriting(self, change: Change) -> None:
        """Back up a file before --inplace overwrites it. Without --backup, do nothing."""
        if self._backups and change.needs_backup:
            self._backups.copy(change.location)

    def withdraw(self, change: Change) -> None:
        """Remove what has a change's name, and put nothing in its place."""
        self._refuse_if_needed(change)
        if self._backups and change.needs_backup:
            self._backups.move(change.location)
        self._disk.remove(change.location)

    def remove(self, old: OldEntry) -> bool:
        """Remove an old entry. Return False if it has to stay."""
        if old.size and self.is_needed(old):
            return False
        if self._backups:
            if self._databases:
                self._databases.make_whole(old.location)
            return self._backups.remove(old.location, is_folder=S_ISDIR(old.mode))
        self._disk.remove(old.location, is_folder=S_ISDIR(old.mode))
        return True

    def is_backup(self, location: Location) -> bool:
        return bool(self._backups and self._backups.has_made(location))

    def _refuse_if_needed(self, change: Change) -> None:
        size = change.old_size
        if size and self._missing.held_by(change.location, size, change.entry):
            raise OSError(errno.EBUSY, "It may be the only copy of a file that did not arrive")

    def _wake(self, awaited: Iterable[Contents | Location]) -> None:
        for each in awaited if self._blocked else ():
            self.unblocked += self._blocked.pop(each, ())


def losses(change: Change) -> list[OldEntry]:
    """Return the old files with contents that go when a change takes its name."""
    if change.obstacles is not None:
        return [old for old in change.obstacles if old.size]
    return [OldEntry(change.location, change.old_mode, change.old_size)] if change.old_size else []
