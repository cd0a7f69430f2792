"""Makes many plain changes to a disk at once, in C and from several threads.

A network disk waits for its server at each call, so it gets many threads. A local disk spends its
time in the kernel, so it gets a few. Each method returns the tasks that it did not do, because they
were not plain or something failed. The caller then does those through `Disk`, which knows the
rules and reports the errors.
"""

import os
from collections.abc import Callable, Sequence
from itertools import compress
from operator import not_
from stat import S_IRWXU
from time import monotonic, process_time
from typing import TYPE_CHECKING, TypeVar

from vsync_cli.limits import descriptor_share
from vsync_cli.tree import _quick
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk

if TYPE_CHECKING:
    from vsync_cli.tree._quick import Job

Task = TypeVar("Task")

_WRITE, _RENAME, _MAKE_FOLDER, _FINISH_FOLDER, _RETIME = range(5)  # as in jobs.h
_NO_ATTRIBUTES = -1, -1, -1, None
_MOST_THREADS, _MOST_IF_BUSY = 16, 4
_JOBS_FOR_A_THREAD = 8  # on a disk that does not wait; fewer take less than its start does
_AT_A_TIME, _AT_A_TIME_IF_WAITING = 4096, 512  # a signal is heard only between calls
_BUSY = 1 / 4  # of a call's time, on the processor


class Batches:
    def __init__(self, disk: Disk) -> None:
        self.disk, self._user = disk, os.geteuid()
        self._waits = True  # until the disk has been timed

    def write_temps(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], tuple[Location, int, bytes, Attributes]],
        on_done: Callable[[Task, Location], None],
    ) -> list[Task]:
        """Make temporary files. `describe` gives a file, its first mode, data and attributes."""
        disk, left = self.disk, list[Task]()
        planned: list[tuple[Task, Location]] = []
        jobs: list[Job | None] = []
        for task in tasks:
            location, mode, data, attributes = describe(task)
            if self._is_plain and (due := _plainly(attributes)):
                planned.append((task, temp := disk.name_temp(location)))
                jobs.append((_WRITE, *temp, data, mode, *due))
            else:
                left.append(task)
        for task, temp in self._run(planned, jobs, lambda done: on_done(*done), moves_times=True):
            disk.discard(temp)
            left.append(task)
        return left

    def rename_temps(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], tuple[Location, Location]],
        on_done: Callable[[Task], None],
    ) -> list[Task]:
        """`describe` gives a temporary file, and the name that it is to take in its folder."""

        def note(task: Task) -> None:
            del self.disk.temps[describe(task)[0]]
            on_done(task)

        jobs: list[Job | None] = [
            (_RENAME, *temp, name, 0, *_NO_ATTRIBUTES) if folder == temp.folder else None
            for temp, (folder, name) in map(describe, tasks)
        ]
        return self._run(tasks, jobs, note, moves_times=True)

    def make_folders(
        self,
        tasks: Sequence[Task],
        describe: Callable[[Task], tuple[Location, int]],
        on_done: Callable[[Task], None],
    ) -> list[Task]:
        """`describe` gives a folder and its mode. None may lie within another."""
        jobs: list[Job | None] = [
            (_MAKE_FOLDER, *folder, b"", mode, *_NO_ATTRIBUTES)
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
            (_FINISH_FOLDER, *Location.of(path or b"."), b"", 0, *due)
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
            jobs.append((_RETIME, *location, b"", stamp, *due) if is_plain else None)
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
        due = [(at, job) for at, job in enumerate(jobs) if job] if self._is_plain else []
        is_done, touched = bytearray(len(tasks)), self.disk.touched
        while due:
            count = _AT_A_TIME_IF_WAITING if self._waits else _AT_A_TIME
            (places, part), due = zip(*due[:count], strict=True), due[count:]
            marks = bytearray(len(part))
            try:
                self._call(part, marks)
            finally:  # what was done before a signal came counts too
                touched.update(job[1] for job in compress(part, marks) if moves_times)
                for at in compress(places, marks):
                    is_done[at] = True
                    on_done(tasks[at])
        return list(compress(tasks, map(not_, is_done)))

    def _call(self, jobs: "tuple[Job, ...]", marks: bytearray) -> None:
        if self._waits:
            threads = min(len(jobs), descriptor_share(_MOST_THREADS))
        else:
            threads = min(len(jobs) // _JOBS_FOR_A_THREAD, os.cpu_count() or 1, _MOST_IF_BUSY)
        try:
            root = self.disk.walker.folder(self.disk.root, b"")
        except OSError:
            return
        started, used = monotonic(), process_time()
        _quick.do_jobs(root, jobs, max(threads, 1), marks)
        self._waits = process_time() - used < _BUSY * (monotonic() - started)


def _plainly(attributes: Attributes) -> tuple[int, int, int, int | None] | None:
    """Return attributes as a job has them, or None if it cannot set them all."""
    mode, time, user, group, atime, extend = attributes
    if extend or atime is not None:
        return None
    return -1 if mode is None else mode, user, group, time
