"""Varshamov-Tenengolts syndromes: undo one inserted or deleted symbol.

The syndrome of n bits x is sum(i * x[i]) mod (n + 1), counting from 1. Deleting a bit lowers that
sum by an amount that tells both the bit and the run it was in, so log2(n + 1) bits restore it.

For bytes, after Tenengolts, the sum of the bytes mod 256 tells which byte it was. The *ascents*,
one bit for each pair of neighbours, lose one bit when the bytes lose a byte, and their syndrome
tells the run. The bytes under a run of ascents are in order, which leaves the byte one place.

Each decoder takes what the receiver has, one symbol longer or shorter than `size`. It is sure to
be right if one edit is all that happened. Otherwise it returns None or something wrong.
"""

from bisect import bisect_left
from operator import neg

from vsync_cli.codes._kernels import ascents, passing, sums
from vsync_cli.codes.patch import Patch


def bit_syndrome(bits: bytes) -> int:
    return sums(bits)[1] % (len(bits) + 1)


def byte_syndrome(data: bytes) -> int:
    return bit_syndrome(ascents(data)) << 8 | sums(data)[0] & 255


def mend_bits(had: bytes, size: int, syndrome: int) -> Patch | None:
    ones, checksum = sums(had)
    if len(had) < size:
        # A lost 0 took away the ones to its right; a lost 1, all ones and the zeros to its left.
        lack = (syndrome - checksum) % (size + 1)
        if lack <= ones:
            place = passing(had, 1, ones - lack + 1) - 1 if lack else len(had)
            return Patch(place, b"\0")
        return Patch(passing(had, 0, lack - ones - 1), b"\1")

    # An extra bit added the same amounts. Either end of the scale wraps to 0: the last run.
    excess = (checksum - syndrome) % (size + 1)
    if excess == 0:
        return Patch(size, b"")
    if excess == ones:
        return Patch(0, b"")
    bit, passed = (0, ones - excess) if excess < ones else (1, excess - ones)
    place = passing(had, 1 - bit, passed)
    return Patch(place, b"") if 0 <= place <= size and had[place] == bit else None


def mend_bytes(had: bytes, size: int, syndrome: int) -> Patch | None:
    lost = len(had) < size
    byte = (syndrome - sums(had)[0]) * (1 if lost else -1) & 255
    if not had:
        return Patch(0, bytes([byte]))
    steps = ascents(had)
    step = mend_bits(steps, size - 1, syndrome >> 8)
    if step is None:
        return None
    rising = step.symbols[0] if lost else steps[step.place]
    first, stop = run_around(steps, step.place, rising)
    if lost:
        sought, order = (byte, None) if rising else (-byte, neg)
        return Patch(bisect_left(had, sought, first, stop + 1, key=order), bytes([byte]))
    place = had.find(byte, first, stop + 1)
    return Patch(place, b"") if place >= 0 else None


def run_around(bits: bytes, place: int, bit: int) -> tuple[int, int]:
    """The start and stop of the run of `bit` that touches `place`; it may be empty."""
    stop = bits.find(1 - bit, place)
    return bits.rfind(1 - bit, 0, place) + 1, len(bits) if stop < 0 else stop
