"""A *summary* reads a large file once, in order, and keeps what spares a run from reading it again.

It keeps the file's digest; the sums of its *grains*, from which the check of any range follows; and
the values of its digest's branches, which stand for the ranges that a new version leaves alone.
"""

import fcntl
import mmap
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from weakref import WeakSet

from vsync_cli.codes.digest_tree import VALUE_SIZE, branches, root
from vsync_cli.codes.tape import GRAIN, SUM_SIZE, grain_summer
from vsync_cli.errors import VsyncError
from vsync_cli.limits import start_thread
from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.devices import is_device
from vsync_cli.tree.read.digests import DIGEST_SIZE, NO_DIGEST, stamp_of, was_just_changed
from vsync_cli.tree.read.file_sequence import shrank
from vsync_cli.tree.read.holes import data_size, gaps

_BRANCH = 1 << 14
_MOST_GRAINS, _MOST_BRANCHES = 1 << 22, 1 << 19  # past these, each is made longer
_ROOM = 64 << 20  # bytes for all the summaries that an end keeps at a time
_CHUNK = 1 << 19  # stays in the processor's cache until it has been hashed twice
_MOST_THREADS = 4  # more would only wait for the thread that reads


class Summary:
    def __init__(self, status: os.stat_result, holes: Holes) -> None:
        self.stamp, self.holes = stamp_of(status), holes
        self.size = data_size(holes, status.st_size)
        self.grain = _length(self.size, GRAIN, _MOST_GRAINS)
        self.branch = _length(self.size, _BRANCH, _MOST_BRANCHES)
        self.digest, self.sums, self.values = NO_DIGEST, b"", b""


class Summarizer:
    """Makes summaries, for any thread. Without the checks' `modulus` they have no sums."""

    def __init__(self, modulus: int | None, *, keeps_values: bool) -> None:
        self._sum = None if modulus is None else grain_summer(modulus)
        self._keeps_values = keeps_values
        self._kept: WeakSet[Summary] = WeakSet()

    def summarize(
        self,
        descriptor: int,
        status: os.stat_result,
        holes: Holes,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> Summary:
        """Read a file into a summary. Raise OSError if any of its data is missing.

        The summary has NO_DIGEST if it is no longer wanted. It has only a digest while the
        summaries that are still in use leave no room.
        """
        summary = Summary(status, holes)
        count = summary.size // summary.grain
        values = bytearray(-(-summary.size // summary.branch) * VALUE_SIZE)
        taken = sum(len(each.sums) + len(each.values) for each in list(self._kept))
        has_room = taken + count * SUM_SIZE + len(values) <= _ROOM
        sums = bytearray(count * SUM_SIZE if has_room and self._sum else 0)
        is_at_rest = self._keeps_values and _is_at_rest(descriptor, status)

        def work(at: int, data: memoryview) -> None:
            _put(values, at // summary.branch * VALUE_SIZE, branches(data, at, summary.branch))
            if sums and self._sum:
                _put(sums, at // summary.grain * SUM_SIZE, self._sum(data, summary.grain))

        chunk = max(_CHUNK, summary.branch)
        if _Pass(descriptor, gaps(holes, status.st_size), chunk, is_wanted).run(work):
            summary.digest, summary.sums = root(values)[:DIGEST_SIZE], bytes(sums)
            summary.values = bytes(values) if has_room and is_at_rest else b""
            self._kept.add(summary)
        return summary


class _Pass:
    """One read of a file. Threads take turns to read a chunk, and work on them side by side."""

    def __init__(
        self,
        descriptor: int,
        ranges: Iterator[tuple[int, int]],
        chunk: int,
        is_wanted: Callable[[], bool],
    ) -> None:
        self._descriptor, self._ranges, self._chunk = descriptor, ranges, chunk
        self._is_wanted, self._lock = is_wanted, threading.Lock()
        self._done = 0  # bytes of data that have been read
        self._at = self._stop = 0  # what is left of the file's current range
        self._is_stopped = False
        self._errors: list[Exception] = []

    def run(self, work: Callable[[int, memoryview], None]) -> bool:
        """Call `work` on each chunk. Return whether the end was reached."""
        helpers = []
        try:
            with suppress(VsyncError):  # fewer threads will do
                for _ in range(min(_processors(), _MOST_THREADS) - 1):
                    helpers.append(start_thread("summary", lambda: self._help(work)))
            self._work(work)
        except BaseException:
            self._is_stopped = True
            raise
        finally:
            for helper in helpers:
                helper.join()
        if self._errors:
            raise self._errors[0]
        return not self._is_stopped

    def _help(self, work: Callable[[int, memoryview], None]) -> None:
        try:
            self._work(work)
        except Exception as error:
            self._errors.append(error)
            self._is_stopped = True

    def _work(self, work: Callable[[int, memoryview], None]) -> None:
        # The buffer begins at a page. On AMD's Zen, a read into the start of a large bytearray is
        # five times as slow.
        buffer = memoryview(mmap.mmap(-1, self._chunk, mmap.MAP_PRIVATE))
        while not self._is_stopped:
            with self._lock:
                at, size = self._done, self._read(buffer)
                self._done += size
            if not size:
                return
            work(at, buffer[:size])
            if not self._is_wanted():
                self._is_stopped = True

    def _read(self, buffer: memoryview) -> int:
        size = 0
        while size < len(buffer):
            if self._at == self._stop:
                self._at, self._stop = next(self._ranges, (0, 0))
            if not self._stop:
                break
            room = buffer[size : size + self._stop - self._at]
            if not (count := _read_into(room, self._descriptor, self._at)):
                raise shrank()
            size, self._at = size + count, self._at + count
        return size


def _read_into(room: memoryview, descriptor: int, at: int) -> int:
    if hasattr(os, "preadv"):  # not in a Python that was built for macOS before 11
        return os.preadv(descriptor, [room], at)
    data = os.pread(descriptor, len(room), at)
    room[: len(data)] = data
    return len(data)


def _is_at_rest(descriptor: int, status: os.stat_result) -> bool:
    """Whether any change to a file from now on is sure to show in its stamp.

    A write through an existing mapping need not show, so nobody may have the file open to write.
    Linux grants a read lease only then. If the lease is broken at once, it sends SIGURG, which is
    harmless.
    """
    if is_device(os.fstat(descriptor).st_mode):  # a device is opened exclusively
        return True
    if sys.platform == "linux":  # leases mean something else on macOS
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            return not was_just_changed(status.st_ctime_ns)
    return False


def _length(size: int, least: int, most_in_number: int) -> int:
    return max(least, 1 << ((size - 1) // most_in_number).bit_length())


def _put(into: bytearray, at: int, data: bytes) -> None:
    into[at : at + len(data)] = data


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
