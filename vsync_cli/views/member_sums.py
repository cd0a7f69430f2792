"""Finds the members in which two archives differ, in one exchange and for few bytes.

Members fall into buckets by their keys, and each bucket has a short sum of those. Both ends open
the members of the buckets whose sums differ. So a member that both have is opened at both ends or
at neither, and a sum that is fooled only leaves a member packed.
"""

from collections.abc import Sequence
from math import isqrt

from vsync_cli.views.codec import Member

SUM_SIZE = 2  # bytes
MOST_BUCKETS = 1 << 14
_BY_MEMBER = 8  # so few equal members share a bucket with one that differs
_BY_ROOT = 24  # but in a large archive, opening a few more costs less than more sums would


class Buckets:
    """The keys in those of `count` buckets that have their bit set in `marks`."""

    def __init__(self, count: int, marks: bytes) -> None:
        self.count, self.marks = count, marks

    def __contains__(self, key: object) -> bool:
        assert isinstance(key, int)
        byte, bit = divmod(key % self.count, 8)
        return bool(self.marks[byte] >> bit & 1)


def sums(members: Sequence[Member], count: int | None = None) -> bytes:
    keys = {member.key for member in members if member.key is not None}
    if count is None:
        count = min(_BY_MEMBER * len(keys), _BY_ROOT * isqrt(len(keys)), MOST_BUCKETS)
        count = 1 if len(keys) == 1 else count
    totals = [0] * count
    for key in keys if count else ():
        totals[key % count] ^= key >> 64 - 8 * SUM_SIZE
    return b"".join(total.to_bytes(SUM_SIZE, "little") for total in totals)


def differing(members: Sequence[Member], theirs: bytes) -> Buckets:
    count = len(theirs) // SUM_SIZE
    ours, marks = sums(members, count), bytearray(marks_size(count))
    for bucket, at in enumerate(range(0, len(ours), SUM_SIZE)):
        marks[bucket // 8] |= (ours[at : at + SUM_SIZE] != theirs[at : at + SUM_SIZE]) << bucket % 8
    return Buckets(count, bytes(marks))


def marks_size(count: int) -> int:
    return (count + 7) // 8
