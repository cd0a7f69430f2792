"""The wanted ranges of a section, sent as one stream.

Each message starts with a tag. A frame of zstd may be *primed* with the settled neighbours of the
ranges that it holds, which both ends have. A primer that differs, after a fooled check, spoils
the bytes but not their number, and the digest catches it.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

from vsync_cli.codes.compressor import as_prefix, zstd
from vsync_cli.engine.interface import InMemory, merged
from vsync_cli.engine.literal_price import shrinks_to, spread_samples
from vsync_cli.engine.shared_state import Section, SharedState
from vsync_cli.errors import ProtocolError
from vsync_cli.named_tuples import NamedTuple

Read = Callable[[int, int], bytes]

STORED, CONTINUED, FRAME = range(3)  # FRAME + n is primed with 2**n bytes each side, if n > 0
MAX_PRIMER = 1 << 23
MAX_WINDOW_LOG = 26
NEAR_WINDOW_LOG = 23  # a longer one needs long-distance matching, which slows the quick levels
SHORT_WINDOW_LOG = 21  # stays near the processor, which makes unpacking half as fast again
CHUNK = 1 << 20  # the most that one message holds, once decompressed
WORTH_A_PROBE = 1 << 20  # bytes, for whose sake a round is spent on measuring the link
PROVEN_NOISE = 4 << 20  # bytes in a row that zstd could not shrink
_SAMPLES, _SAMPLE = 32, 512


class Effort(NamedTuple):
    level: int  # of zstd; 0 stores
    primer: int = 0  # bytes, at most
    chunk: int = CHUNK
    fills_primer: bool = False  # ranges that have many neighbours take what others leave
    is_hurried: bool = False  # a frame without a primer has a short window
    skips_noise: bool = False  # after much noise, a chunk that looks like more is stored untried


class Literals:
    """The stream's layout, which both ends derive from the section."""

    def __init__(self, shared: SharedState, section: Section, read: Read) -> None:
        """`read` gives symbols of the new sequence; at the receiver, only settled ones."""
        self._read, self._alphabet, self._bits = read, shared.alphabet, shared.bits
        self._start, self._end = section.start, section.stop
        self.ranges = ranges = merged(sorted(section.wanted))
        self._before = [0, *accumulate(stop - start for start, stop in ranges)]
        self.size = -(-self._before[-1] // self._alphabet.per_byte)  # in bytes

    def place(self, done: int) -> int:
        """Where in the new sequence the stream is, after `done` bytes."""
        symbols = done * self._alphabet.per_byte
        index = bisect_right(self._before, symbols) - 1
        if index == len(self.ranges):
            return self._end
        return self.ranges[index][0] + symbols - self._before[index]

    def read(self, start: int, stop: int) -> bytes:
        """Bytes of the stream, at the sender."""
        per_byte, chunks = self._alphabet.per_byte, []
        at, stop = start * per_byte, min(stop * per_byte, self._before[-1])
        index = bisect_right(self._before, at) - 1
        while at < stop:
            shift, end = self.ranges[index][0] - self._before[index], self._before[index + 1]
            chunks.append(self._read(at + shift, min(end, stop) + shift))
            at, index = end, index + 1
        return self._alphabet.pack(b"".join(chunks))

    def _primer(self, done: int, reach: int) -> tuple[bytes, int]:
        """The neighbours of as many ranges as fit, and where in the stream those ranges end."""
        ranges, chunks, room = self.ranges, [], MAX_PRIMER
        index = bisect_right(self._before, done) - 1
        taken = ranges[index - 1][1] if index else self._start
        while index < len(ranges) and room >= 2 * reach:
            start, stop = ranges[index]
            index += 1
            following = ranges[index][0] if index < len(ranges) else self._end
            sides = (max(taken, start - reach), start), (stop, min(following, stop + reach))
            chunks += [self._read(*side) for side in sides if side[0] < side[1]]
            room -= sum(last - first for first, last in sides)
            taken = sides[1][1]
        return b"".join(chunks), self._before[index]

    def messages(self, effort: Callable[[], Effort]) -> Iterator[tuple[bytes, int]]:
        """Each message, with the bytes of the stream that are done after it."""
        done = frame_stop = noise = 0
        chosen, compressor = Effort(0), None
        while done < self.size:
            tag, earlier, chosen = CONTINUED, chosen, effort()
            if chosen.level != earlier.level or done == frame_stop:
                tag, compressor, frame_stop = self._frame(done, chosen)
            data = self.read(done, min(done + chosen.chunk, frame_stop))
            done += len(data)
            may_skip = chosen.skips_noise and tag == CONTINUED and noise >= PROVEN_NOISE
            if not compressor or (may_skip and _looks_like_noise(data)):
                tag, packed = STORED, data
            elif len(packed := compressor.compress(data, compressor.FLUSH_BLOCK)) < len(data):
                noise = 0
            else:
                noise += len(data)
                tag, packed = (STORED, data) if done == frame_stop else (tag, packed)
            self._bits["literal"] += 8 + 8 * len(packed)
            yield bytes([tag]) + packed, done

    def _order(self, effort: Effort) -> int:
        """The logarithm of how far the primer reaches on each side of a range."""
        ranges, room = self.ranges, min(effort.primer, MAX_PRIMER)
        order = max(room // (2 * len(ranges)), 32).bit_length() - 1
        if not effort.fills_primer:
            return order
        ends = ranges[0][0] - self._start, self._end - ranges[-1][1]
        gaps = [start - stop for (_, stop), (start, _) in pairwise(ranges)]
        while (reach := 2 << order) < 2 * max(*ends, *gaps):
            size = sum(min(end, reach) for end in ends) + sum(min(gap, 2 * reach) for gap in gaps)
            if size > min(room, MAX_PRIMER - 2 * reach):  # more would end the frame early
                break
            order += 1
        return order

    def _frame(self, done: int, effort: Effort) -> tuple[int, zstd.ZstdCompressor | None, int]:
        if not effort.level:
            return STORED, None, self.size
        order = self._order(effort) if effort.primer and self._alphabet.bits == 8 else 0
        primer, stop = self._primer(done, 1 << order) if order else (b"", self.size)
        widest = MAX_WINDOW_LOG if effort.level > 3 or primer else NEAR_WINDOW_LOG
        widest = SHORT_WINDOW_LOG if effort.is_hurried and not primer else widest
        window = min(max((len(primer) + stop - done).bit_length(), 10), widest)
        option = zstd.CompressionParameter
        options = {
            option.compression_level: effort.level,
            option.window_log: window,
            option.enable_long_distance_matching: window > NEAR_WINDOW_LOG,
            option.content_size_flag: False,
        }
        compressor = zstd.ZstdCompressor(options=dict(options.items()), zstd_dict=as_prefix(primer))
        compressor.set_pledged_input_size(stop - done)
        return FRAME + order, compressor, stop

    def unpacked(self, receive: Callable[[], bytes]) -> Iterator[bytes | memoryview]:
        """The stream's symbols, at the receiver."""
        done, decompressor = 0, None
        while done < self.size:
            message = receive()
            self._bits["literal"] += 8 * len(message)
            tag = message[0] if message else STORED
            data: bytes | memoryview = memoryview(message)[1:]
            if tag >= FRAME:
                decompressor = self._decompressor(done, tag - FRAME)
            if tag != STORED:
                data = _decompressed(decompressor, data)
            done += len(data)
            if not data or len(data) > CHUNK or done > self.size:
                raise ProtocolError("the literals are damaged: their length is wrong")
            yield data if self._alphabet.per_byte == 1 else self._alphabet.unpack(bytes(data))

    def _decompressor(self, done: int, order: int) -> zstd.ZstdDecompressor:
        if 2 << order > MAX_PRIMER or (order and self._alphabet.bits != 8):
            raise ProtocolError("the literals are damaged: their primer cannot be")
        primer = self._primer(done, 1 << order)[0] if order else b""
        limit = {zstd.DecompressionParameter.window_log_max.value: MAX_WINDOW_LOG}
        return zstd.ZstdDecompressor(as_prefix(primer), limit)


def _looks_like_noise(data: bytes) -> bool:
    samples = spread_samples(InMemory(data).read, len(data), _SAMPLES, _SAMPLE)
    return shrinks_to(b"".join(samples)) == 1


def _decompressed(decompressor: zstd.ZstdDecompressor | None, data: bytes | memoryview) -> bytes:
    if decompressor is None:
        raise ProtocolError("the literals are damaged: they continue no frame")
    try:
        return decompressor.decompress(data, CHUNK + 1)
    except (zstd.ZstdError, EOFError) as error:
        raise ProtocolError(f"the literals are damaged: {error}") from None
