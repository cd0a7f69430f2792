"""Compares a listed entry with what the receiver has, in what the run keeps and may set."""

import os
from stat import S_IFMT, S_IMODE, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.options import Options
from vsync_cli.protocol.listing_message import Listed
from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.listing import clamp_time
from vsync_cli.tree.timestamps import SECOND, Timestamps


class WantedAttributes:
    def __init__(self, options: Options, listed: Listed, timestamps: Timestamps) -> None:
        self._options, self._listing, self._timestamps = options, listed.listing, timestamps
        is_root, mine = os.geteuid() == 0, {os.getegid(), *os.getgroups()}
        self.users = [user if is_root else -1 for user in listed.users]
        self.groups = [group if is_root or group in mine else -1 for group in listed.groups]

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
        is_same_kind = old_mode and S_IFMT(old_mode) == S_IFMT(mode)
        return attributes._replace(mode=S_IMODE(old_mode or 0)) if is_same_kind else attributes

    def creation_mode(self, index: int, old_mode: int | None) -> int:
        """Private if a mode is set afterwards. Else the umask or a default ACL narrows it."""
        if self._options.perms:
            return 0o600
        is_same_kind = old_mode and S_IFMT(old_mode) == S_IFMT(self._listing.modes[index])
        return (old_mode if old_mode and is_same_kind else self._listing.modes[index]) & 0o777

    def early_group(self, index: int) -> int:
        """The group that a file needs before any contents, if it is not private; or -1."""
        is_needed = self.groups and not self._options.perms
        return self.groups[self._listing.groups[index]] if is_needed else -1

    def differences(self, index: int, status: os.stat_result) -> str:
        """The letters of an item's code that are about attributes."""
        mode, time, user, group = self.attributes(index)
        return (
            ("." if time is None or self.is_same_time(index, status) else "t")
            + ("." if mode in (None, S_IMODE(status.st_mode)) else "p")
            + ("." if user in (-1, status.st_uid) else "o")
            + ("." if group in (-1, status.st_gid) else "g")
            + "..."
        )

    def passes_quick_check(self, index: int, status: os.stat_result) -> bool:
        """Whether a file's contents are taken to be up to date, without reading them."""
        options = self._options
        if not S_ISREG(status.st_mode) or status.st_size != self._listing.sizes[index]:
            return False
        if options.checksum or options.size_only:
            return not options.checksum or not status.st_size
        return not options.ignore_times and self.is_same_time(index, status)

    def lacks_only_fractions(self, index: int, status: os.stat_result) -> bool:
        """Whether a file has all that is kept, except that its time is cut to the second."""
        time = self._listing.times[index]
        return (
            status.st_mtime_ns == time - time % SECOND
            and self.differences(index, status) == "t......"
        )

    def is_same_time(self, index: int, status: os.stat_result) -> bool:
        new, old = self._listing.times[index], clamp_time(status.st_mtime_ns)
        if self._options.modify_window > 0:
            return abs(new // SECOND - old // SECOND) <= self._options.modify_window
        if new == old or abs(new - old) >= 2 * SECOND:
            return new == old
        return self._timestamps.is_kept_as(new, status, self._listing.location(index).folder)

    def is_newer_here(self, index: int, status: os.stat_result) -> bool:
        is_later = status.st_mtime_ns > self._listing.times[index]
        return is_later and not self.is_same_time(index, status)
