"""The sender's digests of files that others may be writing to.

A digest is given only for a state that the file really had, and that the listing describes. If the
file has moved on, its new state is read instead and *pinned*, so that the receiver can ask for that
state whatever takes the file's name meanwhile. A file that only grows is sent as it was when it was
read.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import TYPE_CHECKING

from vsync_cli.engine.interface import Index
from vsync_cli.limits import descriptor_share, start_thread
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import Holes, Listing, clamp_time
from vsync_cli.tree.read.devices import file_status, stands_for_device
from vsync_cli.tree.read.digests import LARGE, NO_DIGEST, digest_data, digest_of, was_just_changed
from vsync_cli.tree.read.file_sequence import File, read_small_ones
from vsync_cli.tree.read.holes import are_blank, data_size, find_holes, may_have_holes
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.tree.read.summaries import Summarizer, Summary

_LARGE = 1 << 20  # smaller files cost less to read again than to hand between threads
_PINNED_BYTES, _PINNED_OPEN = 32 << 20, 64  # small files are pinned in memory, others held open


class FileState(NamedTuple):
    status: os.stat_result
    holes: Holes
    digest: bytes  # NO_DIGEST if the file was rewritten meanwhile
    summary: "Summary | None" = None
    is_at_rest: bool = False  # any later write will move its times


class SourceDigests:
    def __init__(self, listing: Listing, roots: Sequence[Root], walker: Walker) -> None:
        self._listing, self._roots, self._walker = listing, roots, walker
        self._kept: dict[int, FileState] = {}
        self._witnessed: dict[int, tuple[int, bytes]] = {}  # time and digest, by the id of a File
        self._read_since = 0  # when the conversation about those files began
        self._pins: dict[int, int | bytes] = {}
        self._pinned_bytes, self._pinned_open = 0, list[int]()
        self._coming: dict[int, threading.Event] = {}
        self._going = True
        self._summarizer: Summarizer | None = None
        self.on_sealed: Callable[[int, os.stat_result, bytes], None] | None = None
        # Hears of a file that is not as listed. Returns True if it has listed another in its place.
        self.on_changed: Callable[[int], bool] = lambda _: False
        self.modulus: int | None = None  # of the checks; if set, large files get an index

    def __enter__(self) -> "SourceDigests":
        return self

    def __exit__(self, *_: object) -> None:
        self.unpin()

    def file(self, index: int) -> File:
        listing, root = self._listing, self._roots[index]
        holes = listing.holes.get(index, ())
        return File(
            root, listing.location(index), listing.sizes[index], holes, self._pins.get(index)
        )

    def peek_at_small_ones(self, indices: Sequence[int]) -> Iterator[bytes | None]:
        """Yield the digest of each file that is small, at rest and as listed. Else yield None."""
        since, times = time.time_ns(), self._listing.times
        reads = read_small_ones(self._walker, map(self.file, indices))
        for index, read in zip(indices, reads, strict=True):
            is_sound = read and read[1] == times[index] and not was_just_changed(read[2], since)
            yield digest_of(read[0]) if read and is_sound else None

    def peek(self, index: int, file: File) -> bytes:
        """Return a file's digest, or NO_DIGEST if it is not as listed. Raise if unreadable."""
        state = self._open_and_read(self._walker, file)
        if file.size >= _LARGE and index not in self._pins:
            self._kept[index] = state
        return state.digest if self._is_as_listed(index, state) else NO_DIGEST

    def take(self, index: int, file: File) -> bytes | None:
        """Return a file's digest. If it is not as listed, revise the listing and return None."""
        if (seen := self._witnessed.pop(id(file), None)) and seen[0] == self._listing.times[index]:
            return seen[1]
        if coming := self._coming.get(index):
            coming.wait()
        state = self._kept.get(index) if index in self._pins else self._kept.pop(index, None)
        if state and isinstance(file.pinned, bytes):
            return state.digest
        if isinstance(file.pinned, int):
            descriptor, status = os.dup(file.pinned), file_status(file.pinned)
        else:
            descriptor, status = self._walker.open_file(file.root, file.path)
        try:
            if not (state and self._still_holds(state, descriptor, status)):
                state = self._read(descriptor, status, file)
            if state.digest != NO_DIGEST and self._is_as_listed(index, state):
                return self._vouch(index, state)
            if self.on_changed(index):
                self._kept.pop(index, None)
                return None
            self._pin(index, descriptor, state)
        finally:
            os.close(descriptor)
        self._listing.revise(index, state.status.st_size, self._time(index, state), state.holes)
        return None

    def witness(self, file: File, data: bytes, mtime: int, ctime: int) -> None:
        """Take the digest of a file at rest from the read that sends it."""
        if self.on_sealed or was_just_changed(ctime, self._read_since):
            self._witnessed.pop(id(file), None)
        else:
            self._witnessed[id(file)] = mtime, digest_of(data)

    def _vouch(self, index: int, state: FileState) -> bytes:
        if self.on_sealed and state.is_at_rest:
            self.on_sealed(index, state.status, state.digest)
        return state.digest

    def _pin(self, index: int, descriptor: int, state: FileState) -> None:
        self._pins.pop(index, None)
        self._kept[index], size = state, state.status.st_size
        if state.digest == NO_DIGEST:
            return
        is_small = size < _LARGE and self._pinned_bytes + size <= _PINNED_BYTES
        if is_small and digest_of(data := os.pread(descriptor, size, 0)) == state.digest:
            self._pins[index] = data
            self._pinned_bytes += size
        elif len(self._pinned_open) < descriptor_share(_PINNED_OPEN):
            self._pinned_open.append(os.dup(descriptor))
            self._pins[index] = self._pinned_open[-1]

    def unpin(self) -> None:
        while self._pinned_open:
            os.close(self._pinned_open.pop())
        self._pins, self._pinned_bytes = {}, 0

    @contextmanager
    def ahead(self, indices: Sequence[int], files: Sequence[File]) -> Iterator[None]:
        """Read the large files in a thread, while the conversation waits for the link."""
        large = {
            index: file
            for index, file in zip(indices, files, strict=True)
            if file.size >= _LARGE and index not in self._kept
        }
        self._coming = {index: threading.Event() for index in large}
        self._read_since = time.time_ns()
        thread = start_thread("digests", lambda: self._read_all(large))
        try:
            yield
        finally:
            self._going = False
            thread.join()
            self._going, self._witnessed = True, {}

    def indexes(self, indices: Sequence[int], contents: Sequence[File]) -> Iterator[Index]:
        """Yield the check indexes of the large files among `contents`, once they are read."""
        start = 0
        for index, file in zip(indices, contents, strict=True):
            if file.data_size > LARGE and file == self.file(index):  # a view has no index
                if coming := self._coming.get(index):
                    coming.wait()
                summary = self._kept[index].summary if index in self._kept else None
                if (
                    summary
                    and summary.sums
                    and (summary.size, summary.holes) == (file.data_size, file.holes)
                ):
                    yield Index(start, summary.grain, summary.sums)
            start += file.data_size

    def _read_all(self, files: dict[int, File]) -> None:
        try:
            with Walker() as walker:
                for index, file in takewhile(lambda _: self._going, files.items()):
                    with suppress(OSError, MemoryError):  # `take` will meet the error again
                        self._kept[index] = self._open_and_read(walker, file)
                    self._coming[index].set()
        finally:
            for coming in self._coming.values():
                coming.set()

    def _open_and_read(self, walker: Walker, file: File) -> FileState:
        descriptor, status = walker.open_file(file.root, file.path)
        try:
            return self._read(descriptor, status, file)
        finally:
            os.close(descriptor)

    def _read(self, descriptor: int, status: os.stat_result, file: File) -> FileState:
        """Return a file's state. Unless it is at rest, two passes must give one digest."""
        may_hide_a_write = was_just_changed(status.st_ctime_ns)
        state = self._pass_over(descriptor, status, file)
        if not _is_untouched(status, status := file_status(descriptor)):
            may_hide_a_write = was_just_changed(status.st_ctime_ns)
            state = self._pass_over(descriptor, status, file)
            status = file_status(descriptor)
        if self._still_holds(state, descriptor, status, by_times=not may_hide_a_write):
            return state._replace(is_at_rest=not may_hide_a_write)
        return state._replace(digest=NO_DIGEST)

    def _pass_over(self, descriptor: int, status: os.stat_result, file: File) -> FileState:
        size, holes = status.st_size, file.holes
        if size != file.size or (holes and not are_blank(descriptor, holes)):
            holes = find_holes(descriptor, size) if may_have_holes(status) else ()
        if self.modulus is None or data_size(holes, size) <= LARGE:
            return FileState(status, holes, self._digest(descriptor, status, holes))
        from vsync_cli.tree.read.summaries import Summarizer

        self._summarizer = self._summarizer or Summarizer(self.modulus, keeps_values=False)
        try:
            summary = self._summarizer.summarize(descriptor, status, holes, self._is_going)
        except OSError as error:
            return FileState(status, holes, _no_digest_if_rewritten(error, descriptor, status))
        return FileState(status, holes, summary.digest, summary)

    def _still_holds(
        self, state: FileState, descriptor: int, now: os.stat_result, *, by_times: bool = True
    ) -> bool:
        """Whether a file is untouched, or else has at most grown or been given another name."""
        then, holes, digest, *_ = state
        if digest == NO_DIGEST or then.st_ino != now.st_ino:
            return False
        if by_times and _is_untouched(then, now):
            return True
        is_unwritten = (then.st_size, then.st_mtime_ns) == (now.st_size, now.st_mtime_ns)
        return (
            (is_unwritten or now.st_size > then.st_size)
            and are_blank(descriptor, holes)
            and self._digest(descriptor, then, holes) == digest
        )

    def _digest(self, descriptor: int, status: os.stat_result, holes: Holes) -> bytes:
        try:
            return digest_data(descriptor, status.st_size, holes, self._is_going)
        except OSError as error:
            return _no_digest_if_rewritten(error, descriptor, status)

    def _is_going(self) -> bool:
        return self._going

    def _time(self, index: int, state: FileState) -> int:
        is_timeless = stands_for_device(state.status)
        return self._listing.times[index] if is_timeless else clamp_time(state.status.st_mtime_ns)

    def _is_as_listed(self, index: int, state: FileState) -> bool:
        listing = self._listing
        return (
            state.status.st_size == listing.sizes[index]
            and self._time(index, state) == listing.times[index]
            and state.holes == listing.holes.get(index, ())
        )


def _no_digest_if_rewritten(error: OSError, descriptor: int, status: os.stat_result) -> bytes:
    """Raise an error in reading, unless the file has changed meanwhile."""
    if _is_untouched(status, file_status(descriptor)):
        raise error
    return NO_DIGEST


def _is_untouched(then: os.stat_result, now: os.stat_result) -> bool:
    return (
        then.st_ctime_ns == now.st_ctime_ns
        and then.st_mtime_ns == now.st_mtime_ns
        and then.st_size == now.st_size
    )
