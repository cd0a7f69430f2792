"""The seam between bytes and bits. The engine sees one symbol in each byte, whichever it is."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Protocol

from vsync_cli.codes import vt
from vsync_cli.codes.patch import Patch
from vsync_cli.engine.interface import AlphabetName, Content

if TYPE_CHECKING:
    from bitarray import bitarray


class Alphabet(Hashable, Protocol):
    bits: int  # in a symbol
    per_byte: int
    span: int  # symbols that an anchor covers, unless its question says otherwise

    def reader(self, content: Content) -> Callable[[int, int], bytes]:
        """Reads ranges of symbols."""

    def pack(self, symbols: bytes) -> bytes: ...

    def unpack(self, data: bytes) -> bytes: ...

    def packed(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        """Packs a stream whose chunks may end within a byte."""

    def vt_bits(self, size: int) -> int: ...

    def vt_syndrome(self, symbols: bytes) -> int: ...

    def vt_mend(self, had: bytes, size: int, syndrome: int) -> Patch | None: ...


class Bytes:
    bits = 8
    per_byte = 1
    span = 24  # shorter spans repeat too often in source text
    vt_syndrome = staticmethod(vt.byte_syndrome)
    vt_mend = staticmethod(vt.mend_bytes)

    def reader(self, content: Content) -> Callable[[int, int], bytes]:
        return content.read

    def pack(self, symbols: bytes) -> bytes:
        return symbols

    def unpack(self, data: bytes) -> bytes:
        return data

    def packed(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        return chunks

    def vt_bits(self, size: int) -> int:
        return (size - 1).bit_length() + 8


class Bits:
    """The highest bit of a byte comes first."""

    bits = 1
    per_byte = 8
    span = 16
    vt_syndrome = staticmethod(vt.bit_syndrome)
    vt_mend = staticmethod(vt.mend_bits)

    def reader(self, content: Content) -> Callable[[int, int], bytes]:
        def read(start: int, stop: int) -> bytes:
            bits = _bitarray(content.read(start // 8, (stop + 7) // 8))
            return bits[start % 8 : start % 8 + stop - start].unpack()

        return read

    def pack(self, symbols: bytes) -> bytes:
        bits = _bitarray(b"")
        bits.pack(symbols)
        return bits.tobytes()

    def unpack(self, data: bytes) -> bytes:
        return _bitarray(data).unpack()

    def packed(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            chunk = rest + chunk
            whole = len(chunk) & ~7
            rest = chunk[whole:]
            yield self.pack(chunk[:whole])
        if rest:
            yield self.pack(rest)

    def vt_bits(self, size: int) -> int:
        return size.bit_length()


def _bitarray(data: bytes) -> "bitarray":
    from bitarray import bitarray  # slow to load, and most runs are on bytes

    bits = bitarray(endian="big")
    bits.frombytes(data)
    return bits


ALPHABETS: dict[AlphabetName, Alphabet] = {"bytes": Bytes(), "bits": Bits()}
