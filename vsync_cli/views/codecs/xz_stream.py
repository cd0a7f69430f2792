"""xz: blocks of LZMA2, which the system's liblzma unpacks, and packs again to the same bytes.

That it does is only a guess, which the file's digest checks. Two early trials make it a good one:
the ends' libraries must pack a sample alike, and the sender's must give the stream's first bytes.
"""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import cache
from struct import Struct

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.codec import Codec, Feed, Level, Manner, Member, Part, Piece, key_of
from vsync_cli.views.sections import ViewReader, numbers, raw_section
from vsync_cli.views.sources import (
    CHUNK,
    BadView,
    NoView,
    Source,
    read_chunks,
    read_exactly,
)

try:
    import lzma
except ImportError:
    _HAS_LZMA = False
else:
    _HAS_LZMA = True

SECTION = 5
HEADER = Struct("<6s2sI")  # the signature, flags, and their CRC
FOOTER = Struct("<II2s2s")  # a CRC, the index's size in words less one, the flags, "YZ"
MOST_INDEX = 1 << 16  # bytes, which is some 10,000 blocks
MOST_DICTIONARY = 64 << 20  # that of `xz -9`, whose encoder takes 674 MiB
_MEMORY_FACTOR = 12  # the encoder takes so many times its dictionary
MOST_FILTERS = 4
MOST_FAILURES = 4  # streams in a row that no preset gives; the rest are then not tried
_LZMA2, _DELTA, _BRANCH_FILTERS = 0x21, 3, range(4, 12)
_EXTREME = 16  # added to a preset
_DICTIONARY_LOGS = 18, 20, 21, 22, 22, 23, 23  # by preset; those above 6 differ only in this
_SPEED, _QUICK_SPEED = 2e6, 10e6  # unpacked bytes a second, at presets from 4 up and below that
_STREAM_SECONDS = 5e-3
_TRIAL_STEP, _USUAL_TRIAL = 1 << 15, 1 << 19  # unpacked bytes

_Filters = list[dict[str, int]]


class _Block(NamedTuple):
    start: int
    header: bytes
    stop: int  # of the packed data, after which come padding and a check
    unpacked: int


