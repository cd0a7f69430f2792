"""zstd, which is in the standard library from Python 3.14."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["as_prefix", "zstd"]


def as_prefix(primer: bytes) -> tuple[zstd.ZstdDict, int] | None:
    """Return bytes that a frame may refer back to, in zstd's form. It takes no fewer than 8."""
    return zstd.ZstdDict(primer, is_raw=True).as_prefix if len(primer) >= 8 else None
