"""Decides when a watch may delete: only once the source has come to rest, and still has most of it.

An *episode* begins when something goes from the source, and ends when the destination has followed.
Losses are measured against the source as it was before the episode, so neither a slow `rm -r` nor
new files can wear the guard down.
"""

import os
from collections import Counter
from math import inf

from vsync_cli.session.watch.known_tree import Changes, Stamp
from vsync_cli.tree.listing import split

QUIET = 2.0  # seconds without a loss or a return, after which deletions follow
_LONGEST = 60  # seconds for which deletions wait, in a source that never rests


class DeletionGuard:
    def __init__(self, *, allows_emptying: bool) -> None:
        self.owed: set[bytes] = set()  # the folders in which something is yet to be deleted
        self.gone: dict[bytes, Stamp] = {}
        self.danger = ""  # why nothing may be deleted, if that is so
        self.is_in_the_way = False  # a folder that is yet to be deleted has the name of a file
        self._allows_emptying = allows_emptying
        self._arrived: dict[bytes, Stamp] = {}  # under new names, during the episode
        self._mounts: set[bytes] = set()
        self._unmounted: set[bytes] = set()
        self._before = 0  # files
        self._lost = 0  # those that are gone, and not back under other names
        self._hurried = 0  # those that were deleted without a rest, less those that came meanwhile
        self._began = self._stirred = -inf

    @property
    def due(self) -> float:
        """When the owed deletions may be made."""
        if self.danger or not self.owed:
            return inf
        return min(self._stirred + QUIET, self._began + _LONGEST)

    def take_mounts(self, mounts: list[bytes]) -> None:
        self._unmounted = (self._unmounted | self._mounts).difference(mounts)
        self._mounts = set(mounts)

    def take(self, changes: Changes, files_before: int, now: float) -> bool:
        """Take what a listing shows. Return whether its run may delete."""
        if not self.owed:
            if not changes.thinned:
                return True
            self._began, self._before = now, files_before
            self._hurried *= now < self._stirred + QUIET
        self.owed |= changes.thinned
        self.is_in_the_way |= bool(changes.displaced)
        has_stirred = bool(changes.thinned)
        for path, stamp in changes.gone.items():
            if self._arrived.pop(path, None) is None:
                self.gone[path] = stamp
        for path, stamp in changes.added.items():
            if self.gone.pop(path, None) is None:
                self._arrived[path] = stamp
            else:
                has_stirred, self._began = True, now  # a source that is coming back is not hurried
        self._stirred = now if has_stirred else self._stirred
        if changes.thinned or changes.added:
            lost = _unmatched(self.gone, self._arrived)
            self._lost, self.danger = len(lost), self._danger(lost)
        is_renaming = bool(self.gone) and not self._lost
        return not self.danger and (is_renaming or now >= self.due)

    def end_episode(self) -> None:
        self.is_in_the_way = False
        self._hurried = max(self._hurried + len(self.gone) - len(self._arrived), 0)
        self.owed, self.gone, self._arrived, self._unmounted = set(), {}, {}, set()

    def _danger(self, lost: list[bytes]) -> str:
        if self._allows_emptying:
            return ""
        for mount in sorted(self._unmounted):
            if any(path.startswith(mount + b"/") for path in lost):
                return f"the disk at {os.fsdecode(mount)} has gone from the source"
        if 2 * (len(lost) + self._hurried) > self._before + self._hurried and lost:
            return f"the source has lost {len(lost):,} of its {self._before:,} files"
        return ""


def _unmatched(gone: dict[bytes, Stamp], arrived: dict[bytes, Stamp]) -> list[bytes]:
    """Return the files that have not come back with their size and either their time or name."""
    left, spare = dict(gone), dict(arrived)
    for key in _by_stamp, _by_name:
        wanted = Counter(key(*each) for each in left.items())
        found = wanted & Counter(key(*each) for each in spare.items())
        for files in left, spare:
            counts = found.copy()
            for path in list(files) if found else ():
                if counts[mark := key(path, files[path])] > 0:
                    counts[mark] -= 1
                    del files[path]
    return list(left)


def _by_stamp(path: bytes, stamp: Stamp) -> object:
    return stamp


def _by_name(path: bytes, stamp: Stamp) -> object:
    return split(path)[1], stamp[0]
