"""Compares a listed entry with what the receiver has, in what the run keeps and may set."""

import os
from functools import partial
from stat import S_IFMT, S_IMODE, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.protocol.listing_message import Listed
from vsync_cli.protocol.session import Session
from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.listing import clamp_time
from vsync_cli.tree.timestamps import SECOND, Timestamps
from vsync_cli.tree.walk import Root, Walker


class WantedAttributes:
    def __init__(
        self, session: Session, listed: Listed, timestamps: Timestamps, walker: Walker
    ) -> None:
        self._options = options = session.options
        self._listing, self._timestamps, self._walker = listed.listing, timestamps, walker
        is_super, mine = session.is_super, {os.getegid(), *os.getgroups()}
        self.users = [user if is_super else -1 for user in listed.users]
        self.groups = [group if is_super or group in mine else -1 for group in listed.groups]
        self._extended = None
        if options.xattrs or options.acls:
            from vsync_cli.protocol.further_attributes import extended_attributes

            self._extended = extended_attributes(session, "receiver")

    def time(self, index: int) -> int | None:
        """The time that the run sets on an entry, if any."""
        options, mode = self._options, self._listing.modes[index]
        if not options.times or (options.omit_dir_times and S_ISDIR(mode)):
            return None
        return None if options.omit_link_times and S_ISLNK(mode) else self._listing.times[index]

    def _mode(self, index: int, old_mode: int | None) -> int | None:
        options, mode = self._options, self._listing.modes[index]
        if options.perms:  # a symlink has none, but a file that stands for one does
            return S_IMODE(mode) if options.fake_super or not S_ISLNK(mode) else None
        if not (options.executability and old_mode and S_ISREG(mode) and S_ISREG(old_mode)):
            return None
        if bool(mode & 0o111) == bool(old_mode & 0o111):
            return None
        return S_IMODE(old_mode | (old_mode & 0o444) >> 2 if mode & 0o111 else old_mode & ~0o111)

    def _atime(self, index: int) -> int | None:
        mode = self._listing.modes[index]
        if S_ISDIR(mode) or S_ISLNK(mode):
            return None
        return clamp_time(self._listing.atimes[index] * SECOND)

    def attributes(self, index: int, old_mode: int | None = None) -> Attributes:
        """What the run sets on an entry that is there already, with `old_mode`."""
        listing, extended, mode = self._listing, self._extended, self._mode(index, old_mode)
        return Attributes(
            mode,
            self.time(index),
            self.users[listing.users[index]] if self.users else -1,
            self.groups[listing.groups[index]] if self.groups else -1,
            self._atime(index) if listing.atimes else None,
            partial(extended.apply, *listing.extended(index), mode) if extended else None,
        )

    def like_folder(self, root: Root, path: bytes) -> Attributes:
        """What the run would set on a copy of a folder that is here, but for its time."""
        status, extended, extend = self._walker.status(root, path), self._extended, None
        if extended:
            at, name = self._walker.locate(root, path)
            extend = extended.copier(at, name, status.st_mode)
        user = status.st_uid if self._options.owner else -1
        group = status.st_gid if self._options.group else -1
        return Attributes(user=user, group=group, extend=extend)

    def fresh_attributes(self, index: int, old_mode: int | None) -> Attributes:
        """What it sets on one that it makes, which takes the place of one with `old_mode`."""
        attributes, mode = self.attributes(index, old_mode), self._listing.modes[index]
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
        is_needed = self.groups and not (self._options.perms or self._options.fake_super)
        return self.groups[self._listing.groups[index]] if is_needed else -1

    def differences(self, index: int, root: Root, path: bytes, status: os.stat_result) -> str:
        """The letters of an item's code that are about attributes. `status` is that of `path`."""
        mode, time, user, group, atime, _ = self.attributes(index, status.st_mode)
        return (
            ("." if time is None or self.is_same_time(index, status) else "t")
            + ("." if mode in (None, S_IMODE(status.st_mode)) or S_ISLNK(status.st_mode) else "p")
            + ("." if user in (-1, status.st_uid) else "o")
            + ("." if group in (-1, status.st_gid) else "g")
            + ("." if atime is None or atime // SECOND == status.st_atime_ns // SECOND else "u")
            + (self._extended_differences(index, root, path, status) if self._extended else "..")
        )

    def _extended_differences(
        self, index: int, root: Root, path: bytes, status: os.stat_result
    ) -> str:
        assert self._extended
        at, name = self._walker.locate(root, path)
        return self._extended.differences(*self._listing.extended(index), status.st_mode, at, name)

    def passes_quick_check(self, index: int, status: os.stat_result) -> bool:
        """Whether a file's contents are taken to be up to date, without reading them."""
        options = self._options
        if not S_ISREG(status.st_mode) or status.st_size != self._listing.sizes[index]:
            return False
        if options.checksum or options.size_only:
            return not options.checksum or not status.st_size
        return not options.ignore_times and self.is_same_time(index, status)

    def has_time_in_whole_seconds(self, index: int, status: os.stat_result) -> bool:
        time = self._listing.times[index]
        return status.st_mtime_ns == time - time % SECOND

    def is_same_time(self, index: int, status: os.stat_result) -> bool:
        new, old = self._listing.times[index], clamp_time(status.st_mtime_ns)
        if self._options.modify_window > 0:
            return abs(new // SECOND - old // SECOND) <= self._options.modify_window
        if new == old or abs(new - old) >= 2 * SECOND:
            return new == old
        return self._timestamps.is_kept_as(new, status, self._listing.location(index).folder)

    def is_newer_here(self, index: int, status: os.stat_result) -> bool:
        """As in rsync, so is any file that a window keeps from being surely older."""
        if (window := self._options.modify_window) > 0:
            return self._listing.times[index] // SECOND - status.st_mtime_ns // SECOND < window
        is_later = status.st_mtime_ns > self._listing.times[index]
        return is_later and not self.is_same_time(index, status)
