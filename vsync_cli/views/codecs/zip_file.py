"""zip: deflated members, and a central directory whose offsets are made relative.

A whole file's members are listed by its directory, which only says where to look. Within another
file they are found by their own headers. Whatever is not opened stays as it is, so a prefix, data
descriptors, and members that are encrypted or packed otherwise need no understanding.
"""

from collections.abc import Iterator
from struct import Struct

from xxhash import xxh3_64_intdigest

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.codec import Feed, Member, Piece
from vsync_cli.views.codecs.zip_offsets import ENTRY, ENTRY_MAGIC, LOCAL, absolute, relative
from vsync_cli.views.deflate.streams import UNMEASURED, DeflateCodec
from vsync_cli.views.finding import MOST_MEMBERS
from vsync_cli.views.sections import numbers, raw_section
from vsync_cli.views.sources import CHUNK, NoView, Source, read_exactly

DIRECTORY = 2  # a kind of section
END = Struct("<4s6xHIIH")  # entries, the directory's size and offset, the comment's size
END_64 = Struct("<4s28xQQQ")  # entries, the directory's size and offset
LOCATOR_SIZE = 20
FIELD = Struct("<HH")  # of the extra: its kind and size
KEYED = Struct("<HIQQ")
LOCAL_MAGIC = b"PK\3\4"
END_MAGIC, END_64_MAGIC, LOCATOR_MAGIC = b"PK\5\6", b"PK\6\6", b"PK\6\7"
DEFLATED, ENCRYPTED, ZIP64_FIELD, IN_ZIP64 = 8, 1, 1, 0xFFFFFFFF
LONGEST_ENTRY = ENTRY.size + 3 * 0xFFFF
_STEP = 1 << 12  # of a directory that is found by its signature; a longer entry ends it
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


class Zip(DeflateCodec):
    def listed(self, source: Source) -> list[Member] | None:
        directory, members = _directory(source), list[Member]()
        for offset, key, packed, unpacked in _openable(source, directory):
            start = _data_start(source, offset)
            if start and start + packed <= directory.start:
                is_apart = not members or members[-1].stop <= start
                member = Member(self.id, start, start + packed, key, packed, unpacked)
                members += [member._replace(setting=UNMEASURED)] * is_apart
        return [*members, self._entries_between(directory.start, directory.stop)]

    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        if read_exactly(source, at, at + len(ENTRY_MAGIC)) != ENTRY_MAGIC:
            start = _data_start(source, at, if_deflated=True)
            return self.stream_at(source, start, stop) if start and start < stop else None
        end = at
        while size := relative(read_exactly(source, end, min(end + _STEP, stop)))[1]:
            end += size
        return self._entries_between(at, end) if end > at else None

    def _entries_between(self, start: int, stop: int) -> Member:
        return Member(self.id, start, stop, None, 0, stop - start)

    def seconds(self, member: Member) -> float:
        return 0 if member.key is None else super().seconds(member)

    def open(self, source: Source, member: Member, *, is_basis: bool) -> Iterator[Piece]:
        if member.key is not None:
            yield from super().open(source, member, is_basis=is_basis)
            return
        start, size = member.start, 1
        while size:
            entries, size = relative(read_exactly(source, start, min(start + CHUNK, member.stop)))
            if size:
                yield numbers(DIRECTORY, size) + entries[:size]
            start += size
        yield from raw_section(source, start, member.stop)

    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        yield absolute(feed.view.take(feed.view.number(CHUNK)))


def _data_start(source: Source, offset: int, *, if_deflated: bool = False) -> int | None:
    header = read_exactly(source, offset, offset + LOCAL.size)
    magic, flags, method, name, extra = LOCAL.unpack(header)
    if magic != LOCAL_MAGIC or (if_deflated and (method != DEFLATED or flags & ENCRYPTED)):
        return None
    return int(offset + LOCAL.size + name + extra)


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


def _entries(source: Source, directory: _Directory) -> Iterator[tuple[bool, _Entry]]:
    """Yield the entries, each with whether it can be opened."""
    data, start, at = b"", directory.start, 0
    for _ in range(MOST_MEMBERS + 1):
        if start + at >= directory.stop:
            return
        if at + LONGEST_ENTRY > len(data) and start + len(data) < directory.stop:
            start, at = start + at, 0
            data = read_exactly(source, start, min(start + CHUNK, directory.stop))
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


def _openable(source: Source, directory: _Directory) -> list[_Entry]:
    found = sorted(entry for able, entry in _entries(source, directory) if able)
    reached = 0
    for entry in found:
        if entry.offset < reached:
            raise NoView("the zip's members overlap")
        reached = entry.offset + LOCAL.size + entry.packed
    if reached > directory.start:
        raise NoView("a member of the zip passes its directory")
    return found


CODEC = Zip
