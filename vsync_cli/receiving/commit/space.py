"""Fits a run into the space that its disks have, wherever rsync's would fit.

Files are written in batches that fit beside their old versions. Those that do not fit wait, and
space is made for them by deleting early, but only if that lets all of them arrive.
"""

import os
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from stat import S_ISDIR, S_ISREG

from vsync_cli.receiving.changes import Action, Change, OldEntry
from vsync_cli.receiving.commit.deletion import Deleter, LikelyOldVersions
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.leftovers import Leftovers
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Location, split
from vsync_cli.tree.write.capacity import Capacity, proven, stated
from vsync_cli.tree.write.disk import Disk

_BATCH_FILES = 100_000  # bounds memory
_BATCH_SIZE = 1 << 30  # bounds the space of files that wait to replace their old versions


class Space:
    def __init__(
        self,
        wanted: Wanted,
        disk: Disk,
        guard: Guard,
        deleter: Deleter,
        leftovers: Leftovers,
        outcomes: Outcomes,
    ) -> None:
        self._wanted, self._options, self._disk = wanted, wanted.options, disk
        self._guard, self._deleter = guard, deleter
        self._leftovers, self._outcomes = leftovers, outcomes
        self._is_believed = True  # the disk's free space; one that compresses holds more
        self._is_tight = False  # until space is tight, the root's disk stands for all below it
        self._devices: dict[bytes, tuple[int, bytes]] = {}
        self._last_pass: object = None

    def batches(self, changes: Sequence[Change]) -> Iterator[list[Change]]:
        """Yield batches that fit, each to be placed before the next. Too large a change waits."""
        sizes = list(map(self._size, changes))
        queue, largest, left = deque(changes), max(sizes, default=0), sum(sizes)
        while queue:
            ahead = sizes[-len(queue) :][:_BATCH_FILES]
            if self._has_plenty_for(ahead):
                left -= sum(ahead)
                yield [queue.popleft() for _ in ahead]
                continue
            batch: list[Change] = []
            disks: dict[int, tuple[Capacity, int, int]] = {}  # with bytes and entries taken
            size = 0
            while queue and len(batch) < _BATCH_FILES and size < _BATCH_SIZE:
                change, own_size = queue[0], sizes[-len(queue)]
                device, folder = self._device_of(change.location.folder)
                if device not in disks:
                    wanted = min(left, _BATCH_SIZE + largest)
                    disks[device] = self._capacity(folder, wanted), 0, 0
                capacity, taken, entries = disks[device]
                need = self._need(change, own_size, capacity)
                has_failed = self._outcomes.setbacks.get(change.entry)
                is_tried_anyway = not (self._is_believed or has_failed)
                fits = taken + need <= capacity.size and entries < capacity.entries
                if (need > capacity.size or not capacity.entries) and not is_tried_anyway:
                    self._outcomes.wait(change)
                elif is_tried_anyway or fits:
                    disks[device] = capacity, taken + need, entries + 1
                    batch.append(change)
                    size += own_size
                else:
                    break
                left -= own_size
                queue.popleft()
            if batch:
                yield batch

    def _has_plenty_for(self, sizes: list[int]) -> bool:
        """Whether files of these sizes are sure to fit in one batch, as they mostly do."""
        if self._is_tight or self._outcomes.setbacks or (size := sum(sizes)) >= _BATCH_SIZE:
            return False
        capacity, count = stated(self._disk, b""), len(sizes)
        return size + count * capacity.block <= capacity.size and count <= capacity.entries

    def has_room_for(self, change: Change) -> bool:
        """Whether a folder, link or empty file fits on the disk. If not, it is left to wait."""
        return not self._outcomes.setbacks.get(change.entry) or any(self.batches([change]))

    def make_room(self, obstacles: list[OldEntry]) -> bool:
        """Free what may be freed for the changes that wait. Return whether to try them again."""
        self._is_tight = True
        outcomes, leftovers, guard = self._outcomes, self._leftovers, self._guard
        unfinished = [*outcomes.waiting, *outcomes.failures.values()]
        stale = leftovers.besides(change.location for change in unfinished)
        leftovers.clear(temp for temp in stale if not guard.may_be_needed(leftovers.size(temp)))
        if self._deleter.may_delete_early and guard.frees_space:
            candidates = [*self._deleter.deletions.entries, *obstacles]
            self._delete_for(sorted(outcomes.waiting), candidates)
        this_pass = len(outcomes.waiting), outcomes.setbacks.total(), self._deleter.removed
        is_stuck, self._last_pass = this_pass == self._last_pass, this_pass
        if is_stuck and self._is_believed:
            self._is_believed = False
            return True
        return not is_stuck

    def _delete_for(self, changes: list[Change], candidates: list[OldEntry]) -> None:
        self._deleter.delete_empty_folders()
        candidates = [entry for entry in candidates if not self._deleter.is_gone(entry)]
        old_versions = LikelyOldVersions(self._wanted, changes)
        files = [entry for entry in candidates if not S_ISDIR(entry.mode)]
        files.sort(key=lambda entry: (entry in old_versions, -entry.size))
        candidates = files + [entry for entry in candidates if S_ISDIR(entry.mode)]
        by_disk: dict[int, list[Change]] = defaultdict(list)
        for change in changes:
            by_disk[self._device_of(change.location.folder)[0]].append(change)
        chosen: list[OldEntry] = []
        for device, waiting in by_disk.items():
            if (enough := self._enough(device, waiting, candidates)) is None:
                return
            chosen += enough
        self._deleter.delete(chosen)

    def _enough(
        self, device: int, changes: list[Change], candidates: list[OldEntry]
    ) -> list[OldEntry] | None:
        """Return as few entries as must go for these changes to fit, or None if all are too few."""
        folder = self._device_of(changes[0].location.folder)[1]
        said = stated(self._disk, folder)
        doomed = {entry.location for entry in candidates}
        size, entries = self._peak(changes, said, doomed)
        capacity = self._capacity(folder, size)
        if capacity != said:  # more files may then have to be written over their leftovers
            size, entries = self._peak(changes, capacity, doomed)
        size, entries = size - capacity.size, entries - capacity.entries
        takes_no_bytes = said.size and not capacity.size and size > 0
        if takes_no_bytes or (said.entries and not capacity.entries):
            return None  # the disk takes nothing, and nothing shows that deleting would help
        chosen, holding = [], set[bytes]()
        names = Counter(entry.inode for entry in candidates)
        for entry in candidates:
            if size <= 0 and entries <= 0:
                break
            freed = None
            if entry.location.path not in holding:
                freed = self._freed_by(entry, device, names[entry.inode] if entry.inode else 1)
            is_of_use = freed is not None and (freed or entries > 0)
            if is_of_use and not self._guard.is_needed(entry):
                chosen.append(entry)
                size, entries = size - (freed or 0), entries - 1
            else:
                holding.add(entry.location.folder)
        return chosen if size <= 0 and entries <= 0 else None

    def _peak(
        self, changes: list[Change], capacity: Capacity, doomed: set[Location]
    ) -> tuple[int, int]:
        """Return the most bytes and entries that changes take at once, if made one at a time."""
        size = entries = most_size = most_entries = 0
        for change in changes:
            size, entries = size + self._need(change, self._size(change), capacity), entries + 1
            most_size, most_entries = max(most_size, size), max(most_entries, entries)
            if change.old_mode and not self._options.delay_updates:
                size, entries = size - capacity.taken_by(change.old_size), entries - 1
            if change.basis and change.action is Action.COPY and change.basis.location in doomed:
                size, entries = size - capacity.taken_by(change.basis.size), entries - 1
        return most_size, most_entries

    def _freed_by(self, entry: OldEntry, device: int, names: int) -> int | None:
        """Return an entry's share of the bytes freed if `names` of its names go.

        Return None if it is on another device, or cannot be seen.
        """
        with suppress(OSError):
            status = self._disk.walker.status(self._disk.root, entry.location.path)
            if status.st_dev == device and S_ISDIR(status.st_mode):
                return 512 * status.st_blocks
            if status.st_dev == device:
                is_last = status.st_nlink <= names
                return 512 * status.st_blocks // status.st_nlink if is_last else 0
        return None

    def _size(self, change: Change) -> int:
        size = self._wanted.file_size(change.entry)
        return self._wanted.data_size(change.entry) if size and self._options.sparse else size

    def _need(self, change: Change, size: int, capacity: Capacity) -> int:
        """Return the bytes that a change takes. If they do not fit, have it overwrite its part."""
        need = capacity.taken_by(size)
        if change.is_in_place and change.old_mode:
            return max(need - capacity.taken_by(change.old_size), 0) * S_ISREG(change.old_mode)
        if (
            not need
            and change.action is Action.MAKE_FOLDER
            and capacity.entries
            and change.entry in self._outcomes.setbacks
        ):
            return capacity.block  # it failed with entries to spare, so it needs a block
        leftovers = self._leftovers
        if need > capacity.size and (leftover := leftovers.adoptable(change.location)):
            leftovers.to_write_over.add(change.entry)
            return max(need - capacity.taken_by(leftovers.size(leftover)), 0)
        return need

    def _capacity(self, folder: bytes, wanted: int) -> Capacity:
        """Return a disk's capacity. After a failed write it is tested, as there may be a quota."""
        if self._outcomes.setbacks:
            return proven(self._disk, folder, max(wanted, 1))
        return stated(self._disk, folder)

    def _device_of(self, folder: bytes) -> tuple[int, bytes]:
        """Return the device that holds a folder or is going to, and a folder on it that exists."""
        folder = folder if self._is_tight else b""
        while folder not in self._devices:
            try:
                descriptor = self._disk.walker.folder(self._disk.root, folder)
                self._devices[folder] = os.fstat(descriptor).st_dev, folder
            except OSError:
                if not folder:
                    return 0, folder
                folder = split(folder)[0]
        return self._devices[folder]
