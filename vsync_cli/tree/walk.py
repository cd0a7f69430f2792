"""Reaches entries below a root by folder descriptors, one name at a time.

No symlink inside a tree is followed unless its root says so. Whatever the far end or another
process puts in a folder's place, a path below a root therefore stays below it.
"""

import errno
import os
from collections.abc import Callable
from stat import S_ISREG

# O_PATH, where there is one, passes through folders that may be searched but not read.
FOLDER_FLAGS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
_UNFOLLOWED = FOLDER_FLAGS | os.O_NOFOLLOW
_READ = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
_KEPT_OPEN = 24  # several walkers must fit in macOS's default of 256 descriptors


def _never(path: bytes) -> bool:
    return False


class Root:
    """An open folder that the user named."""

    def __init__(
        self, descriptor: int | None, name: bytes, follows: Callable[[bytes], bool] = _never
    ) -> None:
        self.descriptor = descriptor  # None for a folder that does not exist
        self.name = name
        self.follows = follows  # whether a symlink at this path is followed

    def show(self, path: bytes) -> str:
        """A path below the root, as the user would name it."""
        return os.fsdecode(os.path.join(self.name, path) or b".")


class Walker:
    """Keeps the folders last used open. Each thread needs a walker of its own."""

    def __init__(self) -> None:
        self._open: dict[tuple[Root, bytes], int] = {}

    def __enter__(self) -> "Walker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._open:
            os.close(self._open.popitem()[1])

    def forget(self, root: Root, path: bytes) -> None:
        """Lets go of a folder that was removed."""
        if (root, path) in self._open:
            os.close(self._open.pop((root, path)))

    def folder(self, root: Root, path: bytes) -> int:
        """A descriptor that is the walker's own, and good until it is asked for another."""
        if root.descriptor is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        opened, descriptor, below = self._open, root.descriptor, []
        while path:
            if (key := (root, path)) in opened:
                descriptor = opened[key] = opened.pop(key)
                break
            parent, _, name = path.rpartition(b"/")
            below.append((key, name))
            path = parent
        while below:
            key, name = below.pop()
            flags = FOLDER_FLAGS if root.follows(key[1]) else _UNFOLLOWED
            descriptor = opened[key] = os.open(name, flags, dir_fd=descriptor)
            if len(opened) > _KEPT_OPEN:
                os.close(opened.pop(next(iter(opened))))
        return descriptor

    def locate(self, root: Root, path: bytes) -> tuple[int, bytes]:
        """The folder that holds `path`, and its name there."""
        folder, _, name = path.rpartition(b"/")
        return self.folder(root, folder), name or b"."

    def names(self, root: Root, path: bytes) -> list[bytes]:
        readable = os.open(b".", os.O_RDONLY, dir_fd=self.folder(root, path))
        try:
            names = os.listdir(readable)
        finally:
            os.close(readable)
        return os.fsencode("/".join(names)).split(b"/") if names else []

    def status(self, root: Root, path: bytes) -> os.stat_result:
        folder, name = self.locate(root, path)
        return os.stat(name, dir_fd=folder, follow_symlinks=root.follows(path))

    def find(self, root: Root, path: bytes) -> os.stat_result | None:
        """Like `status`, but None if nothing is there."""
        try:
            return self.status(root, path)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                return None
            raise

    def target(self, root: Root, path: bytes) -> bytes:
        folder, name = self.locate(root, path)
        return os.readlink(name, dir_fd=folder)

    def open_file(self, root: Root, path: bytes) -> tuple[int, os.stat_result]:
        """Opens a file to read. It never waits on a FIFO that has taken the file's place."""
        folder, name = self.locate(root, path)
        flags = _READ if root.follows(path) else _READ | os.O_NOFOLLOW
        descriptor = os.open(name, flags, dir_fd=folder)
        status = os.fstat(descriptor)
        if not S_ISREG(status.st_mode):
            os.close(descriptor)
            raise OSError(errno.EINVAL, "It is not a regular file")
        return descriptor, status
