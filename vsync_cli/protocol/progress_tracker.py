"""Follows the contents through a run's conversations, for the observer and the report."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate

from vsync_cli.engine.interface import ProgressMap, Range
from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.report import Progress


class Tracker:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._now = Progress("rounds")
        self._before = self._now
        self._rounds = self._size = 0
        self._has_map = False  # of this conversation; a patch has none

    @property
    def watch(self) -> Callable[[ProgressMap], None] | None:
        return self._watch if self._journal.shows_progress else None

    def begin(self, size: int, files_left: int, size_left: int) -> None:
        """Begin a conversation about `size` bytes, with so much left to move in it and after it."""
        now, self._size, self._has_map = self._now, size, False
        self._before = self._now = now._replace(
            stage="rounds",
            files=now.files_done + files_left,
            size=now.size_done + size_left,
            to_come=size_left,
        )
        self._journal.progress(self._now)

    def advance(self, files: int, size: int, name: bytes) -> None:
        """So much of this conversation has been moved."""
        before = self._before
        if not self._has_map:
            arrived, to_come = before.arrived + size, before.to_come - size
            self._now = self._now._replace(arrived=arrived, to_come=to_come)
        self._now = self._now._replace(
            stage="literals",
            files_done=before.files_done + files,
            size_done=before.size_done + size,
            name=name,
        )
        self._journal.progress(self._now)

    def count(self, rounds: int, *, is_retry: bool) -> None:
        """The report gives the most rounds that any file went through."""
        self._rounds = rounds + self._rounds if is_retry else rounds
        self._journal.report.rounds = max(self._journal.report.rounds, self._rounds)

    def weigh(self, literals: list[Range], indices: Iterable[int], sizes: Iterable[int]) -> None:
        """These ranges were sent as they are, of the files that were laid end to end."""
        self._journal.report.literal_size += sum(stop - start for start, stop in literals)
        if (weights := self._journal.literal_sizes) is None:
            return
        files, ends = list(indices), list(accumulate(sizes))
        for start, stop in literals:
            while start < stop and (at := bisect_right(ends, start)) < len(ends):
                weights[files[at]] = weights.get(files[at], 0) + min(stop, ends[at]) - start
                start = ends[at]

    def finish(self) -> None:
        self._journal.progress(self._now._replace(stage="finishing"))

    def _watch(self, progress_map: ProgressMap) -> None:
        before, size, lacking = self._before, self._size, progress_map.lacking
        self._has_map = True
        to_come = round(size * (1 - progress_map.settled))
        arrived = max(round(size * sum(lacking) / len(lacking)) - to_come, 0)
        self._now = self._now._replace(
            stage=progress_map.stage,
            snapshot=progress_map,
            arrived=before.arrived + arrived,
            to_come=before.to_come - size + to_come,
        )
        self._journal.progress(self._now)
