"""Compares a listed entry with one on the disk, in what the run keeps and may set."""

import os
from stat import S_IMODE, S_ISLNK, S_ISREG

from vsync_cli.item_flags import Flag
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.timestamps import SECOND
from vsync_cli.tree.listing import clamp_time
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.walk import Root


class Differences:
    def __init__(self, wanted: Wanted, probe: Probe) -> None:
        self._wanted, self._probe = wanted, probe
        self._listing, self._options = wanted.listing, wanted.options

    def in_attributes(self, entry: int, root: Root, path: bytes, status: os.stat_result) -> Flag:
        """Return the flags of the attributes that differ. `status` is that of `path`."""
        mode, time, user, group, atime, _ = self._wanted.attributes(entry, status.st_mode)
        has_mode = mode in (None, S_IMODE(status.st_mode)) or S_ISLNK(status.st_mode)
        has_atime = atime is None or atime // SECOND == status.st_atime_ns // SECOND
        has_acl = has_xattrs = True
        if extended := self._wanted.extended:
            place = self._probe.walker.locate(root, path)
            listed = self._listing.extended(entry)
            has_acl, has_xattrs = extended.are_same(*listed, status.st_mode, *place)
        if self._options.verify_only and entry in self._wanted.same_databases:
            time = None  # a checkpoint moves it, and changes no data
        is_same = {
            Flag.TIME: time is None or self.is_same_time(entry, status),
            Flag.MODE: has_mode,
            Flag.OWNER: user in (-1, status.st_uid),
            Flag.GROUP: group in (-1, status.st_gid),
            Flag.ATIME: has_atime,
            Flag.ACL: has_acl,
            Flag.XATTRS: has_xattrs,
        }
        return Flag(sum(flag for flag, same in is_same.items() if not same))

    def passes_quick_check(self, entry: int, status: os.stat_result) -> bool:
        """Whether a file's contents are taken to be up to date, without reading them."""
        options = self._options
        if entry in self._wanted.same_databases:
            return identity(status) in self._wanted.same_databases[entry]
        if not S_ISREG(status.st_mode) or status.st_size != self._listing.sizes[entry]:
            return False
        if options.checksum or options.size_only:
            return not options.checksum or not status.st_size
        is_doubted = options.ignore_times or entry in self._wanted.stale
        return not is_doubted and self.is_same_time(entry, status)

    def is_same_time(self, entry: int, status: os.stat_result) -> bool:
        new, old = self._listing.times[entry], clamp_time(status.st_mtime_ns)
        if self._options.modify_window > 0:
            return abs(new // SECOND - old // SECOND) <= self._options.modify_window
        if new == old or abs(new - old) >= 2 * SECOND:
            return new == old
        return self._probe.keeps_time_as(new, status, self._listing.location(entry).folder)

    def is_newer_here(self, entry: int, status: os.stat_result) -> bool:
        """Whether --update skips a file for being newer than its source.

        With --modify-window, as in rsync, it does so unless the file is surely older.
        """
        if (window := self._options.modify_window) > 0:
            return self._listing.times[entry] // SECOND - status.st_mtime_ns // SECOND < window
        is_later = status.st_mtime_ns > self._listing.times[entry]
        return is_later and not self.is_same_time(entry, status)
