"""The values that messages are made of: numbers, byte strings, lists and nothing.

A value describes itself, so a reader can skip fields that a later release adds at a list's end.
Nothing from the far end is used before one of the `as_` functions has passed it.
"""

from collections.abc import Iterator, Sequence

from vsync_cli.errors import ProtocolError

Value = int | bytes | Sequence["Value"] | None

MAX_VALUES = 4_000_000  # in one message
MAX_NESTING = 8
_NUMBER, _BYTES, _LIST, _NOTHING = range(4)
_MAX_HEAD = 70  # bits: a signed 64-bit number and its tag, in groups of seven


def encode(value: Value) -> bytes:
    out = bytearray()
    _encode(value, out)
    return bytes(out)


def _encode(value: Value, out: bytearray) -> None:
    if value is None:
        head = _NOTHING
    elif isinstance(value, int):
        head = (2 * value if value >= 0 else ~(2 * value)) << 2 | _NUMBER
    else:
        head = len(value) << 2 | (_BYTES if isinstance(value, bytes) else _LIST)
    while head >= 0x80:
        out.append(head & 0x7F | 0x80)
        head >>= 7
    out.append(head)
    if isinstance(value, bytes):
        out += value
    elif not (value is None or isinstance(value, int)):
        for inner in value:
            _encode(inner, out)


def decode(data: bytes) -> Value:
    reader = _Reader(data)
    value = reader.value(MAX_NESTING)
    if reader.at != len(data):
        raise malformed("it goes on past its end")
    return value


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.room = data, 0, MAX_VALUES

    def value(self, nesting: int) -> Value:
        count, tag = divmod(self._head(), 4)
        if tag == _NUMBER:
            return ~(count >> 1) if count & 1 else count >> 1
        if tag == _NOTHING:
            return None
        if count > len(self.data) - self.at:
            raise malformed("it ends early")
        if tag == _BYTES:
            self.at += count
            return self.data[self.at - count : self.at]
        self.room -= count
        if self.room < 0 or not nesting:
            raise malformed("its lists are past the limit")
        return [self.value(nesting - 1) for _ in range(count)]

    def _head(self) -> int:
        head = 0
        for shift in range(0, _MAX_HEAD, 7):
            if self.at == len(self.data):
                raise malformed("it ends early")
            byte = self.data[self.at]
            self.at += 1
            head |= (byte & 0x7F) << shift
            if byte < 0x80:
                return head
        raise malformed("a number is too long")


def as_int(value: Value, least: int = 0, most: int = 2**63 - 1) -> int:
    if not isinstance(value, int) or not least <= value <= most:
        raise malformed("a number is out of range")
    return value


def as_bytes(value: Value) -> bytes:
    if not isinstance(value, bytes):
        raise malformed("a string is missing")
    return value


def as_path(value: Value) -> bytes:
    if b"\0" in (path := as_bytes(value)):
        raise malformed("a path holds a NUL")
    return path


def as_list(value: Value) -> Sequence[Value]:
    if not isinstance(value, list):
        raise malformed("a list is missing")
    return value


def first(count: int, value: Value) -> Sequence[Value]:
    """Return a record's first `count` fields. Any that a later release adds are ignored."""
    if len(known := as_list(value)[:count]) < count:
        raise malformed("a field is missing")
    return known


def records(count: int, value: Value) -> Iterator[Sequence[Value]]:
    return (first(count, record) for record in as_list(value))


def malformed(why: str) -> ProtocolError:
    return ProtocolError(f"a message from the far end is refused: {why}.")
