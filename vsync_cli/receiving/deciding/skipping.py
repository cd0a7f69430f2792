"""Which entries the options leave alone, and what --info says of each."""

import os
from stat import S_IFMT, S_ISBLK, S_ISCHR, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import SAME
from vsync_cli.tree.symlink_targets import is_unsafe


class Skipper:
    def __init__(self, context: Context) -> None:
        self._context, self._options, self._listing = context, context.options, context.listing

    def is_skipped(self, index: int, status: os.stat_result | None) -> bool:
        """Whether the options leave this entry as it is, there or not."""
        options, mode = self._options, self._listing.modes[index]
        if status is None and options.existing and not self._is_made_root(index):
            kind = "directory" if S_ISDIR(mode) else "file"
            return self._skip(index, f'not creating new {kind} "{{}}"')
        if status and options.inplace and self._is_unfinished(index, status):
            status = None
        if status and options.ignore_existing and not (S_ISDIR(mode) and S_ISDIR(status.st_mode)):
            return S_ISDIR(mode) or self._skip(index, "{} exists" + self._difference(index, status))
        if S_ISREG(mode):
            return self._is_file_skipped(index, status)
        if self._is_kind_kept(mode):
            return options.safe_links and S_ISLNK(mode) and self._is_unsafe(index)
        name = os.fsdecode(self._listing.path(index))
        self._context.journal.notice(f'skipping non-regular file "{name}"')
        return True

    def _is_made_root(self, index: int) -> bool:
        """The destination itself is made even under --existing, and then needs its attributes."""
        is_made = self._context.destination.is_new and not self._options.dry_run
        return is_made and not self._listing.path(index)

    def _skip(self, index: int, wording: str) -> bool:
        if self._context.journal.topics:
            name = os.fsdecode(self._listing.path(index) or b".")
            self._context.journal.mention("skip", wording.format(name))
        return True

    def _is_unsafe(self, index: int) -> bool:
        path, target = self._listing.path(index), self._listing.targets[index]
        if unsafe := is_unsafe(path, target):
            link = f'"{os.fsdecode(path)}" -> "{os.fsdecode(target)}"'
            self._context.journal.mention("name", f"ignoring unsafe symlink {link}")
        return unsafe

    def _is_file_skipped(self, index: int, status: os.stat_result | None) -> bool:
        options, size = self._options, self._listing.sizes[index]
        if options.max_size is not None and size > options.max_size:
            return self._skip(index, "{} is over max-size")
        if size < (options.min_size or 0):
            return self._skip(index, "{} is under min-size")
        if not (status and S_ISREG(status.st_mode)):
            return False
        wanted = self._context.wanted
        if options.update and wanted.is_newer_here(index, status):
            return self._skip(index, "{} is newer")
        is_long_enough = options.append and status.st_size >= size
        return is_long_enough and not wanted.passes_quick_check(index, status)

    def _is_unfinished(self, index: int, status: os.stat_result) -> bool:
        """What an interrupted run left is not skipped for being there, newer or longer."""
        from vsync_cli.tree.overwriting import is_unfinished

        context, options = self._context, self._options
        may_skip = options.update or options.ignore_existing or options.append
        if not (may_skip and S_ISREG(status.st_mode)):
            return False
        path = context.destination.rename or self._listing.path(index)
        return is_unfinished(context.walker, context.root, path, at_any_size=options.append)

    def _is_kind_kept(self, mode: int) -> bool:
        options, session = self._options, self._context.session
        if S_ISCHR(mode) or S_ISBLK(mode):  # a device would be a way out of a confined folder
            is_safe = options.fake_super or not session.access.is_confined
            return options.devices and session.is_super and is_safe
        return S_ISDIR(mode) or (options.links if S_ISLNK(mode) else options.specials)

    def _difference(self, index: int, status: os.stat_result) -> str:
        """What --info=skip2 adds. No contents are read for it, even under --checksum."""
        context, listing, mode = self._context, self._listing, self._listing.modes[index]
        if "skip2" not in context.journal.topics:
            return ""
        if S_IFMT(mode) != S_IFMT(status.st_mode):
            return " (type change)"
        if S_ISREG(mode) and not context.wanted.passes_quick_check(index, status):
            if not self._options.checksum:
                return " (file change)"
            return " (sum change)" if status.st_size != listing.sizes[index] else ""
        path = context.destination.rename or listing.path(index)
        if S_ISLNK(mode) and context.walker.target(context.root, path) != listing.targets[index]:
            return " (sum change)" if self._options.checksum else " (file change)"
        is_same = context.wanted.differences(index, context.root, path, status) == SAME
        return " (uptodate)" if is_same else " (attr change)"
