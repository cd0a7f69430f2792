"""What a run wants at the destination: the listing, and the attributes that its options keep."""

import os
from collections.abc import Collection, Mapping
from functools import cache, partial
from stat import S_IFMT, S_IMODE, S_ISDIR, S_ISLNK, S_ISREG
from time import time_ns
from typing import TYPE_CHECKING

from vsync_cli.item_flags import Flag
from vsync_cli.options import Options
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.attributes.timestamps import SECOND
from vsync_cli.tree.listing import Holes, Listing, clamp_time
from vsync_cli.tree.read.holes import data_size

if TYPE_CHECKING:
    from vsync_cli.tree.attributes.extended import ExtendedAttributes

_OWNERS = Flag.OWNER | Flag.GROUP
_BEYOND_TIMES = _OWNERS | Flag.MODE | Flag.ACL | Flag.XATTRS


class Wanted:
    """The listing and the options, with no disk access. An entry is its index in the listing."""

    def __init__(
        self,
        listing: Listing,
        options: Options,
        accounts: tuple[list[int], list[int]] = ([], []),
        *,
        is_super: bool = False,
        is_partial: bool = False,
        extended: "ExtendedAttributes | None" = None,
    ) -> None:
        """Take `accounts` as this machine's numbers for the listing's users and groups."""
        self.listing, self.options, self.extended = listing, options, extended
        self.is_super = is_super  # this end tries what only root can do
        self.is_partial = is_partial  # the sender could not list all of the source
        # Under --sqlite: databases that were compared ahead, with the old inodes that equal them.
        self.same_databases: Mapping[int, Collection[tuple[int, int]]] = {}
        self.stale: Collection[int] = ()  # under --watch: files that differ in their digests alone
        my_groups = {os.getegid(), *os.getgroups()}
        self.users = [user if is_super else -1 for user in accounts[0]]
        self.groups = [group if is_super or group in my_groups else -1 for group in accounts[1]]

    def holes(self, entry: int) -> Holes:
        return self.listing.holes.get(entry, ())

    def file_size(self, entry: int) -> int:
        """Return a file's size, or 0 for an entry that is not a file."""
        return self.listing.sizes[entry] if S_ISREG(self.listing.modes[entry]) else 0

    def data_size(self, entry: int) -> int:
        """Return a file's size without its holes."""
        size, holes = self.listing.sizes[entry], self.listing.holes
        return data_size(holes[entry], size) if entry in holes else size

    def time(self, entry: int) -> int | None:
        """Return the time that the run sets on an entry, if it sets one."""
        options, mode = self.options, self.listing.modes[entry]
        if not options.times or (options.omit_dir_times and S_ISDIR(mode)):
            return None
        return None if options.omit_link_times and S_ISLNK(mode) else self.listing.times[entry]

    def attributes(self, entry: int, old_mode: int = 0) -> Attributes:
        """Return what the run sets on an entry that exists already, with `old_mode`."""
        listing, extended, mode = self.listing, self.extended, self._mode(entry, old_mode)
        return Attributes(
            mode,
            self.time(entry),
            self.users[listing.users[entry]] if self.users else -1,
            self.groups[listing.groups[entry]] if self.groups else -1,
            self._atime(entry) if listing.atimes else None,
            partial(extended.apply, *listing.extended(entry), mode) if extended else None,
        )

    def differing(self, entry: int, old_mode: int, flags: Flag) -> Attributes:
        """Return those of the `attributes` that `flags` show to differ.

        A new owner needs the rest too, as chown clears setuid and capabilities.
        """
        attributes = self.attributes(entry, old_mode)
        is_time_due, is_now_due, is_more_due, are_owners_due = _what_is_due(flags)
        when = attributes.time if is_time_due else time_ns() if is_now_due else None
        if not is_more_due:
            return Attributes(None, when, atime=attributes.atime)
        if not are_owners_due:
            return attributes._replace(time=when, user=-1, group=-1)
        return attributes._replace(time=when)

    def fresh_attributes(self, entry: int, old_mode: int) -> Attributes:
        """Return what the run sets on an entry that it makes in place of one with `old_mode`."""
        attributes, mode = self.attributes(entry, old_mode), self.listing.modes[entry]
        if attributes.mode is None and not S_ISLNK(mode) and S_IFMT(old_mode) == S_IFMT(mode):
            return attributes._replace(mode=S_IMODE(old_mode))
        return attributes

    def creation_mode(self, entry: int, old_mode: int) -> int:
        """Return the mode to create an entry with: a private one, if its own is set later."""
        mode = self.listing.modes[entry]
        if self.options.perms:
            return 0o600
        return (old_mode if S_IFMT(old_mode) == S_IFMT(mode) else mode) & 0o777

    def early_group(self, entry: int) -> int:
        """Return the group to set before any contents if a file is not created private, or -1."""
        is_needed = self.groups and not (self.options.perms or self.options.fake_super)
        return self.groups[self.listing.groups[entry]] if is_needed else -1

    def _mode(self, entry: int, old_mode: int) -> int | None:
        options, mode = self.options, self.listing.modes[entry]
        if options.perms:  # a symlink has no mode, but its --fake-super file has
            return S_IMODE(mode) if options.fake_super or not S_ISLNK(mode) else None
        if not (options.executability and S_ISREG(mode) and S_ISREG(old_mode)):
            return None
        if bool(mode & 0o111) == bool(old_mode & 0o111):
            return None
        return S_IMODE(old_mode | (old_mode & 0o444) >> 2 if mode & 0o111 else old_mode & ~0o111)

    def _atime(self, entry: int) -> int | None:
        mode = self.listing.modes[entry]
        if S_ISDIR(mode) or S_ISLNK(mode):
            return None
        return clamp_time(self.listing.atimes[entry] * SECOND)


@cache
def _what_is_due(flags: Flag) -> tuple[bool, ...]:
    return tuple(bool(flags & each) for each in (Flag.TIME, Flag.TIME_NOW, _BEYOND_TIMES, _OWNERS))
