"""Ranks old files as bases for the files that must be fetched.

A file's own old version ranks first. Any other is scored by one formula, from its path, its size,
and whether the source still has it. All of this is guesswork, and a wrong basis only costs bytes.
"""

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from stat import S_ISREG

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.plan.copies import EFFORT, OPENING_COST, TELLING_SIZE
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Location, join
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.temp_files import is_temp
from vsync_cli.tree.walk import Walker

_NEAREST = 16  # candidates on each side, among files that are in order of size or of number
_NEIGHBOURS = 8  # names on each side of a file's own
_MOST_ALIKE = 1024  # files of one size whose paths are compared
_MOST_GROWTH = 4  # an edit seldom changes a size by more
_MOST_RATIO = 32  # of a plain file's size to its size when packed
# Photos are numbered too, so a small file is not worth the rounds that show it unrelated. Each
# further use of one old file takes four times this size.
_LEAST_IN_A_SERIES = 1 << 18
_NUMBER = re.compile(rb"\d+")


class _Old(NamedTuple):
    file: File
    time: int


class _Ranked(NamedTuple):
    score: float
    is_old_version: bool  # more than its name and size suggests an old version
    file: File


class BasisRanking:
    def __init__(self, wanted: Wanted, destination: Destination, walker: Walker) -> None:
        self._listing, self._is_fuzzy = wanted.listing, wanted.options.fuzzy
        self._destination, self._own, self._walker = destination, destination.own, walker
        self._uses: Counter[Location] = Counter()
        self._copied: set[Location] = set()  # old files whose contents pass to other names
        self._folders: dict[bytes, tuple[list[bytes], list[_Old]]] = {}

    def with_bases(self, changes: dict[int, Change]) -> dict[int, Change]:
        """Give each fetched file its best basis, and its likeliest packed or unpacked relative."""
        copies = (each for each in changes.values() if each.action in (Action.COPY, Action.MOVE))
        self._copied = {each.basis.location for each in copies if each.basis}
        self._uses.update(self._copied)
        ranked = {}
        for change in changes.values() if len(self._own) > 1 or self._is_fuzzy else ():
            has_old_version = change.basis and change.basis.location not in self._copied
            size = self._listing.sizes[change.entry]
            if change.action is not Action.FETCH or has_old_version or not size:
                continue
            ranking, name = self._rank(change), change.location.name
            old_versions = (each.file for each in ranking if each.is_old_version)
            relatives = (each.file for each in ranking if _has_like_name(each.file, name))
            if (basis := change.basis or next(old_versions, None)) and not change.basis:
                self._uses[basis.location] += 1
            if ranking:
                ranked[change.entry] = change._replace(basis=basis, relative=next(relatives, None))
        self._folders.clear()  # the plan keeps this object, but only ranking needs these indexes
        for cached in "_orphans_by", "_series":
            vars(self).pop(cached, None)
        return changes | ranked

    def _rank(self, change: Change) -> list[_Ranked]:
        size, time = self._listing.sizes[change.entry], self._listing.times[change.entry]
        path, ranking = change.location.path, []
        series = dict(self._in_series(change.location, size))
        for old in {*series, *self._orphans_like(change, size), *self._neighbours(change)}:
            file, location = old.file, old.file.location
            ratio = min(size, file.size) / max(size, file.size)
            is_spent = location in self._copied and old not in series
            if ratio < 1 / _MOST_RATIO or is_spent or location == change.location:
                continue
            is_in_series = old in series and size >= _LEAST_IN_A_SERIES << 2 * self._uses[location]
            is_orphan = location in self._orphans
            was_packed = old.time == time and file.size > 2 * size  # gzip keeps the time
            score = (
                4 * was_packed
                + 3 * (is_orphan or is_in_series)
                + 2 * ratio
                + (location.name == change.location.name)
                + (series.get(old) or _likeness(location.path, path))
            )
            is_likely = is_orphan or is_in_series or self._is_fuzzy
            ranking.append(_Ranked(score, is_likely and ratio >= 1 / _MOST_GROWTH, file))
        return sorted(ranking, key=lambda each: (-each.score, each.file.location))

    def _orphans_like(self, change: Change, size: int) -> list[_Old]:
        """Return the orphans nearest in size that have the file's name, or else its folder."""
        by_name, by_folder = self._orphans_by
        olds = by_name.get(change.location.name) or by_folder.get(change.location.folder, [])
        middle = bisect_left(olds, size, key=lambda old: old.file.size)
        return olds[max(middle - _NEAREST, 0) : middle + _NEAREST]

    def _neighbours(self, change: Change) -> list[_Old]:
        """Return the files that sort next to a change's. Without --fuzzy, only like-named ones."""
        folder, name = change.location
        if folder not in self._folders:
            olds = sorted(self._files_in(folder), key=lambda old: old.file.location.name)
            self._folders[folder] = [old.file.location.name for old in olds], olds
        names, olds = self._folders[folder]
        middle = bisect_left(names, name)
        near = olds[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]
        return [old for old in near if self._is_fuzzy or _has_like_name(old.file, name)]

    def _in_series(self, location: Location, size: int) -> Iterator[tuple[_Old, float]]:
        """Yield the files whose paths differ only in their numbers, each with its nearness.

        Nearness is 1 for the file just before, and less for earlier and later ones.
        """
        series = _NUMBER.sub(b"0", location.path) if size >= _LEAST_IN_A_SERIES else None
        for key in ((series, None), (series, location.name)) if series else ():
            olds = self._series.get(key, [])
            middle = bisect_left(olds, _numbers(location), key=lambda o: _numbers(o.file.location))
            for at in range(max(middle - _NEAREST, 0), min(middle + _NEAREST, len(olds))):
                yield olds[at], 1 / (middle - at if at < middle else at - middle + 2.5)

    def worth_searching(self, size: int) -> list[File]:
        """Return the unused orphans that are worth searching for `size` bytes of new files."""
        room, spares = EFFORT * size, []
        for location, old in self._orphans.items():
            if not self._uses[location] and (cost := old.file.size + OPENING_COST) <= room:
                room -= cost
                spares.append(old.file)
        return spares

    def of_size(self, size: int, like: Location) -> File | None:
        """Return the old file of `size` whose path is most like `like`. None for a small size."""
        olds = self._by_size.get(size, [])[:_MOST_ALIKE]
        best = max(olds, key=lambda old: _likeness(old.file.path, like.path), default=None)
        if best:
            self._uses[best.file.location] += 1
        return best and best.file

    @cached_property
    def _orphans(self) -> dict[Location, _Old]:
        """The files whose paths the sender's listing lacks, from the smallest up."""
        own, orphans = self._own, list[_Old]()
        for folder in own.folders.values():
            new = self._listing.folders.get(folder.path)
            if new and own.has_names_of(self._listing, new):
                continue
            listed = set(self._listing.leaf_names(new)) if new else set()
            orphans += self._olds(at for at in folder.leaves if own.names[at] not in listed)
        return {old.file.location: old for old in sorted(orphans, key=lambda old: old.file.size)}

    @cached_property
    def _orphans_by(self) -> tuple[dict[bytes, list[_Old]], dict[bytes, list[_Old]]]:
        by_name, by_folder = defaultdict(list), defaultdict(list)
        for (folder, name), old in self._orphans.items():
            by_name[name].append(old)
            by_folder[folder].append(old)
        return by_name, by_folder

    @cached_property
    def _series(self) -> dict[tuple[bytes, bytes | None], list[_Old]]:
        """Large files in order of their numbers, by path without numbers, and also by name."""
        series: dict[tuple[bytes, bytes | None], list[_Old]] = defaultdict(list)
        large = self._of_at_least(_LEAST_IN_A_SERIES // _MOST_GROWTH)
        for old in sorted(large, key=lambda old: _numbers(old.file.location)):
            pattern = _NUMBER.sub(b"0", old.file.path)
            series[pattern, None].append(old)
            series[pattern, old.file.location.name].append(old)
        return series

    @cached_property
    def _by_size(self) -> dict[int, list[_Old]]:
        by_size = defaultdict(list)
        for old in self._of_at_least(TELLING_SIZE):
            by_size[old.file.size].append(old)
        return by_size

    def _of_at_least(self, least: int) -> Iterator[_Old]:
        return self._olds(at for at, size in enumerate(self._own.sizes) if size >= least)

    def _files_in(self, path: bytes) -> Iterator[_Old]:
        """Yield a folder's old files. Under --fuzzy, read a folder that was scanned in part."""
        folder, root = self._own.folders.get(path), self._destination.root
        if not self._is_fuzzy or (folder and folder.is_whole):
            yield from self._olds(folder.leaves if folder else ())
            return
        with suppress(OSError):
            for name in self._walker.names(root, path):
                status = None if is_temp(name) else self._walker.find(root, join(path, name))
                if status and S_ISREG(status.st_mode) and status.st_size:
                    yield _Old(File(root, Location(path, name), status.st_size), status.st_mtime_ns)

    def _olds(self, entries: Iterable[int]) -> Iterator[_Old]:
        """Yield those entries of the receiver's own listing that are files with contents."""
        own, root = self._own, self._destination.scanned
        for at in entries:
            if S_ISREG(own.modes[at]) and (size := own.sizes[at]):
                yield _Old(File(root, own.location(at), size, own.holes.get(at, ())), own.times[at])


def _has_like_name(file: File, name: bytes) -> bool:
    return name.startswith(file.location.name[: len(file.location.name) // 2 + 1])


def _numbers(location: Location) -> list[int]:
    return [int(digits[:30]) for digits in _NUMBER.findall(location.path)]


def _likeness(one: bytes, other: bytes) -> float:
    """Return the share of the longer path that their common beginning and common end cover."""
    length = min(len(one), len(other))
    head = int.from_bytes(one[:length]) ^ int.from_bytes(other[:length])
    tail = int.from_bytes(one[-length:], "little") ^ int.from_bytes(other[-length:], "little")
    shared = 2 * length - (head.bit_length() + 7) // 8 - (tail.bit_length() + 7) // 8
    return min(shared, length) / max(len(one), len(other))
