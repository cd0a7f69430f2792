"""zlib (RFC 1950): two bytes, and then a deflate stream.

It is what squashfs, PDF, git's packs and ELF's compressed sections hold.
"""

from vsync_cli.views.codec import Member
from vsync_cli.views.deflate.streams import DeflateCodec
from vsync_cli.views.sources import Source, read_exactly

HEADER = 2
LEAST = 48  # packed bytes. Text holds shorter streams by chance, and they are cheap to send.


class Zlib(DeflateCodec):
    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        start = at + HEADER + (read_exactly(source, at, at + 1) == b"\n")
        member = self.stream_at(source, start, stop)
        return member if member.packed >= LEAST else None


CODEC = Zlib
