"""Keeps what was last sent of recently changed files, so that the next save goes as a patch."""

import os
from collections.abc import Callable
from contextlib import suppress

from vsync_cli.engine.interface import InMemory
from vsync_cli.patches.making import make_patch
from vsync_cli.protocol.messages.watch import BASIS_MARK, MOST_AHEAD, Ahead
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.digests import digest_of, was_just_changed
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.focus import Focus
from vsync_cli.tree.walk import Walker

_ROOM, _MOST_KEPT = 48 << 20, 4096  # bytes, and files
_MOST_FILES = 64  # in a larger change one round trip hardly counts
_MOST_UNASKED = 1 << 16  # bytes of patches, which the receiver may have no use for
_LEAST_TALKED_ABOUT = 2048  # bytes; a smaller file goes whole for what a conversation would cost


class RecentFiles:
    def __init__(self, *, makes_patches: bool) -> None:
        self._makes_patches = makes_patches
        self._contents: dict[bytes, bytes] = {}  # by path, the least recent first
        self._size = 0

    def ahead(
        self, focus: Focus, listing: Listing, file_of: Callable[[int], File]
    ) -> dict[int, Ahead]:
        """Return the digests of the files in focus, with patches for those that it names."""
        self._forget(focus.paths.keys() - set(map(listing.path, range(len(listing)))))
        covered = [at for at in listing.files() if focus.covers(listing.path(at))]
        named = [at for at in covered if listing.path(at) in focus.paths]
        entries = next((each for each in (covered, named) if len(each) <= _MOST_FILES), [])
        found, room, unspent = {}, MOST_AHEAD, _MOST_UNASKED
        with Walker() as walker:
            for entry in entries:
                file = file_of(entry)
                if not (
                    0 < file.size < room and (new := _read(walker, file, listing.times[entry]))
                ):
                    continue
                found[entry], room = Ahead(digest_of(new)), room - file.size
                if entry in named and self._makes_patches:
                    found[entry] = _patch(self._swap(file.path, new), new, unspent)
                    unspent -= sum(len(stream) for part in found[entry].parts for stream in part)
        return found

    def _forget(self, gone: set[bytes]) -> None:
        below = tuple(path + b"/" for path in gone)
        for path in [it for it in self._contents if it in gone or it.startswith(below)]:
            self._size -= len(self._contents.pop(path))

    def _swap(self, path: bytes, new: bytes) -> bytes:
        """Keep a file's new contents. Return its old ones, if they were kept."""
        old = self._contents.pop(path, b"")
        self._contents[path] = new
        self._size += len(new) - len(old)
        while self._size > _ROOM or len(self._contents) > _MOST_KEPT:
            self._size -= len(self._contents.pop(next(iter(self._contents))))
        return old


def _read(walker: Walker, file: File, time: int) -> bytes | None:
    """Return a file's contents, if it is as listed and any later write will show in its time."""
    with suppress(OSError):
        descriptor, before = walker.open_file(file.root, file.path)
        try:
            if (before.st_size, before.st_mtime_ns) != (file.size, time):
                return None
            data = (
                b"" if was_just_changed(before.st_ctime_ns) else os.pread(descriptor, file.size, 0)
            )
            if len(data) == file.size and os.fstat(descriptor).st_ctime_ns == before.st_ctime_ns:
                return data
        finally:
            os.close(descriptor)
    return None


def _patch(old: bytes, new: bytes, most: int) -> Ahead:
    """Return the digest of `new`, with a patch if one of at most so many bytes can be made."""
    digest, parts = digest_of(new), []
    if not old and len(new) >= _LEAST_TALKED_ABOUT:
        return Ahead(digest)
    for _, streams in make_patch(InMemory(old), InMemory(new)):
        if (most := most - sum(map(len, streams))) < 0:
            return Ahead(digest)
        parts.append(streams)
    return Ahead(digest, digest_of(old)[:BASIS_MARK] if old else b"", parts)
