"""Compares a listed entry with what the receiver has, in what the run keeps and may set."""

import os
from stat import S_IMODE, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.transfer.listings import Received
from vsync_cli.transfer.options import Options
from vsync_cli.tree.changes import Attributes
from vsync_cli.tree.chmod import umask
from vsync_cli.tree.listing import clamp_time

_SECOND = 10**9
# In nanoseconds: FAT; HFS+ and ext3; exFAT; some shares; UDF and more shares; NTFS.
_GRAINS = 2 * _SECOND, _SECOND, 10**7, 10**6, 1000, 100


class Keeping:
    def __init__(self, options: Options, received: Received) -> None:
        self._options, self._listing = options, received.listing
        is_root, mine = os.geteuid() == 0, {os.getegid(), *os.getgroups()}
        self.users = [user if is_root else -1 for user in received.users]
        self.groups = [group if is_root or group in mine else -1 for group in received.groups]
        self._umask = umask()

    def time(self, index: int) -> int | None:
        """The time that the run sets on an entry, if any."""
        options = self._options
        if not options.times or (options.omit_dir_times and S_ISDIR(self._listing.modes[index])):
            return None
        return self._listing.times[index]

    def attributes(self, index: int) -> Attributes:
        """What the run sets on an entry that is there already."""
        listing = self._listing
        mode = listing.modes[index]
        return Attributes(
            S_IMODE(mode) if self._options.perms and not S_ISLNK(mode) else None,
            self.time(index),
            self.users[listing.users[index]] if self.users else -1,
            self.groups[listing.groups[index]] if self.groups else -1,
        )

    def fresh_attributes(self, index: int, old_mode: int | None) -> Attributes:
        """What it sets on one that it makes, which takes the place of one with `old_mode`."""
        attributes, mode = self.attributes(index), self._listing.modes[index]
        if attributes.mode is not None or S_ISLNK(mode):
            return attributes
        if old_mode is not None and old_mode & ~0o7777 == mode & ~0o7777:
            return attributes._replace(mode=S_IMODE(old_mode))
        return attributes._replace(mode=mode & 0o777 & ~self._umask)

    def differences(self, index: int, status: os.stat_result) -> str:
        """The four letters of an item's code for time, permissions, owner and group."""
        mode, time, user, group = self.attributes(index)
        return (
            ("." if time is None or self.is_same_time(index, status) else "t")
            + ("." if mode in (None, S_IMODE(status.st_mode)) else "p")
            + ("." if user in (-1, status.st_uid) else "o")
            + ("." if group in (-1, status.st_gid) else "g")
        )

    def passes_quick_check(self, index: int, status: os.stat_result) -> bool:
        """Whether a file's contents are taken to be up to date, without reading them."""
        options = self._options
        if not S_ISREG(status.st_mode) or status.st_size != self._listing.sizes[index]:
            return False
        if options.checksum or options.size_only:
            return not options.checksum or not status.st_size
        return not options.ignore_times and self.is_same_time(index, status)

    def is_identical(self, index: int, status: os.stat_result) -> bool:
        """Whether a file has this entry's size, its very time, and all else that is kept."""
        listing = self._listing
        return (
            S_ISREG(status.st_mode)
            and (status.st_size, status.st_mtime_ns) == (listing.sizes[index], listing.times[index])
            and self.differences(index, status) == "...."
        )

    def is_same_time(self, index: int, status: os.stat_result) -> bool:
        new, old = self._listing.times[index], clamp_time(status.st_mtime_ns)
        if self._options.modify_window > 0:
            return abs(new // _SECOND - old // _SECOND) <= self._options.modify_window
        return new == old or (abs(new - old) < _GRAINS[0] and abs(new - old) < _grain(status))

    def is_newer_here(self, index: int, status: os.stat_result) -> bool:
        is_later = status.st_mtime_ns > self._listing.times[index]
        return is_later and not self.is_same_time(index, status)


def _grain(status: os.stat_result) -> int:
    """How finely the file system keeps time, as shown by a time that no program can set."""
    times = status.st_mtime_ns, status.st_ctime_ns
    return next((grain for grain in _GRAINS if not any(time % grain for time in times)), 1)
