"""The format of one copy in the store, which can be read at any place without being unpacked.

A copy holds a file's data without its holes, in blocks that are compressed one by one. Then come
numbers of eight bytes, the highest byte first: where each block ends, the edges of the holes, the
number of those edges, the file's size, and XXH3 of all that went before.
"""

import os
import sys
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain

from xxhash import xxh3_64

from vsync_cli.codes.compressor import zstd
from vsync_cli.engine.interface import Content
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.holes import data_size

BLOCK = 1 << 16
_LEVEL = 3
_CHUNK = 1 << 20


class Copy(NamedTuple):
    path: bytes
    size: int  # of its data
    holes: Holes
    table: int  # where in the copy the ends of its blocks are


def copy_chunks(blocks: Iterable[bytes], size: int, holes: Holes) -> Iterator[bytes]:
    """Yield the copy of a file of `size` bytes, whose data comes in blocks of BLOCK."""
    checksum, numbers, end = xxh3_64(), array("Q"), 0
    compressor = zstd.ZstdCompressor(_LEVEL)
    for block in blocks:
        packed = compressor.compress(block, compressor.FLUSH_FRAME)
        checksum.update(packed)
        numbers.append(end := end + len(packed))
        yield packed
    numbers.extend([*chain.from_iterable(holes), 2 * len(holes), size])
    if sys.byteorder == "little":
        numbers.byteswap()
    checksum.update(numbers.tobytes())
    yield numbers.tobytes() + checksum.digest()


def check_copy(path: bytes, glance: Callable[[], object]) -> Copy | None:
    """Read a copy through. Return None if it is damaged, and raise OSError if it is unreadable."""
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as file:
        checksum, end = xxh3_64(), os.fstat(descriptor := file.fileno()).st_size - 8
        for at in range(0, end, _CHUNK):
            checksum.update(os.pread(descriptor, min(_CHUNK, end - at), at))
            glance()
        if end < 16 or os.pread(descriptor, 8, end) != checksum.digest():
            return None
        count, size = _numbers(descriptor, end - 16, 2)
        edges = _numbers(descriptor, end := end - 16 - 8 * count, count)
    size = data_size(holes := tuple(zip(edges[::2], edges[1::2], strict=True)), size)
    return Copy(path, size, holes, end - 8 * -(-size // BLOCK))


class Copies:
    """Copies laid end to end. What cannot be read comes as zeros, and so fails a digest later."""

    def __init__(self, copies: Sequence[Copy | Content]) -> None:
        """Any other content stands for a copy, as its view does."""
        self._copies, self._starts = copies, [0, *accumulate(copy.size for copy in copies)]
        self.size = self._starts[-1]
        self._last: tuple[int, int, bytes] = -1, -1, b""  # a copy, a block of it, and its data

    def read(self, start: int, stop: int) -> bytes:
        pieces = []
        while start < stop:
            number = bisect_right(self._starts, start) - 1
            block, within = divmod(start - self._starts[number], BLOCK)
            if self._last[:2] != (number, block):
                self._last = number, block, _read_block(self._copies[number], block)
            pieces.append(self._last[2][within : within + stop - start])
            start += len(pieces[-1])
        return b"".join(pieces)


def _read_block(copy: Copy | Content, block: int) -> bytes:
    size, data = min(BLOCK, copy.size - block * BLOCK), b""
    if not isinstance(copy, Copy):
        return copy.read(block * BLOCK, block * BLOCK + size)
    with suppress(OSError, ValueError, zstd.ZstdError), open(copy.path, "rb", 0) as file:
        start, stop = _numbers(file.fileno(), copy.table + 8 * block - 8, 2)
        start = start if block else 0
        packed = os.pread(file.fileno(), min(stop - start, 2 * BLOCK), start)
        data = zstd.ZstdDecompressor().decompress(packed, size)
    return data.ljust(size, b"\0")


def _numbers(descriptor: int, at: int, count: int) -> list[int]:
    data = os.pread(descriptor, 8 * count, at)
    return [int.from_bytes(data[at : at + 8]) for at in range(0, 8 * count, 8)]
