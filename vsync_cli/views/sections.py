"""The layout of a view, in both directions: sections, each of which gives the file's next bytes.

A view is read in order and never searched, and each length is checked before it is believed.
"""

from collections.abc import Iterable, Iterator

from vsync_cli.views.sources import CHUNK, BadView, Source, read_chunks

RAW, REST = 0, 3  # a section's first byte is its kind; registry.py has the codecs' kinds
WITHHELD, WRITTEN = 0, 1  # a byte that says whether a program's addresses follow it
MOST_HELD = 4096  # parts kept apart, each of which takes 40 bytes however short it is
NUMBER_BYTES = 9  # 63 bits


def numbers(*values: int) -> bytes:
    """Seven bits a byte, lowest first, with 0x80 on all bytes of a number but its last."""
    out = bytearray()
    for value in values:
        while value > 127:
            out.append(value & 127 | 128)
            value >>= 7
        out.append(value)
    return bytes(out)


def chunked(parts: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes, with short parts joined and long ones cut, so that none passes CHUNK."""
    held: list[bytes] = []
    size = 0
    for part in parts:
        if size and size + len(part) > CHUNK:
            yield b"".join(held)
            held, size = [], 0
        if len(part) > CHUNK:
            yield from (part[at : at + CHUNK] for at in range(0, len(part), CHUNK))
        elif part:
            held.append(part)
            size += len(part)
            if len(held) > MOST_HELD:
                held = [b"".join(held)]
    if size:
        yield b"".join(held)


class ViewReader:
    """Takes bytes off a view that comes in chunks of any size. Raises BadView."""

    def __init__(self, chunks: Iterable[bytes], most: int) -> None:
        self._chunks, self._allowed = iter(chunks), most
        self._chunk, self._at = b"", 0

    def more(self) -> bool:
        while self._at == len(self._chunk):
            chunk = next(self._chunks, None)
            if chunk is None:
                return False
            self._chunk, self._at = chunk, 0
            self._allowed -= len(chunk)
            if self._allowed < 0:
                raise BadView("the view is too long for its file")
        return True

    def finish(self) -> None:
        if self.more():
            raise BadView("the view has bytes to spare")

    def parts(self, size: int) -> Iterator[bytes]:
        while size:
            if not self.more():
                raise BadView("the view is cut")
            part = self._chunk[self._at : self._at + min(size, CHUNK)]
            self._at += len(part)
            size -= len(part)
            yield part

    def take(self, size: int) -> bytes:
        if self._at + size <= len(self._chunk):
            self._at += size
            return bytes(self._chunk[self._at - size : self._at])
        held = bytearray()
        for part in self.parts(size):
            held += part
        return bytes(held)

    def number(self, most: int) -> int:
        value = 0
        for place in range(NUMBER_BYTES):
            byte = self.take(1)[0]
            value |= (byte & 127) << 7 * place
            if byte < 128 and value <= most:
                return value
            if byte < 128:
                break
        raise BadView("a number in the view is past its limit")


def raw_section(source: Source, start: int, stop: int) -> Iterator[bytes]:
    if start < stop:
        yield numbers(RAW, stop - start)
        yield from read_chunks(source, start, stop)