class Xz(Codec):
    outpacks_literals = True

    def __init__(self, codec_id: int, level: Level) -> None:
        super().__init__(codec_id, level)
        self._last_preset: list[int] = []
        self._failures = 0

    @classmethod
    @cache
    def version(cls) -> int | None:
        """Return a checksum of what this end's library makes of a sample."""
        if not _HAS_LZMA:
            return None
        sample, version = b"".join(b"%d," % (n * n % 4099) for n in range(3000)), 1
        for preset in 1, 6:
            filters = [{"id": _LZMA2, "preset": preset, "dict_size": 1 << 16}]
            version = zlib.crc32(lzma.compress(sample, lzma.FORMAT_RAW, filters=filters), version)
        return version

    def member_at(self, source: Source, at: int, stop: int) -> Member | None:
        _, flags, crc = HEADER.unpack(read_exactly(source, at, at + HEADER.size))
        if zlib.crc32(flags) != crc:
            return None
        for end in _ends(source, at, stop, flags + b"YZ"):
            with suppress(NoView):
                blocks = _blocks(source, at, end)
                if not self._has_memory(blocks[0].header):
                    return None
                unpacked = sum(block.unpacked for block in blocks)
                return Member(self.id, at, end, key_of(source, at, end), end - at, unpacked)
        return Member(self.id, at, at, 0, stop - at, 0, is_sound=False)

    def _has_memory(self, header: bytes) -> bool:
        return self.terms.has_memory(_MEMORY_FACTOR * _filters(header)[-1]["dict_size"])

    def seconds(self, member: Member) -> float:
        is_quick = member.setting and member.setting - 1 < 4
        packing = member.unpacked + min(member.unpacked, _USUAL_TRIAL)
        return packing / (_QUICK_SPEED if is_quick else _SPEED) + _STREAM_SECONDS

    def choose(
        self, source: Source, members: Sequence[Member], like: Manner | None, *, plainly: bool
    ) -> list[Member]:
        results = []
        for member in members:
            if self._failures < MOST_FAILURES:
                self._failures += 1
                with suppress(NoView, lzma.LZMAError, MemoryError):
                    results.append(member._replace(setting=1 + self._preset(source, member)))
                    self._failures = 0
                self.terms.meanwhile()
        return results

    def _preset(self, source: Source, member: Member) -> int:
        block = _blocks(source, member.start, member.stop)[0]
        size = _filters(block.header)[-1]["dict_size"]
        own = [preset for preset, log in enumerate(_DICTIONARY_LOGS) if size == 1 << log]
        likely = [*own[::-1], 6]
        for preset in dict.fromkeys([*self._last_preset, *likely, *(n + _EXTREME for n in likely)]):
            if _begins_alike(source, block, preset):
                self._last_preset = [preset]
                return preset
        raise NoView("no preset gives the stream's bytes")

    def open(self, source: Source, member: Member, *, is_basis: bool) -> Iterator[Piece]:
        try:
            blocks = _blocks(source, member.start, member.stop)
            contents = (chunk for block in blocks for chunk in self._watched(source, block))
            part = self.terms.scratch(contents, member.unpacked)
        except (NoView, OSError, lzma.LZMAError):
            return
        with closing(part):
            yield numbers(SECTION, max(member.setting - 1, 0), len(blocks))
            done = member.start
            for start, header, stop, unpacked in blocks:
                between = read_exactly(source, done, start)
                yield numbers(unpacked, len(between)) + between + header
                done = stop
            yield Part(part)
        yield from raw_section(source, done, member.stop)

    def _watched(self, source: Source, block: _Block) -> Iterator[bytes]:
        for chunk in _unpacked(source, block):
            self.terms.meanwhile()
            yield chunk

    def rebuild(self, kind: int, feed: Feed) -> Iterator[bytes]:
        view = feed.view
        preset, blocks = view.number(_EXTREME + 9), []
        for _ in range(view.number(MOST_INDEX // 2)):
            unpacked, between = view.number(1 << 62), view.take(view.number(128))
            words = view.take(1)
            blocks.append((unpacked, between, words + view.take(4 * words[0] + 3)))
        contents = feed.part(sum(unpacked for unpacked, _, _ in blocks))
        try:
            for unpacked, between, header in blocks:
                if not self._has_memory(header):
                    raise MemoryError
                yield between + header
                packer = _packer(header, preset)
                for chunk in contents.parts(unpacked):
                    yield packer.compress(chunk)
                    self.terms.meanwhile()
                yield packer.flush()
        except (NoView, lzma.LZMAError) as error:
            raise BadView(f"the view has an xz block that cannot be packed: {error}") from None
        contents.finish()


def _ends(source: Source, start: int, stop: int, ending: bytes) -> Iterator[int]:
    """Yield where the first few footers end. Reads grow, since most streams are short."""
    step, count = 1 << 14, 0
    while start < stop and count < 64:
        data, at = read_exactly(source, start, min(start + step + len(ending) - 1, stop)), -1
        while count < 64 and (at := data.find(ending, at + 1)) >= 0:
            yield start + at + len(ending)
            count += 1
        start, step = start + step, min(2 * step, CHUNK)


def _blocks(source: Source, start: int, stop: int) -> list[_Block]:
    """Return the blocks of the stream that lies here, by its index. Raises NoView."""
    crc, words, flags, _ = FOOTER.unpack(footer := read_exactly(source, stop - FOOTER.size, stop))
    size = 4 * (words + 1)
    if zlib.crc32(footer[4:10]) != crc or size > MOST_INDEX:
        raise NoView("the xz stream has no footer, or too many blocks")
    index_start = stop - FOOTER.size - size
    index = ViewReader([read_exactly(source, index_start, index_start + size)], size)
    check = 4 << (flags[1] - 1) // 3 if 0 < flags[1] < 16 else 0
    blocks, at = [], start + HEADER.size
    try:
        index.number(0)
        for _ in range(index.number(size)):
            length, unpacked = index.number(stop - at), index.number(1 << 62)
            header = read_exactly(source, at, at + 4 * (read_exactly(source, at, at + 1)[0] + 1))
            if length <= len(header) + check:
                raise NoView("an xz block is too short")
            blocks.append(_Block(at, header, at + length - check, unpacked))
            at += length + -length % 4
    except BadView:
        raise NoView("the xz index is damaged") from None
    if at != index_start or not blocks:
        raise NoView("the xz index is not that of this stream")
    return blocks


def _filters(header: bytes) -> _Filters:
    """Return the filters that a block's header names. Raises NoView."""
    fields, filters = ViewReader([header[2:]], len(header)), _Filters()
    with suppress(BadView):
        for _ in range((header[1] >> 6).bit_count()):  # the sizes, which the index has too
            fields.number(1 << 62)
        for _ in range(header[1] % MOST_FILTERS + 1):
            kind, settings = fields.number(_LZMA2), fields.take(fields.number(1))
            if kind == _LZMA2 and settings:
                size = (2 | settings[0] & 1) << settings[0] // 2 + 11
                if size <= MOST_DICTIONARY:
                    return [*filters, {"id": kind, "dict_size": size}]
            if kind == _DELTA and settings:
                filters.append({"id": kind, "dist": settings[0] + 1})
            elif kind in _BRANCH_FILTERS and not settings:
                filters.append({"id": kind})
            else:
                break
    raise NoView("an xz block has unusual filters, or too large a dictionary")


def _packer(header: bytes, preset: int) -> "lzma.LZMACompressor":
    filters = _filters(header)
    filters[-1]["preset"] = preset % _EXTREME | lzma.PRESET_EXTREME * (preset >= _EXTREME)
    try:
        return lzma.LZMACompressor(lzma.FORMAT_RAW, filters=filters)
    except ValueError as error:  # as for a filter that this Python does not know
        raise NoView(str(error)) from None


def _unpacked(source: Source, block: _Block, step: int = CHUNK) -> Iterator[bytes]:
    try:
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_filters(block.header))
    except ValueError as error:
        raise NoView(str(error)) from None
    packed, left = read_chunks(source, block.start + len(block.header), block.stop), block.unpacked
    while not unpacker.eof:
        data = next(packed, None) if unpacker.needs_input else b""
        if data is None or (left := left - len(chunk := unpacker.decompress(data, step))) < 0:
            raise NoView("an xz block is cut, or longer than its index says")
        yield chunk
    if left or unpacker.unused_data or any(packed):
        raise NoView("an xz block is shorter than its index says")


def _begins_alike(source: Source, block: _Block, preset: int) -> bool:
    """Whether a preset gives the block's first chunk, which is up to 64 KiB."""
    packer, start = _packer(block.header, preset), block.start + len(block.header)
    for chunk in _unpacked(source, block, _TRIAL_STEP):
        if packed := packer.compress(chunk):
            break
    else:
        packed = packer.flush()
    return packed == read_exactly(source, start, min(start + len(packed), block.stop))


CODEC = Xz
