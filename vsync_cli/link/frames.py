"""Frames: a byte stream cut into messages, each of a kind. There is no I/O here.

A length is checked before it is believed, so damage never leaves an end waiting for bytes that
will not come. A payload is checked before it is handed on. docs/internals/frames.md has the layout.
"""

import re
from functools import reduce
from operator import xor

from xxhash import xxh3_64_intdigest

from vsync_cli.errors import Damaged, IncompatibleError, ProtocolError
from vsync_cli.named_tuples import NamedTuple

DATA, ALIVE, FAILURE = range(3)  # the other kinds, up to 31, belong to the link's user

GREETING = bytes(0x80 | letter for letter in b"vsync")  # cannot occur in UTF-8 text
MAX_PAYLOAD = 64 << 20
MAX_BANNER = 1 << 20

_NEARLY_GREETING = b"(?s)" + b"|".join(
    GREETING[:at] + b"." + GREETING[at + 1 :] for at in range(len(GREETING))
)
_BANNER_KEPT = 400
_LEAST_PIECE = 1024  # bytes; shorter ones are joined, or they would take many times their size
_FULL = 0x80  # the first bit of a header that has a kind; those without are brief DATA
_LONG = 0x3FF  # a length that says that the real one follows
_HEADER, _LONG_HEADER, _CHECKSUM = 3, 8, 4


class Frame(NamedTuple):
    kind: int
    payload: bytes


def encode(kind: int, payload: bytes) -> list[bytes]:
    """The parts of a frame, in order. A long payload is not copied."""
    size = len(payload)
    if size > MAX_PAYLOAD:
        raise ProtocolError(f"a message of {size:,} bytes is past the limit of {MAX_PAYLOAD:,}.")
    if kind == DATA and size < _FULL:
        return [_guard(bytes([size, sum(payload) & 0xFF])) + payload]
    header = _guard((_FULL << 8 | kind << 10 | min(size, _LONG)).to_bytes(2))
    if size < _LONG:
        return [header + payload + _checksum(kind, payload)]
    return [header + _guard(size.to_bytes(4)), payload, _checksum(kind, payload)]


class _LongPayload:
    """Gathers a payload in the pieces in which it comes, so that it is copied only once."""

    def __init__(self, kind: int, size: int) -> None:
        self.kind, self._lacking = kind, size
        self.pieces: list[memoryview | bytes] = []

    def take_from(self, chunk: memoryview) -> memoryview:
        """Take what belongs to the payload, and return the rest."""
        piece = chunk[: self._lacking]
        self._lacking -= len(piece)
        if self.pieces and len(self.pieces[-1]) < _LEAST_PIECE:
            self.pieces[-1] = b"".join([self.pieces[-1], piece])
        else:
            self.pieces.append(piece)
        return chunk[len(piece) :]


class Decoder:
    """Takes a stream in chunks of any size, and gives back its frames."""

    def __init__(self, *, after_banner: bool = False) -> None:
        self.greeted = False
        self.banner = b""  # the end of what came instead of a greeting
        self._banner_left = MAX_BANNER if after_banner else 0
        self._buffer = bytearray()
        self._long: _LongPayload | None = None  # of the frame whose header has been taken

    @property
    def within_frame(self) -> bool:
        return self.greeted and bool(self._buffer or self._long)

    @property
    def unfinished_data(self) -> bytes:
        """The payload so far of a long DATA frame that has begun to arrive."""
        long = self._long  # another thread may be feeding it
        return b"".join(long.pieces) if long and long.kind == DATA else b""

    def feed(self, chunk: bytes) -> None:
        self._buffer += self._long.take_from(memoryview(chunk)) if self._long else chunk
        if not self.greeted:
            self.banner = (self.banner + chunk)[-_BANNER_KEPT:]
            self._find_greeting()

    def take(self) -> Frame | None:
        """The next frame, if all of it has come."""
        buffer = self._buffer
        if self._long:
            return self._take_long(self._long)
        if not self.greeted or len(buffer) < _HEADER:
            return None
        fields = _unguard(buffer[:_HEADER])
        if buffer[0] & _FULL:
            return self._take_full(fields >> 10 & 31, fields & _LONG)
        stop = _HEADER + buffer[0]
        if len(buffer) < stop:
            return None
        payload = bytes(buffer[_HEADER:stop])
        if sum(payload) & 0xFF != buffer[1]:
            raise Damaged
        del buffer[:stop]
        return Frame(DATA, payload)

    def _take_full(self, kind: int, size: int) -> Frame | None:
        buffer, stop = self._buffer, _HEADER + size
        if size == _LONG:
            return self._begin_long(kind) if len(buffer) >= _LONG_HEADER else None
        if len(buffer) < stop + _CHECKSUM:
            return None
        payload = bytes(buffer[_HEADER:stop])
        del buffer[:stop]
        return self._checked(kind, payload)

    def _begin_long(self, kind: int) -> Frame | None:
        size = _unguard(self._buffer[_HEADER:_LONG_HEADER])
        if size > MAX_PAYLOAD:
            raise ProtocolError(
                f"the far end announced {size:,} bytes at once; the limit is {MAX_PAYLOAD:,}."
            )
        self._long = long = _LongPayload(kind, size)
        long.take_from(memoryview(self._buffer[_LONG_HEADER : _LONG_HEADER + size]))
        del self._buffer[: _LONG_HEADER + size]
        return self._take_long(long)

    def _take_long(self, long: _LongPayload) -> Frame | None:
        if len(self._buffer) < _CHECKSUM:  # nothing comes to the buffer until the payload is whole
            return None
        self._long = None
        return self._checked(long.kind, b"".join(long.pieces))

    def _checked(self, kind: int, payload: bytes) -> Frame:
        if self._buffer[:_CHECKSUM] != _checksum(kind, payload):
            raise Damaged
        del self._buffer[:_CHECKSUM]
        return Frame(kind, payload)

    def _find_greeting(self) -> None:
        """Drops what a login script printed.

        One wrong byte in the greeting is forgiven: else the whole run would pass for a banner.
        """
        width = len(GREETING)
        match = re.search(_NEARLY_GREETING, self._buffer)
        self.greeted = match is not None
        skipped = match.start() if match else max(0, len(self._buffer) - width + 1)
        self._banner_left -= skipped
        if self._banner_left < 0:
            raise IncompatibleError("the other end does not speak vsync's protocol.")
        del self._buffer[: skipped + width * self.greeted]


def _guard(fields: bytes) -> bytes:
    """Appends a parity byte, which shows any one wrong byte, and which ASCII text never fits."""
    return fields + bytes([reduce(xor, fields, 0xA5)])


def _unguard(guarded: bytearray) -> int:
    if reduce(xor, guarded) != 0xA5:
        raise Damaged
    return int.from_bytes(guarded[:-1])


def _checksum(kind: int, payload: bytes) -> bytes:
    return xxh3_64_intdigest(payload, kind).to_bytes(8)[-_CHECKSUM:]
