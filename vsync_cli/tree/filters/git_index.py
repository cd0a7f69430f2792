"""Reads which paths a git repository tracks, from its index. git itself is never run.

A host may have no git, and git would run the programs that the repository's configuration names.
Versions 2 to 4 are read, split or sparse, with SHA-1 or SHA-256: see gitformat-index(5).
"""

import struct
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.listing import MAX_PATH

MAX_INDEX = 512 << 20  # bytes of the file, and of its paths once they are written out

_HEADER = struct.Struct(">4sII")  # a signature, a version and the number of entries
_EXTENSION = struct.Struct(">4sI")  # a signature and a size
_HASH_SIZES = 20, 32
_STAT_SIZE, _KIND_AT = 40, 26  # an entry begins with stat data; the mode's top four bits are here
_SUBMODULE = 0b1110
_EXTENDED, _LENGTH = 0x4000, 0xFFF  # within an entry's flags


class _Entry(NamedTuple):
    path: bytes
    is_submodule: bool


class _Index(NamedTuple):
    entries: list[_Entry]
    link: bytes | None  # what a split index says of its shared part
    hash_size: int


class Tracked:
    """The paths in an index, from the top of its checkout.

    A sparse index names a folder that is not checked out, and none of its files. So nothing in
    such a folder counts as tracked.
    """

    def __init__(self, entries: Iterable[_Entry] = ()) -> None:
        entries = [entry for entry in entries if not entry.path.endswith(b"/")]
        self._paths = sorted(path for path, _ in entries)
        self._submodules = {path for path, is_submodule in entries if is_submodule}

    def has(self, path: bytes, is_folder: bool) -> bool:
        """Whether `path` is a tracked file, or the folder of a submodule."""
        return path in self._submodules if is_folder else self._first_from(path) == path

    def has_below(self, folder: bytes) -> bool:
        return self._first_from(folder + b"/").startswith(folder + b"/")

    def _first_from(self, path: bytes) -> bytes:
        at = bisect_left(self._paths, path)
        return self._paths[at] if at < len(self._paths) else b""


def read_tracked(read: Callable[[bytes], bytes | None]) -> Tracked:
    """Return the tracked paths. Raise ValueError if the index is unsound.

    `read` returns a file of the git folder by name.
    """
    if (data := read(b"index")) is None:
        return Tracked()  # nothing has been added yet
    entries, link, hash_size = _parse(data)
    if not link or not any(shared_hash := link[:hash_size]):
        return Tracked(entries)
    if (data := read(b"sharedindex." + shared_hash.hex().encode())) is None:
        raise ValueError("Its shared part is missing")
    shared = _parse(data).entries
    try:
        deleted, end = _bitmap(link, hash_size, len(shared))
        replaced, _ = _bitmap(link, end, len(shared))
        # The first entries have no paths: they take the places of the replaced ones.
        for at, entry in zip(replaced, entries[: len(replaced)], strict=True):
            shared[at] = entry._replace(path=shared[at].path)
    except (struct.error, ValueError):
        raise ValueError("It is damaged") from None
    gone = set(deleted)
    kept = [entry for at, entry in enumerate(shared) if at not in gone]
    return Tracked(kept + entries[len(replaced) :])


def _parse(data: bytes) -> _Index:
    """Parse an index. It does not name its hash, so each size is tried until the parts fit."""
    if len(data) < _HEADER.size or not data.startswith(b"DIRC"):
        raise ValueError("It is not an index of git's")
    _, version, count = _HEADER.unpack_from(data)
    if version not in (2, 3, 4):
        raise ValueError(f"It is of version {version}, which vsync cannot read")
    for hash_size in _HASH_SIZES:
        with suppress(struct.error, ValueError, IndexError):
            entries, end = _entries(data, version, count, hash_size)
            extensions = dict(_extensions(data, end, len(data) - hash_size))
            break
    else:
        raise ValueError("It is damaged")
    for name in extensions.keys() - {b"link", b"sdir"}:
        if not name[:1].isupper():  # an extension that begins with a capital is optional
            raise ValueError(f"It needs the extension {name!r}, which vsync cannot read")
    link = extensions.get(b"link")
    return _Index(entries, None if link is None else bytes(link), hash_size)


def _entries(data: bytes, version: int, count: int, hash_size: int) -> tuple[list[_Entry], int]:
    """Return the entries, and where they end."""
    entries, start, path, room = [], _HEADER.size, b"", MAX_INDEX
    for _ in range(count):
        at = start + _STAT_SIZE + hash_size
        flags = data[at] << 8 | data[at + 1]
        at += 4 if flags & _EXTENDED else 2
        if version == 4:  # a path is the one before, less some bytes, and a new ending
            dropped, at = _varint(data, at)
            end = data.index(0, at)
            path = path[: max(len(path) - dropped, 0)] + data[at:end]
            size = end + 1 - start
        else:
            end = data.index(0, at)
            path = data[at:end]
            size = (end - start + 8) & ~7
        room -= len(path)
        if min(len(path), _LENGTH) != flags & _LENGTH or room < 0:
            raise ValueError
        entries.append(_Entry(path, data[start + _KIND_AT] >> 4 == _SUBMODULE))
        start += size
    return entries, start


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return a number in git's offset encoding, and where it ends."""
    number = data[at] & 0x7F
    while data[at] & 0x80:
        at += 1
        number = (number + 1) << 7 | data[at] & 0x7F
        if number > MAX_PATH:
            raise ValueError
    return number, at + 1


def _extensions(data: bytes, at: int, end: int) -> Iterator[tuple[bytes, memoryview]]:
    while at < end:
        name, size = _EXTENSION.unpack_from(data, at)
        if not name.isalpha():
            raise ValueError
        at += _EXTENSION.size + size
        yield name, memoryview(data)[at - size : at]
    if at != end:
        raise ValueError


def _bitmap(data: bytes, at: int, bits: int) -> tuple[list[int], int]:
    """Return the set places of an EWAH bitmap of at most `bits`, and where it ends.

    Each marker word gives a run of equal words, and the number of plain words that follow it.
    """
    if at == len(data):
        return [], at
    (count,) = struct.unpack_from(">I", data, at + 4)
    words = iter(struct.unpack_from(f">{count}Q", data, at + 8))
    places: list[int] = []
    place = 0
    for marker in words:
        run = 64 * (marker >> 1 & 0xFFFF_FFFF)
        places += range(place, min(place + run, bits)) if marker & 1 else ()
        place += run
        for _, word in zip(range(marker >> 33), words, strict=False):
            places += (place + bit for bit in range(64) if word >> bit & 1 and place + bit < bits)
            place += 64
    return places, at + 12 + 8 * count
