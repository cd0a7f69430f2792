"""Fits a run into the space that its disks have, wherever rsync's would fit.

Files are written in batches that fit beside their old selves. Those that do not fit wait, and
space is made for them by deleting early, but only if that lets all of them arrive.
"""

import os
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from stat import S_ISDIR, S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.extraneous import Doomed
from vsync_cli.receiving.steps import Act, Step
from vsync_cli.receiving.updating.deletion import Deleter
from vsync_cli.receiving.updating.missing_files import MissingFiles, Resemblance
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.temp_writing import TempFiles
from vsync_cli.tree.disk_capacity import Capacity, proven, stated
from vsync_cli.tree.holes import data_size
from vsync_cli.tree.listing import Location, split

_BATCH_FILES = 100_000  # bounds memory
_BATCH_SIZE = 1 << 30  # and the space of files that wait to replace their old selves


class FreeSpace:
    def __init__(
        self,
        context: Context,
        outcomes: Outcomes,
        missing: MissingFiles,
        temp_files: TempFiles,
        deleter: Deleter,
    ) -> None:
        self._context = context
        self._listing = context.listing
        self._options = context.options
        self._outcomes, self._missing = outcomes, missing
        self._temp_files, self._deleter = temp_files, deleter
        self._is_believed = True  # a disk that compresses holds more than it says
        self._is_tight = False  # until then, the root's disk stands for any below it
        self._devices: dict[bytes, tuple[int, bytes]] = {}
        self._last_pass: object = None

    def batches(self, steps: Sequence[Step]) -> Iterator[list[Step]]:
        """Each is to be placed before the next is drawn. Steps that do not fit are left to wait."""
        queue, largest = deque(steps), max(map(self._size, steps), default=0)
        left = sum(map(self._size, steps))
        while queue:
            batch: list[Step] = []
            disks: dict[int, tuple[Capacity, int, int]] = {}  # and the bytes and entries taken
            size = 0
            while queue and len(batch) < _BATCH_FILES and size < _BATCH_SIZE:
                step = queue[0]
                device, folder = self._disk(step.location.folder)
                if device not in disks:
                    wanted = min(left, _BATCH_SIZE + largest)
                    disks[device] = self._capacity(folder, wanted), 0, 0
                capacity, taken, entries = disks[device]
                need = self._need(step, capacity)
                is_tried_anyway = not (self._is_believed or self._outcomes.setbacks.get(step))
                if (need > capacity.size or not capacity.entries) and not is_tried_anyway:
                    self._outcomes.wait(step)
                elif is_tried_anyway or (
                    taken + need <= capacity.size and entries < capacity.entries
                ):
                    disks[device] = capacity, taken + need, entries + 1
                    batch.append(step)
                    size += self._size(step)
                else:
                    break
                left -= self._size(queue.popleft())
            if batch:
                yield batch

    def has_room_for(self, step: Step) -> bool:
        """For one that has no contents. It is left to wait if it ran out before and still would."""
        return not self._outcomes.setbacks.get(step) or any(self.batches([step]))

    def relieve(self, obstacles: list[Doomed]) -> bool:
        """Frees what it may for the steps that wait. Says whether another try is worth while."""
        self._is_tight = True
        outcomes, leftovers = self._outcomes, self._temp_files.leftovers
        stale = leftovers.besides(step.location for step in outcomes.waiting)
        leftovers.clear(temp for temp in stale if not self._missing.has_size(leftovers.size(temp)))
        if self._deleter.may_delete_early and self._context.disposal.frees_space:
            candidates = [*self._deleter.extraneous.within_limit(), *obstacles]
            self._delete_for(sorted(outcomes.waiting, key=lambda step: step.index), candidates)
        this_pass = len(outcomes.waiting), outcomes.setbacks.total(), self._deleter.removals
        is_stuck, self._last_pass = this_pass == self._last_pass, this_pass
        if is_stuck and self._is_believed:
            self._is_believed = False
            return True
        return not is_stuck

    def _delete_for(self, steps: list[Step], candidates: list[Doomed]) -> None:
        self._deleter.delete_empty_folders()
        candidates = [entry for entry in candidates if not self._deleter.is_gone(entry)]
        self._missing.learn(entry.size for entry in candidates)
        resembles = Resemblance(self._listing, steps)
        files = [entry for entry in candidates if not S_ISDIR(entry.mode)]
        files.sort(key=lambda entry: (resembles(entry.location, entry.size), -entry.size))
        candidates = files + [entry for entry in candidates if S_ISDIR(entry.mode)]
        by_disk: dict[int, list[Step]] = defaultdict(list)
        for step in steps:
            by_disk[self._disk(step.location.folder)[0]].append(step)
        chosen: list[Doomed] = []
        for device, waiting in by_disk.items():
            if (enough := self._enough(device, waiting, candidates)) is None:
                return
            chosen += enough
        self._deleter.delete(chosen)

    def _enough(
        self, device: int, steps: list[Step], candidates: list[Doomed]
    ) -> list[Doomed] | None:
        """As few as must go for these steps to fit, or None if all of them would not do."""
        folder = self._disk(steps[0].location.folder)[1]
        said = stated(self._context.changes, folder)
        doomed = {entry.location for entry in candidates}
        size, entries = self._peak(steps, said, doomed)
        capacity = self._capacity(folder, size)
        if capacity != said:  # so more files may have to be written over their leftovers
            size, entries = self._peak(steps, capacity, doomed)
        size, entries = size - capacity.size, entries - capacity.entries
        if (said.size and not capacity.size and size > 0) or (
            said.entries and not capacity.entries
        ):
            return None  # it takes nothing at all, and there is no sign that deleting would help
        chosen, holding = [], set[bytes]()
        for entry in candidates:
            if size <= 0 and entries <= 0:
                break
            freed = None if entry.location.path in holding else self._freed_by(entry, device)
            is_of_use = freed is not None and (freed or entries > 0)
            if is_of_use and not self._missing.may_be(entry.location, entry.size):
                chosen.append(entry)
                size, entries = size - (freed or 0), entries - 1
            else:
                holding.add(entry.location.folder)
        return chosen if size <= 0 and entries <= 0 else None

    def _peak(
        self, steps: list[Step], capacity: Capacity, doomed: set[Location]
    ) -> tuple[int, int]:
        """The most bytes and entries that they take at once, if written one at a time."""
        size = entries = most_size = most_entries = 0
        for step in steps:
            size, entries = size + self._need(step, capacity), entries + 1
            most_size, most_entries = max(most_size, size), max(most_entries, entries)
            if step.old_mode and not self._options.delay_updates:
                size, entries = size - capacity.taken_by(step.old_size), entries - 1
            if step.basis and step.act is Act.COPY and step.basis.location in doomed:
                size, entries = size - capacity.taken_by(step.basis.size), entries - 1
        return most_size, most_entries

    def _freed_by(self, entry: Doomed, device: int) -> int | None:
        with suppress(OSError):
            status = self._context.walker.status(self._context.root, entry.location.path)
            if status.st_dev == device and S_ISDIR(status.st_mode):
                return 512 * status.st_blocks
            if status.st_dev == device:
                is_last = status.st_nlink <= self._deleter.extraneous.names_of(entry)
                return 512 * status.st_blocks // status.st_nlink if is_last else 0
        return None

    def _size(self, step: Step) -> int:
        listing = self._listing
        size = listing.sizes[step.index] if S_ISREG(listing.modes[step.index]) else 0
        return data_size(listing.holes.get(step.index, ()), size) if self._options.sparse else size

    def _need(self, step: Step, capacity: Capacity) -> int:
        """A file that does not fit beside its leftover is written over that."""
        need = capacity.taken_by(self._size(step))
        if step.is_in_place and step.old_mode:
            return max(need - capacity.taken_by(step.old_size), 0) * S_ISREG(step.old_mode)
        if (
            not need
            and step.act is Act.FOLDER
            and capacity.entries
            and step in self._outcomes.setbacks
        ):
            return capacity.block  # it was not for want of an entry
        leftovers = self._temp_files.leftovers
        if need > capacity.size and (leftover := leftovers.adoptable(step.location)):
            self._temp_files.resumed.add(step)
            return max(need - capacity.taken_by(leftovers.size(leftover)), 0)
        return need

    def _capacity(self, folder: bytes, wanted: int) -> Capacity:
        """Once a write has failed, the disk's word is not enough: there may be a quota."""
        if self._outcomes.setbacks:
            return proven(self._context.changes, folder, max(wanted, 1))
        return stated(self._context.changes, folder)

    def _disk(self, folder: bytes) -> tuple[int, bytes]:
        """The device that holds a folder or is going to, and a folder on it that exists."""
        folder = folder if self._is_tight else b""
        while folder not in self._devices:
            try:
                descriptor = self._context.walker.folder(self._context.root, folder)
                self._devices[folder] = os.fstat(descriptor).st_dev, folder
            except OSError:
                if not folder:
                    return 0, folder
                folder = split(folder)[0]
        return self._devices[folder]
