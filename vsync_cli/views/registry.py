"""The table of codecs: what is known of each before its module is loaded."""

from collections.abc import Callable
from typing import NamedTuple


class Entry(NamedTuple):
    id: int  # on the wire
    module: str  # in codecs/, which defines CODEC
    signatures: tuple[bytes, ...]  # its members are sought where one of these begins
    sections: tuple[int, ...]  # the kinds of section that it rebuilds
    pays_below: float  # bytes a second; on a faster link its quickest view would not pay
    speed: float  # a usual file's bytes a second, counting the work of both ends
    is_wrapper: bool = False  # a file that begins so is little else than one other file, packed
    has_addresses: bool = False  # that a receiver can predict
    ending: bytes = b""  # near the end of a file that may begin with anything
    traces: tuple[bytes, ...] = ()  # common within its members, which are otherwise like noise
    confirms: Callable[[bytes], bool] = bool  # what begins with a signature too short to trust


def _inflates(data: bytes) -> bool:
    import zlib

    try:
        return bool(zlib.decompressobj(47).decompress(data.removeprefix(b"\n"), 1 << 12))
    except zlib.error:
        return False


# zlib's header at each level, and with the smaller windows that PDF has after a line's end.
_ZLIB = b"x\x01", b"x^", b"x\x9c", b"x\xda", b"\nH\x89", b"\nh\xde"
# On x86-64, a long no-op, a store to the stack and the load of an address; on aarch64, a return.
_MACHINE_CODE = b"\x0f\x1f\x44\0\0", b"\x48\x89\x44\x24", b"\x48\x8d\x3d", b"\xc0\x03\x5f\xd6"

GZIP = Entry(0, "gzip_file", (b"\x1f\x8b\x08",), (1, 4), 14e6, 5e6, True, confirms=_inflates)
ZIP = Entry(1, "zip_file", (b"PK\3\4", b"PK\1\2"), (2,), 14e6, 5e6, ending=b"PK\5\6")
ZLIB = Entry(2, "zlib_stream", _ZLIB, (), 14e6, 5e6, confirms=_inflates)
XZ = Entry(3, "xz_stream", (b"\xfd7zXZ\0",), (5,), 500e3, 400e3, True)
ELF = Entry(
    4, "elf_program", (b"\x7fELF\2\1\1",), (6,), 1e6, 8e6, has_addresses=True, traces=_MACHINE_CODE
)

CODECS = {entry.id: entry for entry in (GZIP, ZIP, ZLIB, XZ, ELF)}
FIRST_CODECS = frozenset({GZIP.id, ZIP.id})  # release 0.2.0 has these, for whole files only


def paying_codecs(bandwidth: float) -> list[int]:
    return [entry.id for entry in CODECS.values() if bandwidth < entry.pays_below]
