"""Makes many plain changes to a disk at once, in C and from several threads.

A network disk waits for its server at each call, so it gets many threads. A local disk spends its
time in the kernel, so it gets a few. Each method returns the tasks that it did not do, because they
were not plain or something failed. The caller then does those through `Disk`, which knows the
rules and reports the errors.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress, count
from operator import call, itemgetter
from stat import S_IRWXU
from time import monotonic, process_time
from typing import TYPE_CHECKING, TypeVar

from vsync_cli.limits import descriptor_share
from vsync_cli.tree import _quick
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk
from vsync_cli.worker import Worker

if TYPE_CHECKING:
    from vsync_cli.tree._quick import Job

Task = TypeVar("Task")
# A file, its first mode, its data and attributes, and whether it is to take its name at once.
NewFile = tuple[Location, int, bytes, Attributes, bool]

_WRITE, _MAKE_FOLDER, _FINISH_FOLDER, _RETIME = range(4)  # as in jobs.h
_NO_ATTRIBUTES = -1, -1, -1, None
_MOST_THREADS, _MOST_IF_BUSY = 16, 4
_JOBS_FOR_A_THREAD = 8  # on a disk that does not wait; fewer take less than its start does
_WORTH_A_WORKER = 64  # files, during whose writing the caller can get the next ones ready
_AT_A_TIME, _AT_A_TIME_IF_WAITING = 4096, 512  # a signal is heard only between calls
_BUSY = 1 / 4  # of a call's time, on the processor


class _Batch:
    """Jobs by their places. `moved` gathers the folders in which any was done."""

    def __init__(
        self, jobs: "Sequence[Job | None]", on_done: Callable[[int], None], moved: set[bytes]
    ) -> None:
        self.jobs, self._on_done, self._moved = jobs, on_done, moved
        self.due = list(compress(count(), jobs))
        self.is_left = bytearray(b"\1") * len(jobs)

    def note(self, places: list[int], jobs: "tuple[Job, ...]", marks: bytearray) -> None:
        self._moved.update(map(itemgetter(1), compress(jobs, marks)))
        for at in compress(places, marks):
            self.is_left[at] = False
            self._on_done(at)


class Batches:
    def __init__(self, disk: Disk) -> None:
        self.disk, self._user = disk, os.geteuid()
        self._waits = True  # until the disk has been timed
        self._worker = Worker("writing", 1)
        self._part: Callable[[], None] | None = None  # passes on the jobs that are under way

    def write_files(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], NewFile],
        on_done: Callable[[Task, Location | None], None],
    ) -> Callable[[], list[Task]]:
        """Begin to write temporary files. Return a function that finishes, and gives the rest.

        `on_done` is given each temporary file, or None if that has taken its name. Until the end,
        or `wait`, there must be no other batch, and nothing else may change those names.
        """

        def note(at: int) -> None:
            if is_named[at]:
                del disk.temps[temps[at]]
            on_done(tasks[at], None if is_named[at] else temps[at])

        def finish() -> list[Task]:
            for at in (left := self._finish(batch)):
                if jobs[at]:
                    disk.discard(temps[at])
                else:
                    del disk.temps[temps[at]]
            return [tasks[at] for at in left]

        if not self._is_plain:
            return partial(list, tasks)
        disk, temps, is_named = self.disk, list[Location](), list[bool]()
        jobs: list[Job | None] = []
        for location, mode, data, attributes, takes_name in map(describe, tasks):
            due, name = _plainly(attributes), location.name if takes_name else b""
            temps.append(temp := disk.name_temp(location))
            is_named.append(takes_name)
            jobs.append(due and (_WRITE, temp[0], temp[1], name, data, mode, *due))
        batch = _Batch(jobs, note, disk.touched)
        if len(jobs) >= _WORTH_A_WORKER and not self._waits:
            self._begin_part(batch, self._worker.give)
        return finish

    def wait(self) -> None:
        """Wait for the jobs that are under way, and pass on those that were done."""
        try:
            self._worker.finish()
        finally:  # what was done before a signal came counts too
            if not self._worker.is_busy and (part := self._part):
                self._part = None
                part()

    def make_folders(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], tuple[Location, int]],
        on_done: Callable[[Task], None],
    ) -> list[Task]:
        """`describe` gives a folder and its mode. None may lie within another."""
        jobs: list[Job | None] = [
            (_MAKE_FOLDER, *folder, b"", b"", mode, *_NO_ATTRIBUTES)
            if folder.name and mode & S_IRWXU == S_IRWXU
            else None
            for folder, mode in map(describe, tasks)
        ]
        return self._run(tasks, jobs, on_done, moves_times=True)

    def finish_folders(
        self, paths: Sequence[bytes], attributes_of: Callable[[bytes], Attributes]
    ) -> list[bytes]:
        """Set the attributes of folders, of which none may lie within another."""
        jobs: list[Job | None] = [
            (_FINISH_FOLDER, *Location.of(path or b"."), b"", b"", 0, *due)
            if (due := _plainly(attributes_of(path)))
            else None
            for path in paths
        ]
        return self._run(paths, jobs, lambda _: None)

    def retime(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], tuple[Location, int, Attributes]],
        on_done: Callable[[Task], None],
    ) -> list[Task]:
        """Set the time of each file that is as a fresh write would be in all else.

        `describe` gives a file, the stamp that it must still have, and what such a write would set.
        """
        jobs: list[Job | None] = []
        for location, stamp, attributes in map(describe, tasks):
            mode, user, group, time = _plainly(attributes) or _NO_ATTRIBUTES
            is_plain = mode >= 0 and group >= 0 and time is not None
            due = mode, self._user if user < 0 else user, group, time
            jobs.append((_RETIME, *location, b"", b"", stamp, *due) if is_plain else None)
        return self._run(tasks, jobs, on_done)

    @property
    def _is_plain(self) -> bool:
        return not (self.disk.is_durable or self.disk.root.fake_super or self.disk.root.detours)

    def _run(
        self,
        tasks: Sequence[Task],
        jobs: "Sequence[Job | None]",
        on_done: Callable[[Task], None],
        *,
        moves_times: bool = False,
    ) -> list[Task]:
        """Do each task's job, if it has one. Jobs that change names move their folders' times."""

        def note(at: int) -> None:
            on_done(tasks[at])

        if not self._is_plain:
            return list(tasks)
        batch = _Batch(jobs, note, self.disk.touched if moves_times else set())
        return [tasks[at] for at in self._finish(batch)]

    def _finish(self, batch: _Batch) -> list[int]:
        """Do the rest of a batch. Return the places of the jobs that were not done."""
        self.wait()
        while batch.due:
            try:
                self._begin_part(batch, call)
            finally:
                self.wait()
        return list(compress(count(), batch.is_left))

    def _begin_part(self, batch: _Batch, start: Callable[[Callable[[], None]], None]) -> None:
        most = _AT_A_TIME_IF_WAITING if self._waits else _AT_A_TIME
        places, batch.due = batch.due[:most], batch.due[most:]
        jobs = tuple(filter(None, map(batch.jobs.__getitem__, places)))
        marks = bytearray(len(jobs))
        try:
            root = os.dup(self.disk.walker.folder(self.disk.root, b""))
        except OSError:
            return
        self._part = partial(batch.note, places, jobs, marks)
        start(partial(self._call, root, jobs, marks))

    def _call(self, root: int, jobs: "tuple[Job, ...]", marks: bytearray) -> None:
        """Do jobs, and close `root`. This may run in the worker."""
        if self._waits:
            threads = min(len(jobs), descriptor_share(_MOST_THREADS))
        else:
            threads = min(len(jobs) // _JOBS_FOR_A_THREAD, os.cpu_count() or 1, _MOST_IF_BUSY)
        started, used = monotonic(), process_time()
        try:
            _quick.do_jobs(root, jobs, max(threads, 1), marks)
        finally:
            with suppress(OSError):
                os.close(root)
        self._waits = process_time() - used < _BUSY * (monotonic() - started)


def _plainly(attributes: Attributes) -> tuple[int, int, int, int | None] | None:
    """Return attributes as a job has them, or None if it cannot set them all."""
    mode, time, user, group, atime, extend = attributes
    if extend or atime is not None:
        return None
    return -1 if mode is None else mode, user, group, time
