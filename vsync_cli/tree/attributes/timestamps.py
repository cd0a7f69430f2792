"""Compares times as finely as a disk keeps them.

Whole seconds may mean a coarse disk, or a file that came out of an archive. So the first time that
it matters, a trial time is set on each disk and read back.
"""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress

from vsync_cli.tree.listing import Location, clamp_time
from vsync_cli.tree.write.disk import Disk

SECOND = 10**9
# In nanoseconds: FAT; sshfs, HFS+ and ext3; exFAT; some shares; UDF and more shares; NTFS.
_GRAINS = 2 * SECOND, SECOND, 10**7, 10**6, 1000, 100
_TRIAL = 1_700_000_001 * SECOND + 111_111_111  # each grain rounds this to a different value
_MANY = 16  # this many times are not all even seconds by chance


class Timestamps:
    """Learns each disk's grain. Without `may_write`, it guesses from the `seen` times there."""

    def __init__(self, disk: Disk, seen: Sequence[int], *, may_write: bool) -> None:
        self._disk, self._seen, self._may_write = disk, seen, may_write
        # By device: the grain, and whether it rounds up.
        self._disks: dict[int, tuple[int, bool]] = {}

    def is_kept_as(self, time: int, status: os.stat_result, folder: bytes) -> bool:
        """Whether an entry in `folder` has `time`, as its disk would round it."""
        kept = clamp_time(status.st_mtime_ns)
        if abs(time - kept) >= _GRAINS[0] or kept % _GRAINS[-1]:
            return time == kept
        if status.st_dev not in self._disks:
            self._disks[status.st_dev] = self._try_out(folder, status) or self._guess(status)
        grain, rounds_up = self._disks[status.st_dev]
        return abs(time - kept) < grain and (rounds_up or kept <= time)

    def _try_out(self, folder: bytes, status: os.stat_result) -> tuple[int, bool] | None:
        for each in dict.fromkeys([folder, b""]) if self._may_write else ():
            with suppress(OSError):
                before = self._disk.walker.status(self._disk.root, each)
                if before.st_dev == status.st_dev:
                    kept = self._kept_in(each)
                    if abs(kept - _TRIAL) < _GRAINS[0]:
                        return _grain([kept]), kept > _TRIAL
        return None

    def _kept_in(self, folder: bytes) -> int:
        """Return what a folder's disk makes of the trial time, and leave the folder as it was."""
        disk = self._disk
        at = disk.walker.folder(disk.root, folder)
        if nameless := getattr(os, "O_TMPFILE", 0):
            with suppress(OSError):  # not every disk has nameless files
                return _kept(os.open(b".", nameless | os.O_WRONLY, 0o600, dir_fd=at))
        with disk.keeping_time(folder):
            temp, descriptor = disk.create_temp(Location(folder, b""), 0o600)
            try:
                return _kept(descriptor)
            finally:
                disk.discard(temp)

    def _guess(self, status: os.stat_result) -> tuple[int, bool]:
        """Guess the grain from known times. The ctime speaks for the disk: no program sets it."""
        times = {status.st_mtime_ns, status.st_ctime_ns, *self._seen}
        return min(_grain(times), _GRAINS[len(times) < _MANY]), False


def _kept(descriptor: int) -> int:
    try:
        os.utime(descriptor, ns=(_TRIAL, _TRIAL))
        return os.stat(descriptor).st_mtime_ns
    finally:
        os.close(descriptor)


def _grain(times: Collection[int]) -> int:
    return next((grain for grain in _GRAINS if not any(time % grain for time in times)), 1)
