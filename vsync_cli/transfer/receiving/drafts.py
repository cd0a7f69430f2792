"""Drafts: new contents on their way into a part, and the parts that a run answers for.

When a run ends, each of its parts has been placed or removed, unless it was interrupted under
--partial. Then the longest part of each file stays, for the next run to work from.
"""

import os
from contextlib import suppress
from stat import S_ISREG

from blake3 import blake3

from vsync_cli.transfer.digests import DIGEST_SIZE
from vsync_cli.transfer.options import Options
from vsync_cli.tree.changes import Attributes, Changes
from vsync_cli.tree.content import File
from vsync_cli.tree.holes import find_holes, may_have_holes
from vsync_cli.tree.listing import Holes, join, split
from vsync_cli.tree.parts import PartWriter, part_stem
from vsync_cli.tree.walk import Root, Walker


class Draft:
    """It never raises. After an error it only hashes, so the files around it still verify."""

    def __init__(
        self, changes: Changes, path: bytes, size: int, holes: Holes, sparse: bool
    ) -> None:
        self.error: OSError | None = None
        self.refusal: OSError | None = None  # of an attribute; the contents are none the worse
        self.part: bytes | None = None
        self._changes, self._hasher = changes, blake3()
        self._writer: PartWriter | None = None
        try:
            self.part, descriptor = changes.create_part(path)
            self._writer = PartWriter(descriptor, size, holes, sparse=sparse)
        except OSError as error:
            self.error = error

    def write(self, data: bytes | memoryview) -> None:
        self._hasher.update(data)
        try:
            if self._writer:
                self._writer.write(data)
        except OSError as error:
            self.abandon(error)

    def finish(self, attributes: Attributes) -> bytes:
        """Returns the digest of what was written."""
        try:
            if self._writer:
                self._writer.finish()
                self.refusal = self._changes.ready(self._writer.descriptor, attributes)
                self.close()
        except OSError as error:
            self.abandon(error)
        return self._hasher.digest(DIGEST_SIZE)

    def abandon(self, error: OSError) -> None:
        """Gives the space back at once, for the files that follow."""
        self.error = self.error or error
        self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if self.part:
            self._changes.discard(self.part)
            self.part = None

    def close(self) -> None:
        """A network file system may report only now that a write failed."""
        writer, self._writer = self._writer, None
        if writer:
            os.close(writer.descriptor)


class Drafts:
    """`leftovers` are the parts of earlier runs, by their paths' stem."""

    def __init__(
        self, changes: Changes, options: Options, leftovers: dict[bytes, list[bytes]]
    ) -> None:
        self._changes, self._options, self._leftovers = changes, options, leftovers
        self._open: Draft | None = None

    def __enter__(self) -> "Drafts":
        return self

    def __exit__(self, *_: object) -> None:
        if self._open:
            with suppress(OSError):
                self._open.close()
        for part, path in list(self._changes.parts.items()):
            if not self._options.partial:
                self._changes.discard(part)
                continue
            parts = [part, *self._leftovers.get(_stem(path), ())]
            longest = max(parts, key=self._size)
            if longest != part or not self._size(part):
                self._changes.discard(part)
            elif self._changes.is_alone():
                for shorter in parts[1:]:
                    self._changes.discard(shorter)

    def begin(self, path: bytes, size: int, holes: Holes) -> Draft:
        self._open = Draft(self._changes, path, size, holes, self._options.sparse)
        return self._open

    def leftover(self, path: bytes) -> File | None:
        """The longest part that an earlier run left for a file."""
        parts = self._leftovers.get(_stem(path)) if self._leftovers else None
        if not parts:
            return None
        return as_it_is(self._changes.walker, self._changes.root, max(parts, key=self._size))

    def clear_leftovers(self, failed: list[bytes]) -> None:
        """Those of files that failed stay, and so do all while another run may own them."""
        if self._leftovers and self._changes.is_alone():
            for stem in self._leftovers.keys() - map(_stem, failed):
                for part in self._leftovers[stem]:
                    self._changes.discard(part)

    def _size(self, part: bytes) -> int:
        with suppress(OSError):
            status = self._changes.walker.status(self._changes.root, part)
            return status.st_size if S_ISREG(status.st_mode) else 0
        return 0


def as_it_is(walker: Walker, root: Root, path: bytes) -> File | None:
    """A file with the size and the holes that it has now, if it can be read."""
    try:
        descriptor, status = walker.open_file(root, path)
    except OSError:
        return None
    holes = find_holes(descriptor, status.st_size) if may_have_holes(status) else ()
    os.close(descriptor)
    return File(root, path, status.st_size, holes)


def _stem(path: bytes) -> bytes:
    folder, name = split(path)
    return join(folder, part_stem(name))
