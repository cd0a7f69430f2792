"""How the receiver names files: as runs among those that the listing gave as not empty.

So nothing can be named that was not listed, and a whole folder costs two numbers.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property

from vsync_cli.protocol.fields import Value, as_int, as_list, malformed
from vsync_cli.tree.listing import Listing

MAX_SELECTED = 1_000_000  # in one message


class Selections:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing

    @cached_property
    def _files(self) -> "array[int]":
        sizes = self._listing.sizes
        return array("I", (index for index in self._listing.files() if sizes[index]))

    def has(self, index: int) -> bool:
        rank = bisect_left(self._files, index)
        return rank < len(self._files) and self._files[rank] == index

    def write(self, indices: Iterable[int]) -> list[int]:
        """Return the lengths of runs that are skipped and taken by turns. `indices` must rise."""
        runs: list[int] = []
        done, files = 0, self._files
        for index in indices:
            rank = done if files[done] == index else bisect_left(files, index, done)
            assert files[rank] == index, "another file would be taken for this one"
            if rank > done or not runs:
                runs += rank - done, 0
            runs[-1] += 1
            done = rank + 1
        return runs

    def read(self, runs: Value) -> list[int]:
        indices: list[int] = []
        done = 0
        for turn, run in enumerate(as_list(runs)):
            count = as_int(run, most=len(self._files) - done)
            if turn % 2:
                as_int(count, most=MAX_SELECTED - len(indices))
                indices += self._files[done : done + count]
            done += count
        return indices

    def read_some(self, runs: Value) -> list[int]:
        if not (indices := self.read(runs)):
            raise malformed("it asks for no file")
        return indices
