"""The one price of literals: what a sample shrinks to, and what a stream like it will.

Splitting, the ladder and the choice of zstd's level differ only in what they sample.
"""

from collections.abc import Callable
from math import log2

from vsync_cli.codes.compressor import as_prefix, zstd

LONG_STREAM = 1.25  # what a sample shrinks to r, a long stream shrinks to r to this power
_LONG_DOUBLINGS = 6  # from a sample's length to that of zstd's window


def spread_samples(
    read: Callable[[int, int], bytes], size: int, count: int, length: int
) -> list[bytes]:
    """Return about `count` samples of `length`, from all over a sequence of `size`."""
    starts = range(0, size, max(size // count, length))
    return [read(start, min(start + length, size)) for start in starts]


def compressed_size(sample: bytes, level: int = 1, primer: bytes = b"") -> int:
    return len(zstd.compress(sample, level, zstd_dict=as_prefix(primer)))


def shrinks_to(sample: bytes, level: int = 1, primer: bytes = b"") -> float:
    """Return the share of a sample that is left once it is compressed."""
    return min(compressed_size(sample, level, primer) / len(sample), 1) if sample else 1


def stream_power(size: int, sampled: int) -> float:
    """A stream of `size` shrinks to its sample's share, raised to this power.

    The longer it is beside the `sampled` bytes, the more it finds to repeat.
    """
    return 1 + (LONG_STREAM - 1) * min(max(log2(size / sampled) / _LONG_DOUBLINGS, 0), 1)
