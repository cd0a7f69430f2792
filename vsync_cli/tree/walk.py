"""Reaches entries below a root by folder descriptors, one name at a time.

No symlink inside a tree is followed unless its root says so. Whatever the far end or another
process puts in a folder's place, a path below a root therefore stays below it.
"""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from stat import S_ISREG
from typing import TYPE_CHECKING

from vsync_cli.limits import descriptor_share
from vsync_cli.tree import _quick
from vsync_cli.tree.read.devices import file_status

if TYPE_CHECKING:
    from vsync_cli.tree.attributes.fake_super import FakeSuper

# O_PATH, where there is one, passes through folders that may be searched but not read.
FOLDER_FLAGS = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
# How POSIX, FreeBSD and NetBSD refuse a symlink under O_NOFOLLOW.
_IS_SYMLINK = errno.ELOOP, errno.EMLINK, getattr(errno, "EFTYPE", errno.ELOOP)
_READ = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
_NO_ATIME = getattr(os, "O_NOATIME", 0)
_KEPT_OPEN = 24
READ_AT_ONCE = 1 << 18
OUTSIDE = b"\0"  # begins the name of a graft that has no place in the tree, as no real name can

Read = tuple[bytes, int, int]  # a file's contents, mtime and ctime


def open_inner(folder: int, name: bytes, *, follow: bool = False) -> int:
    """Open a folder within a folder. An unfollowed symlink raises ENOTDIR on every system."""
    try:
        return os.open(name, FOLDER_FLAGS | (0 if follow else os.O_NOFOLLOW), dir_fd=folder)
    except OSError as error:
        if follow or error.errno not in _IS_SYMLINK:
            raise
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), name) from None


def folders_above(folder: int) -> Iterator[int]:
    """Yield each folder from this one's parent up, as far as they can be entered."""
    folder = os.dup(folder)
    try:
        while True:
            status = os.fstat(folder)
            try:
                inner, folder = folder, os.open(b"..", FOLDER_FLAGS, dir_fd=folder)
            except PermissionError:
                return
            os.close(inner)
            if os.path.samestat(status, os.fstat(folder)):
                return
            yield folder
    finally:
        os.close(folder)


def _never(path: bytes) -> bool:
    return False


class Root:
    """A folder that the user named. It is open, or `reopen` opens it, or it does not exist."""

    def __init__(
        self, descriptor: int | None, name: bytes, reopen: Callable[[], int] | None = None
    ) -> None:
        self.descriptor, self.name, self.reopen = descriptor, name, reopen
        self.follows: Callable[[bytes], bool] = _never  # whether to follow a symlink at a path
        self.detours: dict[bytes, bytes] = {}  # folders that go by another name for now
        self.spares_atimes = False  # reading a file leaves its access time, where that is allowed
        self.fake_super: FakeSuper | None = None
        self.reads_devices = False  # read devices as if they were files
        self.stand_ins: dict[bytes, int] = {}  # descriptors that are read in place of some files
        self.grafts: dict[bytes, Root] = {}  # folders outside the root that have a path below it

    def following(self, follows: Callable[[bytes], bool]) -> "Root":
        root = copy(self)
        root.follows = follows
        return root

    def show(self, path: bytes) -> str:
        """Return a path below the root as the user would name it."""
        if path.startswith(OUTSIDE):
            top, _, below = path.partition(b"/")
            return self.grafts[top].show(below)
        return os.fsdecode(os.path.join(self.name, path) or b".")

    def open_anew(self) -> int:
        return self.reopen() if self.reopen else os.dup(self.descriptor or -1)


