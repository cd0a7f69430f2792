"""Lists of names and patterns, read the same however they were saved.

A byte order mark at the start settles the encoding. Without one, bytes stay as they are, as in file
names. No list is read further than one byte past its limit, and a file that is known to be too long
is not read at all.
"""

import codecs
import errno
import io
import os
import select
from stat import S_ISREG

from vsync_cli.errors import FileError, UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.option_paths import open_option_path

_MARKS = {  # the UTF-32 mark begins with the UTF-16 one, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

MAX_RULE_FILE = 16 << 20  # bytes, with all that it merges
MAX_LIST = 64 << 20  # the bytes of --files-from or --exclude-from: no message holds more
MAX_ENTRIES = 4_000_000  # no message holds more values
_CHUNK = 1 << 16
_ADD_FROM0 = "If they divide its entries, add -0."


class Drained(NamedTuple):
    """What was taken from a list that cannot be read a second time, such as a pipe."""

    data: bytes
    rest: int | None  # a descriptor for what follows, if the list is past its limit


DRAINED: dict[bytes, Drained] = {}  # by the path that the user gave


def open_list(path: bytes, flags: int = 0, *, insecure_links: bool) -> int:
    """Open a file of rules or names by a path that an option or a rule gives."""
    return open_option_path(path, os.O_RDONLY | os.O_NOCTTY | flags, insecure_links=insecure_links)


def read_list(
    path: bytes, *, from0: bool = False, limit: int = MAX_LIST, insecure_links: bool = False
) -> list[bytes]:
    """Return the entries of a file, or of stdin for `-`. Refuse one of over `limit` bytes."""
    name = os.fsdecode(path)
    try:
        descriptor = os.dup(0) if path == b"-" else open_list(path, insecure_links=insecure_links)
        with open(descriptor, "rb", buffering=0) as file:
            is_too_long = os.fstat(file.fileno()).st_size > limit
            data = b"" if is_too_long else read_past(limit, file.fileno())
            is_too_long |= len(data) > limit
            if path == b"-" or not file.seekable():
                rest = os.dup(file.fileno()) if is_too_long else None
                DRAINED.setdefault(path, Drained(data, rest))
    except OSError as error:
        raise FileError(f"cannot read the list {name}: {error.strerror}.") from None
    if is_too_long:
        raise UsageError(f"the list {name} is past the limit of {limit >> 20} MiB.")
    return split_list(data, path, from0=from0)


def read_regular(descriptor: int, limit: int) -> bytes:
    """Read a regular file or /dev/null. Raise OSError for any other, or past `limit` bytes."""
    status = os.fstat(descriptor)
    if not (S_ISREG(status.st_mode) or os.path.samestat(status, os.stat(os.devnull))):
        raise OSError(0, "It is not a regular file")
    if status.st_size > limit or len(data := read_past(limit, descriptor)) > limit:
        raise OSError(errno.EFBIG, f"It is past the limit of {limit >> 20} MiB")
    return data


def read_past(limit: int, descriptor: int) -> bytes:
    """Read to the end, or to one byte past `limit`."""
    data = io.BytesIO()
    while data.tell() <= limit:
        try:
            if not data.write(os.read(descriptor, min(_CHUNK, limit + 1 - data.tell()))):
                break
        except BlockingIOError:  # another process may have left a shared pipe non-blocking
            select.select([descriptor], [], [])
    return data.getvalue()


def split_list(
    data: bytes, name: bytes, *, from0: bool = False, advice: str = _ADD_FROM0
) -> list[bytes]:
    """Return the entries that are not blank. `name` and `advice` are for messages."""
    data = _as_utf8(data, name, from0)
    if b"\0" in data and not from0:
        raise UsageError(f"{os.fsdecode(name)} holds NULs. {advice}")
    if max(map(data.count, b"\0" if from0 else b"\r\n")) > MAX_ENTRIES:
        raise UsageError(f"{os.fsdecode(name)} is past the limit of {MAX_ENTRIES:,} entries.")
    if from0:
        return [entry for entry in data.split(b"\0") if entry]
    # Lists that were joined with `cat` have a mark at the start of later lines too.
    lines = (line.removeprefix(codecs.BOM_UTF8) for line in data.splitlines())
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
    """Return the byte order of UTF-16 that has no mark, or None if the data is not UTF-16.

    In UTF-16, line ends and Latin letters put a zero in every other byte.
    """
    if b"\0" not in data or len(data) % 2:
        return None
    for encoding, low, high in ("utf-16-le", 0, 1), ("utf-16-be", 1, 0):
        units = set(zip(data[low::2], data[high::2], strict=True))
        if not any(data[high::2]) or units & {(10, 0), (13, 0)}:
            return encoding
    return None
