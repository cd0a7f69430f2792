"""Seals: the sender's word on the files of a conversation, sent among its literals.

A seal covers the next few files with one digest of their digests, and names those of them that
have none. After a first attempt each file has a seal of its own, so none fails for another.
"""

import os
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import accumulate, chain
from typing import NamedTuple

from vsync_cli.limits import reason
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.listing_columns import holes_fit
from vsync_cli.protocol.wire import Fields
from vsync_cli.sending.source_digests import SourceDigests
from vsync_cli.tree.digests import digest_of
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import EARLIEST, Holes, Listing

_GROUP_FILES = 64  # a failed seal has all its files asked about again
_GROUP_SIZE = 1 << 20  # and an interrupted run has not yet placed them


class Fate(IntEnum):
    VANISHED = 0
    UNREADABLE = 1
    CHANGED = 2


class Mishap(NamedTuple):
    fate: Fate
    name: str = ""  # as the sender knows it
    why: str = ""
    size: int = 0  # the file's new state, if it changed
    time: int = 0
    holes: Holes = ()


class Seal(NamedTuple):
    files: int
    digest: bytes
    mishaps: dict[int, Mishap]  # by place within the seal

    def fits(self, digests: Sequence[bytes]) -> bool:
        sound = (digest for place, digest in enumerate(digests) if place not in self.mishaps)
        return digest_of(b"".join(sound)) == self.digest


class Sealer:
    """Makes the seals of one conversation, as its literals go out."""

    def __init__(
        self,
        source_digests: SourceDigests,
        listing: Listing,
        indices: Sequence[int],
        files: Sequence[File],
        *,
        singly: bool,
    ) -> None:
        self.sealed = 0  # how many files
        self._source_digests, self._listing = source_digests, listing
        self._indices, self._files = indices, files
        self._ends = [0, *accumulate(file.data_size for file in files)]
        self._most = 1 if singly else _GROUP_FILES

    def seals(self, reached: int) -> Iterator[Fields]:
        """Those that are due once so much of the content has been sent."""
        while self.sealed < len(self._files):
            start, ends = self.sealed, self._ends
            stop, last = start + 1, min(start + self._most, len(self._files))
            while stop < last and ends[stop + 1] - ends[start] <= _GROUP_SIZE:
                stop += 1
            if ends[stop] > reached:
                return
            self.sealed = stop
            yield self._seal(start, stop)

    def _seal(self, start: int, stop: int) -> Fields:
        digests, listing = [], self._listing
        mishaps: list[Fields] = []
        for place, (index, file) in enumerate(
            zip(self._indices[start:stop], self._files[start:stop], strict=True)
        ):
            try:
                if digest := self._source_digests.take(index, file):
                    digests.append(digest)
                    continue
                edges = list(chain.from_iterable(listing.holes[index]))
                details: Fields
                fate, details = Fate.CHANGED, [listing.sizes[index], listing.times[index], edges]
            except FileNotFoundError:
                fate, details = Fate.VANISHED, []
            except OSError as error:
                fate, details = Fate.UNREADABLE, [os.fsencode(reason(error))]
            mishaps.append([place, fate, os.fsencode(file.root.show(file.path)), *details])
        return [stop - start, digest_of(b"".join(digests)), mishaps]


def read_seal(record: Value) -> Seal:
    files, digest, mishaps = first(3, record)
    count = as_int(files, least=1)
    places = (as_int(first(1, mishap)[0], most=count - 1) for mishap in as_list(mishaps))
    found = dict(zip(places, map(_read_mishap, as_list(mishaps)), strict=True))
    return Seal(count, as_bytes(digest), found)


def _read_mishap(record: Value) -> Mishap:
    _, code, shown = first(3, record)
    fate, name = Fate(as_int(code, most=max(Fate))), os.fsdecode(as_bytes(shown))
    if fate is Fate.VANISHED:
        return Mishap(fate, name)
    if fate is Fate.UNREADABLE:
        return Mishap(fate, name, os.fsdecode(as_bytes(first(4, record)[3])))
    size, time, listed = first(6, record)[3:]
    edges = list(map(as_int, as_list(listed)))
    if not holes_fit(edges, as_int(size)):
        raise malformed("holes do not fit their file")
    holes = tuple(zip(edges[::2], edges[1::2], strict=True))
    return Mishap(fate, name, "", as_int(size), as_int(time, EARLIEST), holes)
