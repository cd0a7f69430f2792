"""The line for one item: in the language of rsync's --out-format, or of its --list-only."""

import os
import re
import stat
import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from vsync_cli.cli.output.text import number

if TYPE_CHECKING:
    from vsync_cli.cli.output.item_files import ItemFiles
    from vsync_cli.options import Options
    from vsync_cli.report import Detail, Item
    from vsync_cli.session.route import Route

Escaper = Callable[[str | bytes], str]

_ESCAPE = r"%('*)(-?[0-9]{0,3})('*)([A-Za-z%])"


@lru_cache
def uses(format: str, letters: str) -> bool:
    return any(letter in letters for *_, letter in re.findall(_ESCAPE, format))


def is_news(item: "Item", detail: "Detail") -> bool:
    """Whether a format without %i shows an item: more has changed than a file's attributes."""
    if not item.code[2:].strip():
        return detail.is_linked
    return not item.code.startswith(".") or stat.S_ISDIR(item.mode)


def listed_line(item: "Item", units: int, inert: Escaper, shows_target: bool) -> str:
    target = f" -> {inert(item.target)}" if item.target and shows_target else ""
    size = number(item.size, units).rjust(14 if units else 11)
    when = date(item.time_ns // 10**9)
    return f"{stat.filemode(item.mode & 0o177777)} {size} {when} {inert(item.name)}{target}"


def date(seconds: float) -> str:
    try:
        return time.strftime("%Y/%m/%d %H:%M:%S", time.localtime(seconds))
    except (OverflowError, OSError, ValueError):
        return str(seconds)


class ItemWriter:
    def __init__(self, route: "Route", options: "Options", as_rsync: bool, inert: Escaper) -> None:
        self.algorithm = "xxh128"  # of %C
        self.literal_sizes: dict[int, int] = {}  # for %b, by place in the listing
        self._route, self._options, self._as_rsync, self._inert = route, options, as_rsync, inert

    def line(self, item: "Item", detail: "Detail", format: str, *, is_log: bool = False) -> str:
        is_deletion = item.code.startswith("*")
        if is_deletion and not uses(format, "io"):
            format = "deleting %n"
        has_long_name = (is_log or self._as_rsync) and not is_deletion

        def fill(escape: re.Match[str]) -> str:
            before, width, after, letter = escape.groups()
            if letter == "f" and has_long_name:
                text: str | None = self._inert(self._files.long_name(item.name))
            else:
                text = self._field(item, detail, letter, len(before + after))
            return escape[0] if text is None else f"%{width}s" % text

        return re.sub(_ESCAPE, fill, format)

    @cached_property
    def _files(self) -> "ItemFiles":
        from vsync_cli.cli.output.item_files import ItemFiles

        return ItemFiles(self._route, self._options, self.algorithm)

    def _is_absolute(self, name: bytes) -> bool:
        """Whether a name is shown with its source's first slash, as rsync does under -R."""
        tops = self._absolute_by_top
        return tops.get(name.partition(b"/")[0], tops.get(b".", False))

    @cached_property
    def _absolute_by_top(self) -> dict[bytes, bool]:
        """Whether each source is absolute, by its first name in the transfer (`.` for root)."""
        route, options = self._route, self._options
        if route.direction == "pull" or not options.relative or options.files_from is not None:
            return {}
        from vsync_cli.tree.scan.source_arguments import find_source_args

        arguments = find_source_args(route.sources, relative=True)
        return {
            argument.path.partition(b"/")[0] or b".": source[:1] == b"/" and b"/./" not in source
            for source, argument in zip(route.sources, arguments, strict=True)
        }

    def _field(self, item: "Item", detail: "Detail", letter: str, units: int) -> str | None:
        """Return an escape's text, or None for one that stays as it is, such as a daemon's."""
        inert, is_deletion = self._inert, item.code.startswith("*")
        match letter:
            case "i":
                return inert(item.code)
            case "n":
                lead = "/" * (not is_deletion and self._is_absolute(item.name))
                return lead + inert(item.name) + "/" * stat.S_ISDIR(item.mode)
            case "f":
                return inert(item.name)
            case "L":
                arrow = " => " if detail.is_linked else " -> "
                return arrow + inert(item.target) if item.target else ""
            case "l":
                return number(item.size, units)
            case "b":
                return number(self.literal_sizes.get(detail.place, 0), units)
            case "c":  # vsync has no checksums of blocks
                return "0"
            case "C":
                return self._files.checksum(item, is_deletion=is_deletion)
            case "B":
                is_known = not is_deletion or self._route.direction == "pull"  # as in rsync
                return stat.filemode(item.mode & 0o177777 if is_known else 0)[1:]
            case "U":
                return str(detail.user if self._options.owner else 0)
            case "G":
                return str(detail.group) if self._options.group else "DEFAULT"
            case "M":
                return date(item.time_ns // 10**9).replace(" ", "-")
            case "t":
                return date(time.time())
            case "o":
                operation = "recv" if self._route.direction == "pull" else "send"
                return "del." if is_deletion else operation
            case "p":
                return str(os.getpid())
            case "m":
                return ""
            case "%":
                return "%"
        return None
