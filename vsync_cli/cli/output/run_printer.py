"""Tells a run as it goes, on stdout and in the log: its first line, items, notices and totals."""

import stat
import time
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

from vsync_cli.cli.arguments.invocation import Invocation
from vsync_cli.cli.output.items import ItemWriter, is_news, listed_line, uses
from vsync_cli.cli.output.messages import Messages
from vsync_cli.cli.output.progress import ProgressDisplay, shows_bar
from vsync_cli.cli.output.text import plural
from vsync_cli.errors import VsyncError
from vsync_cli.options import Options
from vsync_cli.report import DELETING, Detail, Difference, Item, Observer, Report
from vsync_cli.tree.listing import Listing

if TYPE_CHECKING:
    from vsync_cli.cli.rsync.wording import Totals

# Under these options rsync makes its whole listing before it transfers anything.
_WHOLE_LISTING_FIRST = "delay_updates", "prune_empty_dirs", "qsort"


class RunPrinter:
    def __init__(self, invocation: Invocation, options: Options, messages: Messages) -> None:
        self._invocation, self._options, self._messages = invocation, options, messages
        self._display = display = invocation.display
        self._levels, self._inert = display.levels, messages.screen.inert
        self._is_receiving = invocation.route.direction == "pull"
        self._writer = ItemWriter(invocation.route, options, display.as_rsync, self._inert)
        self._writer.algorithm = invocation.settings.get("checksum_choice", "xxh128")
        self._late: list[tuple[Item, Detail]] | None = None  # items that wait for the run's end
        if display.uses("b") or (display.uses("C") and self._is_receiving):
            self._late = []
        self._has_codes = uses(display.format or "", "i")
        self._started = time.monotonic()
        self._files_moved = self._size_moved = 0
        self._far_end_lacks = 0
        self._is_recursion_forgotten = invocation.may_lack_recursion
        self._changes_nothing = options.dry_run or options.verify_only
        self._totals: Totals | None = None
        if display.as_rsync or messages.logs:
            from vsync_cli.cli.rsync import wording

            self._totals, self._kind_of = wording.Totals(), wording.kind_of

    def observer(self, progress: ProgressDisplay) -> Observer:
        return Observer(
            self._item,
            self._messages.warn,
            self._notice,
            progress.update if progress.is_shown else Observer().progress,
            keeps_items=self._display.json,
            caution=self._messages.caution,
            began=lambda: self._messages.begin(self._open),
            outdated=self._note_lack,
            waiting=partial(self._wait, progress),
            listed=self._count_listing,
            difference=self._difference,
            literal_sizes=self._writer.literal_sizes if self._display.uses("b") else None,
        )

    def _print(self, line: str) -> None:
        if self._display.talks:
            self._messages.print(line)

    def _say(self, line: str) -> None:
        self._print(line)
        self._messages.log(line)

    def _open(self) -> None:
        self._messages.log(f"{'receiving' if self._is_receiving else 'building'} file list")
        if self._totals:
            self._totals.listing_seconds = time.monotonic() - self._started
        options, settings = self._options, self._invocation.settings
        has_folders = options.recursive or options.dirs or self._invocation.is_listing
        if self._levels["flist"] and has_folders:
            from vsync_cli.cli.rsync.wording import opening_line

            is_incremental = (
                options.recursive
                and settings.get("inc_recursive", True)
                and options.delete not in ("before", "after")
                and not any(map(settings.get, _WHOLE_LISTING_FIRST))
            )
            self._print(opening_line(self._is_receiving, is_incremental=is_incremental))

    def _wait(self, progress: ProgressDisplay, error: VsyncError, seconds: float) -> None:
        """Say why --retry tries again. Where there is a bar, only that and the log do."""
        progress.wait(seconds)
        when = f" in {plural(round(seconds), 'second')}" if seconds >= 1 else ""
        line = f"{str(error).partition('. ')[0].rstrip('.')}. Trying again{when}."
        if self._display.quiet or shows_bar(self._display, self._messages.screen):
            self._messages.log(line)
        else:
            self._messages.caution(line)

    def _note_lack(self, features: int) -> None:
        self._far_end_lacks = features

    def _notice(self, notice: str) -> None:
        display = self._display
        if notice.startswith("skipping non-regular") and not self._levels["nonreg"]:
            return
        if notice.startswith("created ") and not self._names_destination():
            return
        if display.json and not display.quiet:
            self._messages.screen.remark(self._inert(notice))
        self._say(self._inert(notice))
        if notice.startswith("skipping directory ") and self._is_recursion_forgotten:
            self._is_recursion_forgotten = False
            self._messages.caution("folders are skipped without -a or -r. Add -a to copy them.")

    def _names_destination(self) -> bool:
        if self._display.as_rsync:
            return self._levels["name"] > 0 or self._has_codes
        return self._display.json or self._display.format is not None

    def _difference(self, difference: Difference) -> None:
        """Print a line for it, unless a format was asked for, which shows it as an item."""
        from vsync_cli.cli.output.summary import difference_line

        if self._display.format is None:
            self._print(difference_line(difference, self._inert))

    def _item(self, item: Item, detail: Detail) -> None:
        if self._invocation.is_listing:
            line = listed_line(item, self._display.units, self._inert, self._options.links)
            self._say(line)
            return
        if self._totals and (item.code == DELETING or item.code.endswith("+")):
            counts = self._totals.deleted if item.code == DELETING else self._totals.created
            counts[self._kind_of(item.mode)] += 1
        if self._late is None:
            self._show(item, detail)
        else:
            self._late.append((item, detail))

    def _show(self, item: Item, detail: Detail) -> None:
        display, writer = self._display, self._writer
        format, is_deletion = display.format, item.code == DELETING
        if format is None and is_deletion and self._levels["del"]:
            format = ""
        if display.shows_renames and format and (detail.old_name or detail.is_renamed):
            format = None
            if detail.old_name:
                self._print(f"renaming {self._inert(detail.old_name)} -> {self._inert(item.name)}")
        if is_news(item, detail) or (self._has_codes and self._is_coded(item, detail)):
            if format is not None and display.talks:
                self._print(writer.line(item, detail, format))
            is_only_planned = self._changes_nothing and item.code[0] in "<>*"
            if display.log_format is not None and not is_only_planned:
                self._log_item(item, detail, display.log_format)
        elif self._levels["name"] > 1 and not self._has_codes:
            self._name_quiet_item(item)
        if display.as_rsync and display.progress == 1 and item.code[0] in "<>":
            self._show_file_progress(item, detail)

    def _is_coded(self, item: Item, detail: Detail) -> bool:
        return self._display.codes_unchanged or bool(item.code[2:].strip())

    def _log_item(self, item: Item, detail: Detail, format: str) -> None:
        if format or item.code == DELETING:
            self._messages.log(self._writer.line(item, detail, format, is_log=True))

    def _name_quiet_item(self, item: Item) -> None:
        name, is_folder = self._inert(item.name), stat.S_ISDIR(item.mode)
        if item.code[2:].strip():
            self._say(name + "/" * is_folder)
        elif not (is_folder and item.code[0] == "."):
            self._say(f"{name}{'/' * is_folder} is uptodate")

    def _show_file_progress(self, item: Item, detail: Detail) -> None:
        """Print a file's progress line. Files share their rounds, so the speed is the run's."""
        from vsync_cli.cli.output.progress import progress_text

        self._files_moved += 1
        self._size_moved += item.size
        speed = self._size_moved / max(time.monotonic() - self._started, 1e-3)
        counts = self._files_moved, detail.following, detail.entries
        if not self._changes_nothing:
            seconds = item.size / max(speed, 1)
            self._print(progress_text(item.size, 100, speed, seconds, counts, self._display))

    def _count_listing(self, listing: Listing) -> None:
        if self._totals:
            for mode, count in Counter(listing.modes[listing.is_bare :]).items():
                self._totals.listed[self._kind_of(mode)] += count
            self._totals.target_size = sum(map(len, listing.targets.values()))

    def catch_up(self) -> None:
        """Show the items that waited for the run to end, however it ended."""
        for item, detail in self._late or ():
            self._show(item, detail)

    def sum_up(self, report: Report, seconds: float) -> None:
        from vsync_cli.cli.output import summary

        display, messages, screen = self._display, self._messages, self._messages.screen
        if shows_bar(display, screen) and (mended := summary.mended_line(report)):
            screen.remark(mended)  # the finished bar's last line
        if self._totals:
            self._sum_up_as_rsync(self._totals, report, seconds)
        if not display.as_rsync and self._levels["stats"] > 1:
            self._print("\n".join(summary.stats_lines(report, display.units)))
        if report.exit_code:
            messages.fall_short(report.exit_code, summary.shortfall(report, self._options))
        elif not (display.as_rsync or self._invocation.is_listing):
            closing_line = summary.closing_line(report, self._options)
            if display.closing_line:
                screen.print(closing_line)
            elif screen.is_terminal and not display.quiet:
                screen.remark(closing_line)
        if self._far_end_lacks:
            from vsync_cli.cli.setup_offer import mention_gains

            mention_gains(self._far_end_lacks, self._invocation, messages)

    def _sum_up_as_rsync(self, totals: "Totals", report: Report, seconds: float) -> None:
        units, level, dry_run = self._display.units, self._levels["stats"], self._changes_nothing
        parts = [totals.stats_lines(report, units, dry_run=dry_run)] if level > 1 else []
        parts += [totals.closing_lines(report, units, seconds, dry_run=dry_run)] if level else []
        for lines in map(list, parts):
            if self._display.as_rsync:
                self._print("\n".join(["", *lines]))
            for line in lines:
                self._messages.log(line)
        if not level:
            self._messages.log(totals.log_line(report))
