"""A *fingerprint* is the short name by which a receiver asks for a sender's copy of some contents.

Unlike a digest it does not depend on where a file has holes, which differs from disk to disk. It
is only a guess: what is made from the copy is still accepted on its digest alone.
"""

from collections.abc import Callable

from blake3 import blake3

from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.holes import HOLE_WORTHY, gaps
from vsync_cli.tree.walk import Walker

FINGERPRINT_SIZE = 6  # among a million copies, one wrong match in 280 million questions
_BLOCK = 1 << 16
_ZEROS = bytes(_BLOCK)


def fingerprint(file: File, walker: Walker, glance: Callable[[], object] = lambda: None) -> bytes:
    """Hash a file's size, and each of its blocks that is not blank, with the block's place."""
    if file.size < HOLE_WORTHY:
        with sequence_of(file, walker) as whole:
            return digest_of(whole.read(0, whole.size))[:FINGERPRINT_SIZE]
    hasher, done = blake3(file.size.to_bytes(8)), 0
    with sequence_of(file._replace(holes=()), walker) as whole:
        for start, stop in gaps(file.holes, file.size):
            for at in range(max(start - start % _BLOCK, done), stop, _BLOCK):
                block = whole.read(at, done := min(at + _BLOCK, file.size))
                if not _ZEROS.startswith(block):
                    hasher.update(at.to_bytes(8)).update(block)
                glance()
    return hasher.digest(FINGERPRINT_SIZE)


def fingerprint_by_digest(size: int, digest: bytes) -> bytes | None:
    """A file that is too small for holes has the beginning of its digest as its fingerprint."""
    return digest[:FINGERPRINT_SIZE] if size < HOLE_WORTHY else None
