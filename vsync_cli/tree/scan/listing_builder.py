"""Writes what a scan sees into a listing, one entry at a time and in the listing's order."""

import os
import time
from array import array
from collections import Counter
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG

from vsync_cli.tree.listing import Cover, Folder, Listing, clamp_time, join
from vsync_cli.tree.read.devices import is_device
from vsync_cli.tree.read.holes import HOLE_WORTHY, find_holes, may_have_holes
from vsync_cli.tree.walk import Root, Walker

_ROW = 5  # numbers for each entry
ROW_SIZE = 8 * _ROW


class ListingBuilder:
    def __init__(self, walker: Walker, *, hard_links: bool) -> None:
        self.listing = Listing()
        self.roots: list[Root] = []  # for each entry, the root that it is below
        self._walker, self._hard_links = walker, hard_links
        self._rows = array("q")  # the numbers of each entry in turn: one call adds them all
        self._inodes: dict[tuple[int, int], int] = {}

    def add(self, root: Root, folder: bytes, name: bytes, status: os.stat_result) -> None:
        """Add an entry. Raise OSError, and add nothing, if a symlink or device is unreadable."""
        if root.reads_devices and is_device(status.st_mode):
            status = self._as_file(root, join(folder, name))
        mode, size = status.st_mode, status.st_size
        kind = S_IFMT(mode)
        if kind == S_IFDIR:
            size = 0
        elif kind != S_IFREG or size >= HOLE_WORTHY or self._hard_links:
            mode, size = self._add_details(root, join(folder, name), status)
        try:
            self._rows.fromlist([mode, size, status.st_mtime_ns, status.st_uid, status.st_gid])
        except OverflowError:
            time = clamp_time(status.st_mtime_ns)
            self._rows.fromlist([mode, size, time, status.st_uid, status.st_gid])
        self.listing.names.append(name)
        self.roots.append(root)

    def add_rows(self, root: Root, names: list[bytes], rows: bytes) -> None:
        """Add folders, or files with no holes and no listed hard links, given their numbers."""
        self._rows.frombytes(rows)
        self.listing.names += names
        self.roots += [root] * len(names)

    def _add_details(self, root: Root, path: bytes, status: os.stat_result) -> tuple[int, int]:
        """Record an entry's holes, target or hard link. Return the mode and the size to list."""
        index, mode, size = len(self.roots), status.st_mode, 0
        if S_IFMT(mode) == S_IFREG:
            size = status.st_size
            if may_have_holes(status):
                self._add_holes(index, root, path, size)
        elif S_IFMT(mode) == S_IFLNK:
            self.listing.targets[index] = self._walker.target(root, path)
            mode = S_IFLNK | 0o777
        elif S_IFMT(mode) in (S_IFCHR, S_IFBLK):
            size = device_number(status)
        if self._hard_links and status.st_nlink > 1:
            self.listing.first_names[index] = self._inodes.setdefault(identity(status), index)
        return mode, size

    def _as_file(self, root: Root, path: bytes) -> os.stat_result:
        """Return a device's status as a file written just now, so it never looks unchanged."""
        descriptor, status = self._walker.open_file(root, path)
        os.close(descriptor)
        return os.stat_result(
            status, {"st_mtime_ns": time.time_ns(), "st_blocks": status.st_blocks}
        )

    def _add_holes(self, index: int, root: Root, path: bytes, size: int) -> None:
        try:
            descriptor, _ = self._walker.open_file(root, path)
        except OSError:
            return  # reported if the file's contents are wanted
        if holes := find_holes(descriptor, size):
            self.listing.holes[index] = holes
        os.close(descriptor)

    def finish(self, *, is_bare: bool) -> None:
        """Complete the listing. `is_bare` says that the root only holds what was named."""
        listing, rows = self.listing, self._rows
        if not self.roots:
            listing.names.append(b"")
            listing.add_folder(Folder(b"", 0, 1, Cover.BARE))
        if is_bare or not self.roots:
            listing.folders[b""].cover = Cover.BARE
            rows[:_ROW] = array("q", [S_IFDIR, 0, 0, 0, 0])
        listing.numbers = [rows[column::_ROW] for column in range(_ROW)]
        del rows[:]
        firsts, counts = listing.first_names, Counter(listing.first_names.values())
        listing.first_names = {at: first for at, first in firsts.items() if counts[first] > 1}


def folder_row(status: os.stat_result) -> bytes:
    time = clamp_time(status.st_mtime_ns)
    return array("q", [status.st_mode, 0, time, status.st_uid, status.st_gid]).tobytes()


def device_number(status: os.stat_result) -> int:
    """Return major and minor as one number, laid out in the same way on every system."""
    return os.major(status.st_rdev) << 32 | os.minor(status.st_rdev)


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
