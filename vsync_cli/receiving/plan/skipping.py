"""Which entries the options leave alone, and what --info says of each."""

import os
from stat import S_IFMT, S_ISBLK, S_ISCHR, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.receiving.changes import Notes
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.differences import Differences
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.scan.symlink_targets import is_unsafe
from vsync_cli.tree.walk import Walker


class Skipper:
    def __init__(
        self,
        wanted: Wanted,
        destination: Destination,
        walker: Walker,
        differences: Differences,
        notes: Notes,
    ) -> None:
        self._options, self._listing = wanted.options, wanted.listing
        self._is_super = wanted.is_super
        self._destination, self._walker = destination, walker
        self._differences, self._notes = differences, notes

    def is_skipped(
        self, entry: int, status: os.stat_result | None, *, is_unfinished: bool = False
    ) -> bool:
        """Whether the options skip this entry. `status` is None if the destination lacks it.

        A file that a stopped run left unfinished is not skipped for being there, newer or longer.
        """
        options, mode = self._options, self._listing.modes[entry]
        if entry in self._listing.withheld:
            return True
        if status is None and options.existing and not self._is_made_root(entry):
            kind = "directory" if S_ISDIR(mode) else "file"
            return self._skip(entry, f'not creating new {kind} "{{}}"')
        if is_unfinished:
            status = None
        if status and options.ignore_existing and not (S_ISDIR(mode) and S_ISDIR(status.st_mode)):
            return S_ISDIR(mode) or self._skip(entry, "{} exists" + self._difference(entry, status))
        if S_ISREG(mode):
            return self._is_file_skipped(entry, status)
        if self._is_kind_kept(mode):
            return options.safe_links and S_ISLNK(mode) and self._is_unsafe(entry)
        name = os.fsdecode(self._listing.path(entry))
        self._notes.notice(f'skipping non-regular file "{name}"')
        return True

    def _is_made_root(self, entry: int) -> bool:
        """Whether an entry is a new destination, which is made and set up even under --existing."""
        is_made = self._destination.is_new and not self._options.dry_run
        return is_made and not self._listing.path(entry)

    def _skip(self, entry: int, wording: str) -> bool:
        if self._options.info:
            name = os.fsdecode(self._listing.path(entry) or b".")
            self._notes.mention("skip", wording.format(name))
        return True

    def _is_unsafe(self, entry: int) -> bool:
        path, target = self._listing.path(entry), self._listing.targets[entry]
        if unsafe := is_unsafe(path, target):
            link = f'"{os.fsdecode(path)}" -> "{os.fsdecode(target)}"'
            self._notes.mention("name", f"ignoring unsafe symlink {link}")
        return unsafe

    def _is_file_skipped(self, entry: int, status: os.stat_result | None) -> bool:
        options, size = self._options, self._listing.sizes[entry]
        if options.max_size is not None and size > options.max_size:
            return self._skip(entry, "{} is over max-size")
        if size < (options.min_size or 0):
            return self._skip(entry, "{} is under min-size")
        if not (status and S_ISREG(status.st_mode)):
            return False
        if options.update and self._differences.is_newer_here(entry, status):
            return self._skip(entry, "{} is newer")
        return options.append and status.st_size >= size and not self._may_be_a_copy(entry, status)

    def _may_be_a_copy(self, entry: int, status: os.stat_result) -> bool:
        """Whether an earlier run may have written a file whole, and left something to do.

        A write in place leaves the time at 0 until it sets the attributes.
        """
        differences, has_size = self._differences, status.st_size == self._listing.sizes[entry]
        is_to_compare = self._options.checksum and differences.is_same_time(entry, status)
        is_unsure = has_size and (is_to_compare or not status.st_mtime_ns)
        return is_unsure or differences.passes_quick_check(entry, status)

    def _is_kind_kept(self, mode: int) -> bool:
        options = self._options
        if S_ISCHR(mode) or S_ISBLK(mode):  # a device would be a way out of a confined folder
            is_safe = options.fake_super or not self._destination.is_confined
            return options.devices and self._is_super and is_safe
        return S_ISDIR(mode) or (options.links if S_ISLNK(mode) else options.specials)

    def _difference(self, entry: int, status: os.stat_result) -> str:
        """Return what --info=skip2 adds. No contents are read for it, even under --checksum."""
        root, listing, mode = self._destination.root, self._listing, self._listing.modes[entry]
        if "skip2" not in self._options.info:
            return ""
        if S_IFMT(mode) != S_IFMT(status.st_mode):
            return " (type change)"
        if S_ISREG(mode) and not self._differences.passes_quick_check(entry, status):
            if not self._options.checksum:
                return " (file change)"
            return " (sum change)" if status.st_size != listing.sizes[entry] else ""
        path = self._destination.rename or listing.path(entry)
        if S_ISLNK(mode) and self._walker.target(root, path) != listing.targets[entry]:
            return " (sum change)" if self._options.checksum else " (file change)"
        is_same = not self._differences.in_attributes(entry, root, path, status)
        return " (uptodate)" if is_same else " (attr change)"
