"""Lists of names and patterns, read the same however they were saved.

A mark at the start settles the encoding. Without one, bytes stay as they are, as in file names.
"""

import codecs
import os
import re
import select
import sys

from vsync_cli.errors import FileError, UsageError

_MARKS = {  # the UTF-32 mark begins with the UTF-16 one, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

DRAINED: dict[bytes, bytes] = {}  # what came of each list that cannot be read a second time


def read_list(path: bytes, *, from0: bool = False) -> list[bytes]:
    """The entries of a file, or of stdin for `-`."""
    try:
        if path == b"-":
            data = _read_stdin()
            DRAINED.setdefault(path, data)
        else:
            with open(path, "rb") as file:
                data = file.read()
                if not file.seekable():
                    DRAINED.setdefault(path, data)
    except OSError as error:
        raise FileError(f"cannot read the list {os.fsdecode(path)}: {error.strerror}.") from None
    return split_list(data, path, from0=from0)


def _read_stdin() -> bytes:
    """It may have been left non-blocking, and then a pause is not its end."""
    chunks = []
    while (chunk := sys.stdin.buffer.read()) != b"":
        if chunk is None:
            select.select([sys.stdin], [], [])
        else:
            chunks.append(chunk)
            if os.isatty(0):
                break
    return b"".join(chunks)


def split_list(data: bytes, name: bytes, *, from0: bool = False) -> list[bytes]:
    """The entries that are not blank. `name` is for messages."""
    data = _as_utf8(data, name, from0)
    if from0:
        return [entry for entry in data.split(b"\0") if entry]
    if b"\0" in data:
        raise UsageError(f"{os.fsdecode(name)} holds NULs. If they divide its entries, add -0.")
    # Lists that were joined with `cat` have a mark at the start of later lines too.
    lines = (line.removeprefix(codecs.BOM_UTF8) for line in re.split(rb"[\r\n]+", data))
    return [line for line in lines if line.strip()]


def is_comment(entry: bytes) -> bool:
    return entry.startswith((b"#", b";"))


def _as_utf8(data: bytes, name: bytes, from0: bool) -> bytes:
    encoding = next((_MARKS[mark] for mark in _MARKS if data.startswith(mark)), None)
    if not encoding and not from0:
        encoding = _unmarked_utf16(data)
    if not encoding:
        return data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        raise UsageError(
            f"{os.fsdecode(name)} looks like {encoding.upper()}, but is broken at byte "
            f"{error.start}. Save it again as UTF-8."
        ) from None


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, line ends and Latin letters put a zero in every other byte."""
    if b"\0" not in data or len(data) % 2:
        return None
    for encoding, low, high in ("utf-16-le", 0, 1), ("utf-16-be", 1, 0):
        units = set(zip(data[low::2], data[high::2], strict=True))
        if not any(data[high::2]) or units & {(10, 0), (13, 0)}:
            return encoding
    return None
