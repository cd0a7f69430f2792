"""As much of the ELF format as it takes to send less of a program for another processor."""

import re
import struct

_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_SONAME = re.compile(rb"(?<=\0)lib[\w.+-]+\.so\.[\d.]+(?=\0)")


def stripped(data: bytes) -> bytes:
    """Return an ELF file without what the loader does not read, and any other file as it is."""
    if not data.startswith(_MAGIC):
        return data
    table, size, count = struct.unpack_from("<32xQ14xHH", data)
    segments = (struct.unpack_from("<8xQ16xQ", data, table + size * each) for each in range(count))
    kept = bytearray(data[: max(table + size * count, *map(sum, segments))])
    kept[40:48], kept[60:64] = bytes(8), bytes(4)  # where the sections were, and how many
    return bytes(kept)


def libraries_named(data: bytes) -> set[str]:
    """Return the libraries that a stripped file links to, and any that it only mentions."""
    return {name.decode() for name in _SONAME.findall(data)}
