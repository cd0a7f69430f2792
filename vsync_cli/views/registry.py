"""The table of codecs: what is known of each before its module is loaded."""

from collections.abc import Callable

from vsync_cli.named_tuples import NamedTuple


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

GZIP = Entry(
    id=0,
    module="gzip_file",
    signatures=(b"\x1f\x8b\x08",),
    sections=(1, 4),
    pays_below=14e6,
    speed=5e6,
    is_wrapper=True,
    confirms=_inflates,
)
ZIP = Entry(
    id=1,
    module="zip_file",
    signatures=(b"PK\3\4", b"PK\1\2"),
    sections=(2,),
    pays_below=14e6,
    speed=5e6,
    ending=b"PK\5\6",
)
ZLIB = Entry(
    id=2,
    module="zlib_stream",
    signatures=_ZLIB,
    sections=(),  # gzip rebuilds those of all deflate streams
    pays_below=14e6,
    speed=5e6,
    confirms=_inflates,
)
XZ = Entry(
    id=3,
    module="xz_stream",
    signatures=(b"\xfd7zXZ\0",),
    sections=(5,),
    pays_below=500e3,
    speed=400e3,
    is_wrapper=True,
)
ELF = Entry(
    id=4,
    module="elf_program",
    signatures=(b"\x7fELF\2\1\1",),
    sections=(6,),
    pays_below=3e6,
    speed=12e6,
    has_addresses=True,
    traces=_MACHINE_CODE,
)

CODECS = {entry.id: entry for entry in (GZIP, ZIP, ZLIB, XZ, ELF)}
FIRST_CODECS = frozenset({GZIP.id, ZIP.id})  # release 0.2.0 has these, for whole files only


def paying_codecs(bandwidth: float) -> list[int]:
    return [entry.id for entry in CODECS.values() if bandwidth < entry.pays_below]
