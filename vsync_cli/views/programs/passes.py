"""What both ends know of the exchange that brings withheld addresses across, and its sender.

The receiver asks about growing samples of the fields, a *pass* for each. It names those of a sample
that are to be spelled outright. The rest are dealt into blocks, and it asks for Reed-Solomon
syndromes of each until its own predictions are mended. docs/internals/programs.md has the messages.
"""

import re
import sys
from array import array
from collections.abc import Iterable, Sequence

from vsync_cli.codes import reed_solomon
from vsync_cli.codes.compressor import zstd
from vsync_cli.views._kernels import FieldList, select_words
from vsync_cli.views.sections import ViewReader, numbers
from vsync_cli.views.sources import BadView

ALL = 1 << 16  # as a sample's share
LONGEST_BLOCK = reed_solomon.MAX_WORDS // 2  # fields
MOST_BLOCKS = 1 << 14
WHOLE = reed_solomon.MAX_SYNDROMES + 1  # in place of a number of syndromes: the block itself
STREAMS = 4
_LEVEL = 15


class Pass:
    def __init__(self, sample: bytes, is_outright: bytes, block_count: int) -> None:
        dealt, self.outright = select_words(sample, is_outright)
        if len(dealt) // 4 > block_count * LONGEST_BLOCK or block_count > len(dealt) // 4:
            raise BadView("a pass's blocks are too long, or too many")
        fields = array("I", dealt)
        self.blocks = [fields[n::block_count].tobytes() for n in range(block_count)]
        self.syndromes = [0] * block_count  # how many of each block's have been sent


class AddressAnswerer:
    """The sender's side. A request that makes no sense raises BadView."""

    def __init__(self, withheld: Iterable[bytes]) -> None:
        targets = b"".join(withheld)
        self._fields, self._count = FieldList(targets), len(targets) // 4
        self._pass, self._share = Pass(b"", b"", 0), 0

    def answer(self, request: bytes) -> bytes:
        asked, fields, parts = reader_of(request), self._fields, []
        if share := asked.number(ALL):
            parts += self._begin_pass(share, asked)
        for n, block in enumerate(self._pass.blocks):
            sent, more = self._pass.syndromes[n], asked.number(WHOLE)
            if more == WHOLE and sent < WHOLE:
                parts.append(packed(little_endian(fields.targets(block))))
            elif sent + more >= WHOLE and more:
                raise BadView("too many syndromes are asked for")
            elif more:
                words = little_endian(fields.targets(block))
                parts.append(
                    reed_solomon.block_of(reed_solomon.syndromes(words, sent, sent + more))
                )
            self._pass.syndromes[n] += more
        asked.finish()
        return b"".join(parts)

    def _begin_pass(self, share: int, asked: ViewReader) -> list[bytes]:
        fields = self._fields
        if share <= self._share:
            raise BadView("a pass takes no more than the one before")
        if not self._share:
            fields.postpone(read_mask(asked, self._count))
        sample, self._share = fields.sample(share), share
        is_outright = read_mask(asked, len(sample) // 4)
        self._pass = Pass(sample, is_outright, asked.number(MOST_BLOCKS))
        for block in self._pass.blocks:
            fields.learn(block, fields.targets(block))
        outright = fields.unknown() if share == ALL else self._pass.outright
        streams = fields.spell(outright) if outright else [b""] * STREAMS
        fields.learn(outright, fields.targets(outright))
        return list(map(packed, streams))


def reader_of(message: bytes) -> ViewReader:
    return ViewReader([message], len(message))


def packed(data: bytes) -> bytes:
    """Return the bytes with their length, compressed if that is shorter."""
    compressed = zstd.compress(data, _LEVEL) if len(data) > 32 else data
    if len(compressed) < len(data):
        return numbers(2 * len(compressed) + 1) + compressed
    return numbers(2 * len(data)) + data


def read_packed(message: ViewReader, most: int) -> bytes:
    size, is_compressed = divmod(message.number(2 * most + 1), 2)
    data, decompressor = message.take(size), zstd.ZstdDecompressor()
    try:
        return decompressor.decompress(data, most) if is_compressed else data
    except zstd.ZstdError as error:
        raise BadView(str(error)) from None


def written_mask(mask: bytes) -> bytes:
    """Return the lengths of the gaps between a mask's runs of 1, and then those of the runs."""
    spans = [run.span() for run in re.finditer(b"\1+", mask)]
    gaps = (start - stop for (start, _), (_, stop) in zip(spans, [(0, 0), *spans], strict=False))
    return packed(numbers(*gaps)) + packed(numbers(*(stop - start for start, stop in spans)))


def read_mask(message: ViewReader, size: int) -> bytes:
    gaps, runs = (_numbers(read_packed(message, size + 8)) for _ in range(2))
    if len(gaps) != len(runs) or sum(gaps) + sum(runs) > size:
        raise BadView("a mask does not fit its fields")
    mask = b"".join(bytes(gap) + b"\1" * run for gap, run in zip(gaps, runs, strict=True))
    return mask.ljust(size, b"\0")


def _numbers(data: bytes) -> Sequence[int]:
    found = re.findall(rb"[\x80-\xff]{0,3}[\0-\x7f]", data)
    return [it[0] if len(it) == 1 else reader_of(it).number(1 << 28) for it in found]


def little_endian(words: bytes) -> bytes:
    """Turn 32-bit words from this machine's order to that of messages, or back."""
    if sys.byteorder == "little":
        return words
    swapped = array("I", words)
    swapped.byteswap()
    return swapped.tobytes()
