"""Digests, on which alone contents are accepted: the first 128 bits of BLAKE3.

A file's digest covers its data but not the holes that the listing gives it, which must be blank.
"""

import errno
import os
from collections.abc import Iterable

from blake3 import blake3

from vsync_cli.tree.content import File, read_data
from vsync_cli.tree.holes import are_blank
from vsync_cli.tree.walk import Walker

DIGEST_SIZE = 16
NO_DIGEST = bytes(DIGEST_SIZE)  # stands for a file that could not be read, and matches nothing


def digest_of(data: bytes) -> bytes:
    return blake3(data).digest(DIGEST_SIZE)


def digest_chunks(chunks: Iterable[bytes]) -> bytes:
    hasher = blake3()
    for chunk in chunks:
        hasher.update(chunk)
    return hasher.digest(DIGEST_SIZE)


def open_as(walker: Walker, file: File) -> int:
    """Opens a file, and raises unless it has the size and the holes that `file` gives."""
    descriptor, status = walker.open_file(file.root, file.path)
    try:
        if status.st_size != file.size or not are_blank(descriptor, file.holes):
            raise OSError(errno.EAGAIN, "It changed during the run")
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def digest_file(walker: Walker, file: File) -> bytes:
    try:
        descriptor = open_as(walker, file)
        try:
            return digest_chunks(read_data(descriptor, file.size, file.holes))
        finally:
            os.close(descriptor)
    except OSError:
        return NO_DIGEST
