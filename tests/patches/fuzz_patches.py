"""Feeds a patch's reader damaged and made-up parts, and the aligner odd pairs.

python -m tests.patches.fuzz_patches [SECONDS]
"""

import sys
import time
from array import array
from itertools import count
from random import Random

from vsync_cli.engine.interface import InMemory
from vsync_cli.errors import ProtocolError
from vsync_cli.patches._aligner import pack_numbers
from vsync_cli.patches.making import make_patch
from vsync_cli.patches.parts import MOST_STREAM, pack_stream, unpack_stream
from vsync_cli.protocol.messages.patches import patched

EXTREMES = 0, 1, 2, 127, 128, MOST_STREAM, 2**31, 2**32, 2**62, 2**63 - 1, -1


def random_pair(rng, size):
    """Return noisy, dull or repetitive old contents, and new ones with edits of all kinds."""
    letters = rng.choice([b"\0\0\0\1", b"abc \n", bytes(range(256))])
    words = [bytes(rng.choices(letters, k=rng.randint(1, 40))) for _ in range(rng.choice([9, 400]))]
    old = b"".join(rng.choices(words, k=rng.randint(0, size // 20)))
    new = bytearray(old)
    for _ in range(rng.choice([0, 1, 5, 40])):
        at, source = rng.randint(0, len(new)), rng.randint(0, len(old))
        width = rng.choice([1, 3, 20, 40, 1500])
        put = rng.choice([b"", rng.randbytes(width), old[source : source + width]])
        new[at : at + rng.choice([0, width])] = put
    return old, bytes(new)


def patch_of(old, new):
    return [streams for _, streams in make_patch(InMemory(old), InMemory(new))]


def damaged(rng, stream):
    match rng.randrange(5):
        case 0:
            return stream[: rng.randint(0, len(stream))]
        case 1:
            at = rng.randint(0, len(stream))
            return stream[:at] + rng.randbytes(1) + stream[at + rng.randrange(2) :]
        case 2:
            return pack_stream(bytes(rng.choice([5, MOST_STREAM, MOST_STREAM + 1])), 1)
    try:
        plain = unpack_stream(stream)
    except ValueError:
        plain = b""
    at, number = rng.randint(0, len(plain)), array("q", [rng.choice(EXTREMES)]).tobytes()
    return pack_stream(plain[:at] + pack_numbers(number) + plain[at + rng.randrange(2) :], 1)


def trial(seed):
    """Return how many damaged patches were refused. The others must give the stated size."""
    rng, refused = Random(seed), 0
    old, new = random_pair(rng, rng.choice([100, 5000, 50_000]))
    patch = patch_of(old, new)
    assert patched(iter(patch), old, len(new)) == new
    for _ in range(30 if patch else 0):
        parts = [list(streams) for streams in patch]
        for _ in range(rng.randint(1, 3)):
            streams = rng.choice(parts)
            at = rng.randrange(len(streams))
            streams[at : at + 1] = [damaged(rng, streams[at])] * rng.choices([1, 0, 2], [30, 1, 1])[
                0
            ]
        try:
            assert len(patched(iter(parts), old, len(new))) == len(new)
        except ProtocolError:
            refused += 1
    return refused


if __name__ == "__main__":
    deadline, first = time.monotonic() + float([*sys.argv, 300][1]), time.time_ns()
    for seed in count(first):
        try:
            trial(seed)
        except BaseException:
            print(f"seed {seed} failed")
            raise
        if time.monotonic() > deadline:
            sys.exit(print(f"{seed - first + 1} pairs, each damaged in 30 ways: nothing found"))
