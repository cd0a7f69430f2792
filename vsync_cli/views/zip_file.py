"""Finds the deflated members of a zip file, through its central directory.

The directory only says where to look. Whatever is not opened stays as it is, so a prefix, data
descriptors, and members that are stored, encrypted or packed otherwise need no understanding.
"""

from collections.abc import Iterator
from struct import Struct
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from vsync_cli.views.archive import (
    CHUNK,
    Format,
    Lens,
    Member,
    NoView,
    Opened,
    Source,
    largest_view,
    read_exactly,
)

END = Struct("<4s6xHIIH")  # entries, the directory's size and offset, the comment's size
END_64 = Struct("<4s28xQQQ")  # entries, the directory's size and offset
LOCATOR_SIZE = 20
# Flags, method, CRC, packed and unpacked size, sizes of name, extra and comment, offset.
ENTRY = Struct("<4s4xHH4xIIIHHH8xI")
LOCAL = Struct("<4s22xHH")  # sizes of name and extra
FIELD = Struct("<HH")  # of the extra: its kind and size
KEYED = Struct("<HIQQ")
ENTRY_MAGIC, LOCAL_MAGIC = b"PK\1\2", b"PK\3\4"
END_MAGIC, END_64_MAGIC, LOCATOR_MAGIC = b"PK\5\6", b"PK\6\6", b"PK\6\7"
DEFLATED, ENCRYPTED, ZIP64_FIELD, IN_ZIP64 = 8, 1, 1, 0xFFFFFFFF
MOST_MEMBERS = 200_000  # three times what a zip can hold without zip64; the list is in memory
LONGEST_ENTRY = ENTRY.size + 3 * 0xFFFF
SAMPLE = 1 << 16  # of the directory, for an estimate: several hundred entries
TAILS = (1 << 9, END.size + 0xFFFF)  # where the end record is: mostly, and with any comment


class _Directory(NamedTuple):
    start: int
    stop: int
    prefix: int  # bytes before the archive that its offsets do not count


class _Entry(NamedTuple):
    offset: int
    key: int
    packed: int
    unpacked: int


def _end_record(source: Source) -> tuple[int, int, int, int]:
    """Where it is, and its entries, directory size and directory offset."""
    for length in TAILS:
        start = max(0, source.size - length)
        tail = read_exactly(source, start, source.size)
        at = tail.rfind(END_MAGIC, 0, max(0, len(tail) - END.size + len(END_MAGIC)))
        if at >= 0:
            _, count, size, offset, comment = END.unpack_from(tail, at)
            # Else a zip near the end of a tar would make the tar look like one.
            if at + END.size + comment == len(tail):
                return start + at, count, size, offset
    raise NoView("the file has no zip directory")


def _directory(source: Source) -> _Directory:
    stop, count, size, offset = _end_record(source)
    if (earlier := stop - LOCATOR_SIZE - END_64.size) >= 0:
        records = read_exactly(source, earlier, stop)
        if records.startswith(END_64_MAGIC) and records.startswith(LOCATOR_MAGIC, END_64.size):
            stop, (_, count, size, offset) = earlier, END_64.unpack_from(records)
    if count > MOST_MEMBERS or not size or offset + size > stop:
        raise NoView("the zip directory is empty, too long or misplaced")
    return _Directory(stop - size, stop, stop - size - offset)


def _widened(extra: bytes, numbers: list[int]) -> list[int]:
    """The unpacked size, packed size and offset, with those that zip64 holds filled in."""
    at = 0
    while at + FIELD.size <= len(extra):
        kind, size = FIELD.unpack_from(extra, at)
        at += FIELD.size + size
        if kind == ZIP64_FIELD:
            wide = (extra[i : i + 8] for i in range(at - size, at - 7, 8))
            return [
                int.from_bytes(next(wide, b""), "little") if n == IN_ZIP64 else n for n in numbers
            ]
    return numbers


def _entries(source: Source, directory: _Directory, enough: int) -> Iterator[tuple[bool, _Entry]]:
    """The entries that begin before `enough`, each with whether it can be opened."""
    data, start, at = b"", directory.start, 0
    for _ in range(MOST_MEMBERS + 1):
        if start + at >= enough:
            return
        reachable = min(enough + LONGEST_ENTRY, directory.stop)
        if at + LONGEST_ENTRY > len(data) and start + len(data) < reachable:
            start, at = start + at, 0
            data = read_exactly(source, start, min(start + CHUNK, reachable))
        if at + ENTRY.size > len(data) or not data.startswith(ENTRY_MAGIC, at):
            raise NoView("the zip directory is damaged")
        _, flags, method, crc, packed, unpacked, name, extra, comment, offset = ENTRY.unpack_from(
            data, at
        )
        at += ENTRY.size + name
        if IN_ZIP64 in (unpacked, packed, offset):
            unpacked, packed, offset = _widened(data[at : at + extra], [unpacked, packed, offset])
        at += extra + comment
        key = xxh3_64_intdigest(KEYED.pack(method, crc, packed, unpacked))
        openable = method == DEFLATED and not flags & ENCRYPTED and unpacked > 0
        yield openable, _Entry(offset + directory.prefix, key, packed, unpacked)
    raise NoView("the zip has too many members")


def _estimate(source: Source) -> int:
    """The file's size, and what the first entries gain by opening, scaled to all its members."""
    directory = _directory(source)
    enough = min(directory.start + SAMPLE, directory.stop)
    packed = gain = 0
    for openable, entry in _entries(source, directory, enough):
        packed += entry.packed
        gain += entry.unpacked - entry.packed if openable else 0
    if enough < directory.stop:  # a sample may not speak against the limit, which is on the whole
        gain = gain * (directory.start - directory.prefix) // max(1, packed)
        gain = min(gain, largest_view(source.size) - source.size)
    return max(0, source.size + gain)


def _openable(source: Source, directory: _Directory) -> list[_Entry]:
    found = sorted(entry for able, entry in _entries(source, directory, directory.stop) if able)
    reached = 0
    for entry in found:
        if entry.offset < reached:
            raise NoView("the zip's members overlap")
        reached = entry.offset + LOCAL.size + entry.packed
    if reached > directory.start:
        raise NoView("a member of the zip passes its directory")
    if sum(entry.unpacked for entry in found) > largest_view(source.size):
        raise NoView("the zip expands too much")
    return found


def _members(source: Source) -> list[Member]:
    return [Member(*entry[1:]) for entry in _openable(source, _directory(source))]


def _streams(source: Source, opened: Opened) -> Iterator[tuple[int, int]]:
    directory = _directory(source)
    for offset, key, packed, _ in _openable(source, directory):
        if opened is None or key in opened:
            magic, name, extra = LOCAL.unpack(read_exactly(source, offset, offset + LOCAL.size))
            start = offset + LOCAL.size + name + extra
            if magic == LOCAL_MAGIC and start + packed <= directory.start:
                yield start, start + packed


def _walk(source: Source, opened: Opened, lens: Lens) -> Iterator[bytes]:
    for start, stop in _streams(source, opened):
        yield from lens.stream(start, stop)
    directory = _directory(source)
    yield from lens.directory(directory.start, directory.stop)


ZIP = Format("zip", False, _estimate, _members, _streams, _walk)