class Walker:
    """Keeps the folders last used open. Each thread needs a walker of its own."""

    def __init__(self) -> None:
        self._open: dict[tuple[Root, bytes], int] = {}
        self._most = descriptor_share(_KEPT_OPEN)

    def __enter__(self) -> "Walker":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._open:
            os.close(self._open.popitem()[1])

    def forget(self, root: Root, path: bytes) -> None:
        """Close the descriptor of a folder that was removed."""
        if (root, path) in self._open:
            os.close(self._open.pop((root, path)))

    def folder(self, root: Root, path: bytes) -> int:
        """Return a folder's descriptor, which the walker owns. It is good until the next call."""
        opened, below = self._open, []
        while (key := (root, path)) not in opened and path:
            below.append(key)
            path = path.rpartition(b"/")[0]
        if key in opened:
            descriptor = opened[key] = opened.pop(key)
        elif root.descriptor is not None:
            descriptor = root.descriptor
        elif root.reopen:
            descriptor = self._keep(key, root.reopen())
        else:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        while below:
            _, path = key = below.pop()
            if path in root.grafts:
                descriptor = self._keep(key, root.grafts[path].open_anew())
                continue
            name = root.detours.get(path) or path.rpartition(b"/")[2]
            descriptor = self._keep(key, open_inner(descriptor, name, follow=root.follows(path)))
        return descriptor

    def _keep(self, key: tuple[Root, bytes], descriptor: int) -> int:
        self._open[key] = descriptor
        if len(self._open) > self._most:
            os.close(self._open.pop(next(iter(self._open))))
        return descriptor

    def open_folder(self, root: Root, path: bytes) -> int:
        """Return a descriptor that can list a folder. The caller closes it."""
        return os.open(b".", os.O_RDONLY, dir_fd=self.folder(root, path))

    def locate(self, root: Root, path: bytes) -> tuple[int, bytes]:
        """Return the descriptor of the folder that holds `path`, and the name in that folder."""
        if path in root.grafts:
            return self.folder(root, path), b"."
        folder, _, name = path.rpartition(b"/")
        return self.folder(root, folder), name or b"."

    def names(self, root: Root, path: bytes) -> list[bytes]:
        readable = self.open_folder(root, path)
        try:
            names = os.listdir(readable)
        finally:
            os.close(readable)
        return os.fsencode("/".join(names)).split(b"/") if names else []

    def status(self, root: Root, path: bytes) -> os.stat_result:
        folder, name = self.locate(root, path)
        follow = root.follows(path)
        # fstat works on a root that may not be searched.
        real = os.stat(name, dir_fd=folder, follow_symlinks=follow) if path else os.fstat(folder)
        return root.fake_super.status(folder, name, real, follow) if root.fake_super else real

    def find(self, root: Root, path: bytes) -> os.stat_result | None:
        """Return an entry's status, or None if nothing is there."""
        try:
            return self.status(root, path)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                return None
            raise

    def target(self, root: Root, path: bytes) -> bytes:
        folder, name = self.locate(root, path)
        if not (root.fake_super and S_ISREG(os.lstat(name, dir_fd=folder).st_mode)):
            return os.readlink(name, dir_fd=folder)
        descriptor, _ = self.open_file(root, path)
        try:
            return root.fake_super.target(descriptor)
        finally:
            os.close(descriptor)

    def read_at_once(self, root: Root, location: tuple[bytes, bytes], size: int) -> Read | None:
        """Return a small file's contents, mtime and ctime, if it has `size` and did not change.

        After None, `open_file` tells why.
        """
        if size > READ_AT_ONCE or root.stand_ins:
            return None
        try:
            folder = self.folder(root, location[0])
        except OSError:
            return None
        return _quick.read_files(folder, (((b"", location[1]), size),), root.spares_atimes)[0]

    def read_together(
        self, root: Root, files: Sequence[tuple[tuple[bytes, bytes], int]]
    ) -> Sequence[Read | None]:
        """Do as `read_at_once` for the locations and sizes of small files, in one call."""
        if len(files) > 1 and not (root.stand_ins or root.grafts or root.detours):
            with suppress(OSError):
                reads = _quick.read_files(self.folder(root, b""), tuple(files), root.spares_atimes)
                return [
                    read or self.read_at_once(root, *file)  # a symlink may have to be followed
                    for read, file in zip(reads, files, strict=True)
                ]
        return [self.read_at_once(root, *file) for file in files]

    def open_file(self, root: Root, path: bytes) -> tuple[int, os.stat_result]:
        """Open a file to read, without waiting on a FIFO that has taken its place."""
        if root.stand_ins and path in root.stand_ins:
            return os.dup(root.stand_ins[path]), os.fstat(root.stand_ins[path])
        folder, name = self.locate(root, path)
        flags = _READ if root.follows(path) else _READ | os.O_NOFOLLOW
        try:
            descriptor = os.open(name, flags | _NO_ATIME * root.spares_atimes, dir_fd=folder)
        except PermissionError:  # only a file's owner may ask for O_NOATIME
            descriptor = os.open(name, flags, dir_fd=folder)
        try:
            status = file_status(descriptor) if root.reads_devices else os.fstat(descriptor)
            if not S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, "It is not a regular file")
        except OSError:
            os.close(descriptor)
            raise
        return descriptor, status
