"""The line for one changed item, in the language of rsync's --out-format."""

import os
import re
import stat
import time
from typing import TYPE_CHECKING

from vsync_cli.cli.text import inert, number
from vsync_cli.errors import UsageError

if TYPE_CHECKING:
    from vsync_cli.report import Item

_ESCAPE = r"%('*)(-?[0-9]{0,3})('*)([A-Za-z%])"
_UNSUPPORTED = "abcCGhmPuU"  # of a daemon, or of one file's share of rounds that all files share


def check_format(format: str) -> None:
    for *_, letter in re.findall(_ESCAPE, format):
        if letter in _UNSUPPORTED:
            raise UsageError(
                f"--out-format does not support %{letter}. It has %i %n %L %f %l %B %M %o %p %t."
            )


def item_line(item: "Item", format: str, operation: str) -> str | None:
    """None if the format would not show what changed. `operation` is send or recv."""
    if item.code.startswith("*"):
        operation = "del."
        format = format if _uses(format, "io") else "deleting %n"
    touched_folder = stat.S_ISDIR(item.mode) and item.code[2:].strip()
    if item.code.startswith(".") and not touched_folder and not _uses(format, "i"):
        return None

    def fill(escape: re.Match[str]) -> str:
        before, width, after, letter = escape.groups()
        text = _field(item, letter, operation, len(before + after))
        return escape[0] if text is None else f"%{width}s" % text

    return re.sub(_ESCAPE, fill, format)


def _uses(format: str, letters: str) -> bool:
    return any(letter in letters for *_, letter in re.findall(_ESCAPE, format))


def _field(item: "Item", letter: str, operation: str, units: int) -> str | None:
    match letter:
        case "i":
            return inert(item.code)
        case "n":
            return inert(item.name) + "/" * stat.S_ISDIR(item.mode)
        case "f":
            return inert(item.name)
        case "L":
            arrow = " => " if item.code.startswith("h") else " -> "
            return arrow + inert(item.target) if item.target else ""
        case "l":
            return number(item.size, units)
        case "B":
            return stat.filemode(item.mode & 0o177777)[1:]
        case "M":
            return _date(item.time_ns // 10**9).replace(" ", "-")
        case "t":
            return _date(int(time.time()))
        case "o":
            return operation
        case "p":
            return str(os.getpid())
        case "%":
            return "%"
    return None


def _date(seconds: int) -> str:
    try:
        return time.strftime("%Y/%m/%d %H:%M:%S", time.localtime(seconds))
    except (OverflowError, OSError, ValueError):
        return str(seconds)
