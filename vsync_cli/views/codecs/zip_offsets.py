"""Makes the offsets in a zip's directory relative, so that a member that grows changes no other.

Each entry's offset is replaced by its distance, modulo 2^32, from where the entry before would end
if its local header had only the name. No other byte changes, and none that steers the walk, so any
bytes at all come back exactly.
"""

from struct import Struct

ENTRY_MAGIC = b"PK\1\2"
# Flags, method, CRC, packed and unpacked size, sizes of name, extra and comment, offset.
ENTRY = Struct("<4s4xHH4xIIIHHH8xI")
LOCAL = Struct("<4s2xHH16xHH")  # flags, method, sizes of name and extra
SIZES = Struct("<20xI4xHHH8xI")  # packed, name, extra, comment; and the offset
OFFSET = Struct("<I")


def relative(entries: bytes) -> tuple[bytes, int]:
    """The bytes with relative offsets, and where the first entry that is not whole begins."""
    return _rewritten(entries, -1)


def absolute(entries: bytes) -> bytes:
    return _rewritten(entries, 1)[0]


def _rewritten(entries: bytes, sign: int) -> tuple[bytes, int]:
    out = bytearray(entries)
    at = expected = 0
    while at + ENTRY.size <= len(entries) and entries.startswith(ENTRY_MAGIC, at):
        packed, name, extra, comment, given = SIZES.unpack_from(entries, at)
        stop = at + ENTRY.size + name + extra + comment
        if stop > len(entries):
            break
        written = (given + sign * expected) % 2**32
        OFFSET.pack_into(out, at + ENTRY.size - OFFSET.size, written)
        expected = (written if sign > 0 else given) + LOCAL.size + name + packed
        at = stop
    return bytes(out), at
