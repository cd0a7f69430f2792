"""Keeps a small file's new contents in memory, so that only verified ones reach the disk."""

from vsync_cli.engine.interface import Kept
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Change
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.tree.walk import Root


class Verified(NamedTuple):
    """Held contents whose seal has fitted."""

    change: Change
    data: bytes
    digest: bytes


class Load:
    size = 0  # bytes in all held files together


class HeldFile:
    """A `Writer` into memory."""

    __slots__ = ("_data", "_load", "_location", "_pieces", "_root")
    error = None

    def __init__(self, load: Load, root: Root, location: Location) -> None:
        self._load, self._root, self._location = load, root, location
        self._pieces: list[bytes | memoryview] = []
        self._data = b""

    def write(self, data: bytes | memoryview) -> None:
        self._pieces.append(data)

    def keep(self, old: Files, kept: Kept) -> None:
        self._pieces.append(old.read(kept.start, kept.stop))

    def finish(self) -> bytes:
        self._data, self._pieces = b"".join(self._pieces), []
        self._load.size += len(self._data)
        return digest_of(self._data)

    def result(self) -> File | None:
        return File(self._root, self._location, len(self._data), (), self._data)

    def take(self) -> bytes:
        """Return the contents, and hold them no longer."""
        data, self._data = self._data, b""
        self._load.size -= len(data)
        return data

    def discard(self) -> None:
        self.take()
