"""SEALS: the sender's digests of the files of a conversation, sent among its literals.

A seal covers the next few files with one digest of their digests, and names any of those files that
has no digest. After a first attempt each file has a seal of its own, so that one file cannot fail
another.
"""

import os
from collections.abc import Sequence
from enum import IntEnum
from itertools import chain, starmap

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.columns.listing import holes_fit
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import EARLIEST, Holes
from vsync_cli.tree.read.digests import digest_of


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


def write_seals(wire: Wire, seals: list[Seal]) -> None:
    wire.tell(Kind.SEALS, *map(_write_seal, seals))


def _write_seal(seal: Seal) -> Fields:
    return [seal.files, seal.digest, list(starmap(_write_mishap, seal.mishaps.items()))]


def _write_mishap(place: int, mishap: Mishap) -> Fields:
    head: Fields = [place, mishap.fate, os.fsencode(mishap.name)]
    if mishap.fate is Fate.CHANGED:
        return [*head, mishap.size, mishap.time, list(chain.from_iterable(mishap.holes))]
    return [*head, os.fsencode(mishap.why)] if mishap.fate is Fate.UNREADABLE else head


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
