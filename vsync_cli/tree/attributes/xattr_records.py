"""An entry's extended attributes as one string of bytes, which is small and quick to compare.

For each, in order of name: the name, a NUL, the value's length in decimal, a space, the value.
"""

import re
from collections.abc import Mapping

MAX_XATTRS = 1024  # for one entry
MAX_RECORD = 1 << 20  # bytes for one entry's attributes; Linux allows each value 64 KiB
_HEAD = re.compile(rb"([^\0]{1,255})\0([0-9]{1,7}) ")


def to_record(xattrs: Mapping[bytes, bytes]) -> bytes:
    """Return the record of these attributes. Raise ValueError past the limits."""
    record = b"".join(b"%s\0%d %s" % (n, len(value), value) for n, value in sorted(xattrs.items()))
    _check_size(len(xattrs), len(record))
    return record


def from_record(record: bytes) -> dict[bytes, bytes]:
    xattrs, at, last = dict[bytes, bytes](), 0, b""
    while at < len(record):
        _check_size(len(xattrs) + 1, len(record))
        head = _HEAD.match(record, at)
        if not head or head[1] <= last or (at := head.end() + int(head[2])) > len(record):
            raise ValueError("an extended attribute is malformed")
        xattrs[last := head[1]] = record[head.end() : at]
    return xattrs


def _check_size(count: int, size: int) -> None:
    if count > MAX_XATTRS or size > MAX_RECORD:
        raise ValueError(
            f"an entry's extended attributes are past the limit of {MAX_XATTRS:,}, "
            f"or of {MAX_RECORD:,} bytes"
        )
