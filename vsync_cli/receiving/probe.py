"""Plan's access to the destination, including the few tests that have to write."""

from collections.abc import Sequence
from stat import S_IRUSR, S_IXUSR

from vsync_cli.tree.attributes.timestamps import Timestamps
from vsync_cli.tree.write.capacity import stated
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import Locks


class Probe:
    """Looks at the destination, and undoes what it changes. Without `may_write` it only reads."""

    def __init__(self, disk: Disk, locks: Locks, times: Sequence[int], *, may_write: bool) -> None:
        """Take `times` as samples from the destination, to judge its disk without writing."""
        self.walker = disk.walker
        self.keeps_time_as = Timestamps(disk, times, may_write=may_write).is_kept_as
        self.is_in_use_by_a_run = locks.is_live
        self._disk, self._may_write = disk, may_write

    def has_room_for(self, sizes: Sequence[int]) -> bool:
        """Whether the destination's disk says that files of these sizes fit on it."""
        capacity = stated(self._disk, b"")
        has_entries = len(sizes) <= capacity.entries
        return has_entries and sum(map(capacity.taken_by, sizes)) <= capacity.size

    def open_up(self, folder: bytes) -> None:
        """Let this run read a closed folder of its user's, until the run ends."""
        if self._may_write:
            self._disk.unlock(folder, S_IRUSR | S_IXUSR)
