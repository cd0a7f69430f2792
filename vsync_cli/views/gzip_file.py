"""Finds the streams of a gzip file (RFC 1952). Headers, trailers and what follows stay as they are.

Where a stream ends is known only by inflating it, so to the caller the whole file is one member.
"""

import zlib
from collections.abc import Iterator
from contextlib import suppress

from xxhash import xxh3_64_intdigest

from vsync_cli.views.archive import Format, Lens, Member, NoView, Opened, Source, read_exactly

MAGIC = b"\x1f\x8b\x08"
HEADER, TRAILER = 10, 8
HEADER_CRC, EXTRA, NAME, COMMENT, RESERVED = 2, 4, 8, 16, 0xE0
LONGEST_TEXT = 4096  # of a name or a comment: the longest path on Linux
MOST_STREAMS = 1 << 20  # bgzip starts one every 64 KiB, so this is 64 GiB of its input
USUAL_RATIO = 4  # of text, for when the trailer does not tell
MOST_RATIO = 1032  # 258 bytes in two bits
LIKELY_RATIO = 16  # a trailer that says more may be other bytes, so a sample must bear it out
SAMPLE = 1 << 12  # packed bytes
UNEVEN = 8  # how much better the rest may pack than the sample


def _stream_start(source: Source, at: int) -> int | None:
    """Where the header at `at` ends, if there is one."""
    last = source.size - TRAILER
    if at + HEADER >= last:
        return None
    header = read_exactly(source, at, at + HEADER)
    flags = header[3]
    if not header.startswith(MAGIC) or flags & RESERVED:
        return None
    at += HEADER
    if flags & EXTRA:
        at += 2 + int.from_bytes(read_exactly(source, at, at + 2), "little")
    for field in NAME, COMMENT:
        if flags & field and at < last:
            length = read_exactly(source, at, min(at + LONGEST_TEXT, last)).find(0)
            if length < 0:
                return None
            at += length + 1
    at += 2 if flags & HEADER_CRC else 0
    return at if at < last else None


def _first_start(source: Source) -> int:
    start = _stream_start(source, 0)
    if start is None:
        raise NoView("the file has no gzip header")
    return start


def _members(source: Source) -> list[Member]:
    start = _first_start(source)
    packed = source.size - TRAILER - start
    trailer = read_exactly(source, source.size - TRAILER, source.size)
    # The trailer counts the last stream alone, modulo 2^32, and other bytes may follow it.
    unpacked, usual = int.from_bytes(trailer[4:], "little"), USUAL_RATIO * packed
    unpacked += max(0, round((usual - unpacked) / 2**32)) << 32
    if not packed // 2 - TRAILER <= unpacked <= MOST_RATIO * packed:
        unpacked = usual
    if unpacked > LIKELY_RATIO * packed:
        sampled = int(packed * _ratio(read_exactly(source, start, start + min(packed, SAMPLE))))
        unpacked = unpacked if unpacked <= UNEVEN * sampled else max(sampled, usual)
    return [Member(xxh3_64_intdigest(trailer + packed.to_bytes(8, "little")), packed, unpacked)]


def _ratio(sample: bytes) -> float:
    with suppress(zlib.error):
        return len(zlib.decompressobj(-zlib.MAX_WBITS).decompress(sample)) / len(sample)
    return 0


def _streams(source: Source, opened: Opened) -> list[tuple[int, int]]:
    wanted = opened is None or _members(source)[0].key in opened
    return [(_first_start(source), source.size)] if wanted else []


def _walk(source: Source, opened: Opened, lens: Lens) -> Iterator[bytes]:
    if not _streams(source, opened):
        return
    start: int | None = _first_start(source)
    for count in range(MOST_STREAMS + 1):
        if start is None:
            return
        yield from lens.stream(start, source.size)
        if lens.done <= start:
            if not count:
                raise NoView("the gzip stream is damaged or cut")
            return
        start = _stream_start(source, lens.done + TRAILER)
    raise NoView("the gzip file has too many members")


GZIP = Format("gzip", True, lambda source: _members(source)[0].unpacked, _members, _streams, _walk)
