"""The format of a patch: *parts*, each of which makes the next stretch of the new contents.

A part has *runs*, which are copied from the old contents; *corrections*, which are added to single
bytes of the runs; and the literals between the runs. Nothing in a part is trusted: `read_part`
returns only one that stays within both contents, and whose memory is bounded.
"""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain
from operator import sub

from vsync_cli.codes.compressor import as_prefix, zstd
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.patches._aligner import pack_numbers, unpack_numbers

Run = tuple[int, int, int]  # a start and a stop in the new contents, and the offset to the old

STREAMS = 6  # three for the runs, two for the corrections, and the literals
MOST_STREAM = 1 << 20  # bytes in one, unpacked
MOST_RUNS = 1 << 17
_MOST_PRIMER = 1 << 20
_WINDOW_LOG = 22  # holds a primer, the literals of the part before, and a stream
_STORED, _COMPRESSED = b"\0", b"\1"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class BadPatch(ValueError):
    """A part is malformed, or reaches outside the contents."""


class Part(NamedTuple):
    start: int
    stop: int
    runs: list[Run]
    places: "array[int]"  # of the corrections, rising, counted among the bytes that the runs copy
    differences: bytes | bytearray

    @property
    def literal_size(self) -> int:
        return self.stop - self.start - sum(stop - start for start, stop, _ in self.runs)

    def literal_ranges(self) -> Iterator[tuple[int, int]]:
        """Yield the range before each run, and the one after the last. Any may be empty."""
        at = self.start
        for start, stop, _ in self.runs:
            yield at, start
            at = stop
        yield at, self.stop


def write_part(part: Part, level: int) -> list[bytes]:
    """Return all the streams but that of the literals."""
    offsets = [offset for _, _, offset in part.runs]
    shifts = map(sub, offsets, [0, *offsets])
    columns: list[Iterable[int]] = [
        (stop - start for start, stop in part.literal_ranges()),
        (stop - start for start, stop, _ in part.runs),
        (2 * shift if shift >= 0 else ~(2 * shift) for shift in shifts),
        map(sub, part.places, chain([0], part.places)),
    ]
    streams = [pack_numbers(array("q", column).tobytes()) for column in columns]
    return [pack_stream(stream, level) for stream in (*streams, bytes(part.differences))]


def read_part(streams: Sequence[bytes], start: int, new_size: int, old_size: int) -> Part:
    """Return the part that begins at `start`, without its literals."""
    if len(streams) != STREAMS:
        raise BadPatch("a part lacks a stream")
    literals, lengths, shifts, gaps = map(_numbers, streams[:4])
    differences = unpack_stream(streams[4])
    if not len(literals) - 1 == len(lengths) == len(shifts) <= MOST_RUNS:
        raise BadPatch("the columns of its runs do not fit each other")
    if len(gaps) != len(differences) or (gaps and sum(gaps) >= sum(lengths)):
        raise BadPatch("its corrections do not fit its runs")
    runs, at, offset = [], start, 0
    for literal, length, shift in zip(literals, lengths, shifts, strict=False):
        at, offset = at + literal, offset + (~(shift >> 1) if shift & 1 else shift >> 1)
        if not 0 <= at + offset < at + length + offset <= old_size:
            raise BadPatch("a run lies outside the old contents")
        runs.append((at, at + length, offset))
        at += length
    if not start < at + literals[-1] <= new_size or sum(literals) > MOST_STREAM:
        raise BadPatch("a part is empty or too long")
    return Part(start, at + literals[-1], runs, array("q", accumulate(gaps)), differences)


def primer(part: Part, read: Callable[[int, int, int], bytes]) -> bytes:
    """Return the bytes of the runs that border on literals, which help to compress those.

    `read` is given the number of a run, and a range of the new contents within it.
    """
    has_literals = [start < stop for start, stop in part.literal_ranges()]
    if not (count := sum(has_literals)):
        return b""
    reach = primer_size(part) // (2 * count)
    pieces: list[bytes] = []
    for number, (start, stop, _) in enumerate(part.runs):
        head = min(start + reach * has_literals[number], stop)
        tail = max(stop - reach * has_literals[number + 1], head)
        pieces += (read(number, *ends) for ends in [(start, head), (tail, stop)] if sub(*ends))
    return b"".join(pieces)


def primer_size(part: Part) -> int:
    """Return the most bytes that a part's primer has, if it has literals."""
    return min(64 * part.literal_size + (1 << 15), _MOST_PRIMER)


def pack_stream(data: bytes, level: int, prefix: bytes = b"") -> bytes:
    if not data:
        return b""
    packed = _compressed(data, 1, prefix)
    if len(packed) < 0.99 * len(data) or len(data) < 1 << 16:  # or else it is noise
        packed = min(packed, _compressed(data, level, prefix), key=len)
    return _COMPRESSED + packed if len(packed) < len(data) else _STORED + data


def unpack_stream(stream: bytes, prefix: bytes = b"") -> bytes:
    if not stream.startswith(_COMPRESSED):
        if stream[:1] not in (_STORED, b"") or len(stream) > MOST_STREAM + 1:
            raise BadPatch("a stream is too long, or of no known kind")
        return stream[1:]
    limit: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _WINDOW_LOG}
    decompressor = zstd.ZstdDecompressor(as_prefix(prefix), limit)
    try:
        data = decompressor.decompress(_ZSTD_MAGIC + stream[1:], MOST_STREAM)
    except zstd.ZstdError as error:
        raise BadPatch(str(error)) from None
    if not decompressor.eof:
        raise BadPatch("a stream is cut short, or too long")
    return data


def _compressed(data: bytes, level: int, prefix: bytes) -> bytes:
    options: dict[int, int] = {
        zstd.CompressionParameter.compression_level: level,
        zstd.CompressionParameter.window_log: _WINDOW_LOG,
        zstd.CompressionParameter.content_size_flag: False,
    }
    return zstd.compress(data, options=options, zstd_dict=as_prefix(prefix))[len(_ZSTD_MAGIC) :]


def _numbers(stream: bytes) -> "array[int]":
    packed = unpack_stream(stream)
    try:
        return array("q", unpack_numbers(packed))
    except ValueError:
        raise BadPatch("a number is cut short, or too long") from None
