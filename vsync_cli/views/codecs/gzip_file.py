"""gzip (RFC 1952): a header, and then a deflate stream. Headers and trailers stay as they are."""

from xxhash import xxh3_64_intdigest

from vsync_cli.views.codec import Member
from vsync_cli.views.deflate.streams import DeflateCodec
from vsync_cli.views.finding import MOST_MEMBERS
from vsync_cli.views.sources import Source, read_exactly

MAGIC = b"\x1f\x8b\x08"
HEADER, TRAILER = 10, 8
HEADER_CRC, EXTRA, NAME, COMMENT, RESERVED = 2, 4, 8, 16, 0xE0
LONGEST_TEXT = 4096  # of a name or a comment: the longest path on Linux


class Gzip(DeflateCodec):
    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        start = _stream_start(source, at, stop - TRAILER)
        return None if start is None else self.stream_at(source, start, stop)

    def listed(self, source: Source) -> list[Member] | None:
        """For release 0.2.0, all of a file's streams have one key, which is from its trailer."""
        member = None if self.terms.scans else self.member_at(source, 0, source.size)
        if not member:
            return None
        trailer = read_exactly(source, source.size - TRAILER, source.size)
        packed, members = source.size - TRAILER - member.start, list[Member]()
        key = xxh3_64_intdigest(trailer + packed.to_bytes(8, "little"))
        while member and len(members) < MOST_MEMBERS:
            members.append(member._replace(key=key))
            if not member.is_sound:
                break
            member = self.member_at(source, member.stop + TRAILER, source.size)
        return members


def _stream_start(source: Source, at: int, last: int) -> int | None:
    """Return where the header at `at` ends, if there is one that ends before `last`."""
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


CODEC = Gzip
