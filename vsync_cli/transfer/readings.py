"""The sender's digests of files that others may be writing to.

A digest is given only for a state that the file really had, and that the listing describes. If
the file has moved on, its new state is read instead, and the receiver can ask for that. A file
that only grows, such as a log, is taken as it was when the reading began.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import NamedTuple

from vsync_cli.transfer.digests import NO_DIGEST, digest_data
from vsync_cli.tree.content import File
from vsync_cli.tree.holes import are_blank, find_holes, may_have_holes
from vsync_cli.tree.listing import Holes, Listing, clamp_time
from vsync_cli.tree.walk import Root, Walker

_LARGE = 1 << 20  # smaller files cost less to read again than to hand between threads


class Reading(NamedTuple):
    status: os.stat_result
    holes: Holes
    digest: bytes  # NO_DIGEST if the file was rewritten meanwhile


class Readings:
    def __init__(self, listing: Listing, roots: Sequence[Root], walker: Walker) -> None:
        self._listing, self._roots, self._walker = listing, roots, walker
        self._kept: dict[int, Reading] = {}
        self._coming: dict[int, threading.Event] = {}
        self._going = True

    def file(self, index: int) -> File:
        listing = self._listing
        holes = listing.holes.get(index, ())
        return File(self._roots[index], listing.path(index), listing.sizes[index], holes)

    def peek(self, index: int, file: File) -> bytes:
        """The digest of a file, or NO_DIGEST if it is not as listed."""
        try:
            reading = self._read(self._walker, file)
        except OSError:
            return NO_DIGEST
        if file.size >= _LARGE:
            self._kept[index] = reading
        return reading.digest if self._is_as_listed(index, reading) else NO_DIGEST

    def take(self, index: int, file: File) -> bytes | None:
        """The digest of a file. If it is not as listed, None, and the listing is put right."""
        if coming := self._coming.get(index):
            coming.wait()
        reading = self._kept.pop(index, None)
        if not reading or not _holds(reading.status, self._walker.status(file.root, file.path)):
            reading = self._read(self._walker, file)
        if reading.digest != NO_DIGEST:
            if self._is_as_listed(index, reading):
                return reading.digest
            self._kept[index] = reading
        self._listing.sizes[index] = reading.status.st_size
        self._listing.times[index] = clamp_time(reading.status.st_mtime_ns)
        self._listing.holes[index] = reading.holes
        return None

    @contextmanager
    def ahead(self, indices: Sequence[int], files: Sequence[File]) -> Iterator[None]:
        """Reads the large files in a thread, while the conversation waits for the link."""
        large = {
            index: file
            for index, file in zip(indices, files, strict=True)
            if file.size >= _LARGE and index not in self._kept
        }
        self._coming = {index: threading.Event() for index in large}
        self._going = True
        thread = threading.Thread(target=self._read_all, args=[large], name="vsync digests")
        thread.start()
        try:
            yield
        finally:
            self._going = False
            thread.join()
            self._going = True

    def _read_all(self, files: dict[int, File]) -> None:
        try:
            with Walker() as walker:
                for index, file in takewhile(lambda _: self._going, files.items()):
                    with suppress(OSError):  # `take` will meet it again
                        self._kept[index] = self._read(walker, file)
                    self._coming[index].set()
        finally:
            for coming in self._coming.values():
                coming.set()

    def _read(self, walker: Walker, file: File) -> Reading:
        descriptor, status = walker.open_file(file.root, file.path)
        try:
            size, holes = status.st_size, file.holes
            if size != file.size or (holes and not are_blank(descriptor, holes)):
                holes = find_holes(descriptor, size) if may_have_holes(status) else ()
            try:
                digest = digest_data(descriptor, size, holes, lambda: self._going)
            except OSError:
                if _holds(status, os.fstat(descriptor)):
                    raise
                digest = NO_DIGEST
            is_true = _holds(status, os.fstat(descriptor))
            return Reading(status, holes, digest if is_true else NO_DIGEST)
        finally:
            os.close(descriptor)

    def _is_as_listed(self, index: int, reading: Reading) -> bool:
        listing = self._listing
        return (
            reading.status.st_size == listing.sizes[index]
            and clamp_time(reading.status.st_mtime_ns) == listing.times[index]
            and reading.holes == listing.holes.get(index, ())
        )


def _holds(then: os.stat_result, now: os.stat_result) -> bool:
    """Whether a file is the same one, and is untouched or has grown."""
    untouched = (then.st_size, then.st_ctime_ns) == (now.st_size, now.st_ctime_ns)
    return then.st_ino == now.st_ino and (untouched or now.st_size > then.st_size)
