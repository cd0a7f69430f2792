"""Every change that vsync makes to a destination.

Each goes through a folder descriptor and follows no symlink. An entry is made under a part's
name and renamed into place, so its real name never shows anything but the old or the new.
"""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from stat import S_IFMT, S_IMODE, S_IRWXU, S_ISDIR, S_ISFIFO, S_ISGID, S_ISLNK, S_ISUID
from typing import NamedTuple, TypeVar

from vsync_cli.tree.listing import join, split
from vsync_cli.tree.parts import new_part_name
from vsync_cli.tree.walk import Root, Walker

Result = TypeVar("Result")

_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW


class Attributes(NamedTuple):
    """What to set on an entry. None and -1 leave a thing as it is."""

    mode: int | None = None
    time: int | None = None
    user: int = -1
    group: int = -1


class Changes:
    """Changes below one root. With `durable`, data reaches the disk before its name does."""

    def __init__(self, root: Root, walker: Walker, *, durable: bool = False) -> None:
        self.root, self.walker = root, walker
        self.touched: set[bytes] = set()  # folders whose time these changes have moved
        self.parts: dict[bytes, bytes] = {}  # those not yet placed, and what each is for
        self._durable = durable
        self._unlocked: dict[bytes, int] = {}  # read-only folders, with the modes to restore
        self._presence: int | None = None

    def __enter__(self) -> "Changes":
        """Shows other runs that this one is at work here, where locks are to be had."""
        with suppress(OSError):
            self._presence = os.open(b".", os.O_RDONLY, dir_fd=self.walker.folder(self.root, b""))
            fcntl.flock(self._presence, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return self

    def __exit__(self, *_: object) -> None:
        self.relock()
        if self._presence is not None:
            os.close(self._presence)

    def is_alone(self) -> bool:
        """Whether no other run is at work here. Ask last: it ends this run's own claim."""
        try:
            if self._presence is not None:
                fcntl.flock(self._presence, fcntl.LOCK_EX | fcntl.LOCK_NB)
                fcntl.flock(self._presence, fcntl.LOCK_UN)
        except OSError as error:
            return error.errno != errno.EWOULDBLOCK
        return True

    def create_part(self, path: bytes) -> tuple[bytes, int]:
        """A new, empty part for the file `path`: its path, and a descriptor to write to."""
        part = self._new_part(path)
        return part, self._in_folder(
            part, lambda at, name: os.open(name, _CREATE, 0o600, dir_fd=at)
        )

    def ready(self, descriptor: int, attributes: Attributes) -> OSError | None:
        """Gives a part that is fully written its attributes. Returns why one could not be set."""
        refusal = _apply(
            attributes,
            partial(os.chown, descriptor),
            partial(os.chmod, descriptor),
            partial(os.utime, descriptor),
        )
        if self._durable:
            _make_durable(descriptor)
        return refusal

    def place(self, part: bytes, path: bytes) -> None:
        source = split(part)[1]
        self._in_folder(
            path, lambda at, name: os.rename(source, name, src_dir_fd=at, dst_dir_fd=at)
        )
        self.parts.pop(part, None)

    def make_folder(self, path: bytes, mode: int) -> None:
        """The folder stays open to its owner until `relock`."""
        try:
            self._in_folder(path, lambda at, name: os.mkdir(name, mode | S_IRWXU, dir_fd=at))
        except FileExistsError:
            if not S_ISDIR(self.walker.status(self.root, path).st_mode):
                raise
        if closed := S_IRWXU & ~mode:
            self._unlocked[path] = S_IMODE(self.walker.status(self.root, path).st_mode) & ~closed

    def make_symlink(self, path: bytes, target: bytes) -> bytes:
        """Like the next two, returns a part that is yet to be placed."""
        part = self._new_part(path)
        self._in_folder(part, lambda at, name: os.symlink(target, name, dir_fd=at))
        return part

    def make_node(self, path: bytes, mode: int, number: int) -> bytes:
        def make(at: int, name: bytes) -> None:
            if S_ISFIFO(mode):
                os.mkfifo(name, 0o600, dir_fd=at)
            else:
                os.mknod(
                    name, S_IFMT(mode) | 0o600, os.makedev(*divmod(number, 1 << 32)), dir_fd=at
                )

        part = self._new_part(path)
        try:
            self._in_folder(part, make)
        except (NotImplementedError, OverflowError):
            raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP)) from None
        return part

    def make_hard_link(self, path: bytes, root: Root, source: bytes) -> bytes:
        part = self._new_part(path)
        folder, name = self.walker.locate(root, source)
        held = os.dup(folder)
        try:
            self._in_folder(
                part,
                lambda at, new: os.link(
                    name, new, src_dir_fd=held, dst_dir_fd=at, follow_symlinks=False
                ),
            )
        finally:
            os.close(held)
        return part

    def set_attributes(self, path: bytes, attributes: Attributes) -> None:
        """Sets those that it can, and then raises if there was one that it could not."""
        folder, name = self.walker.locate(self.root, path)
        mode, time, user, group = attributes
        if time is not None and mode is None and user == group == -1:  # as it is for most
            os.utime(name, ns=(time, time), dir_fd=folder, follow_symlinks=False)
            return
        if mode is not None:
            self._unlocked.pop(path, None)
        if refusal := _apply(
            attributes,
            partial(os.chown, name, dir_fd=folder, follow_symlinks=False),
            partial(_set_mode, folder, name),
            partial(os.utime, name, dir_fd=folder, follow_symlinks=False),
        ):
            raise refusal

    def remove(self, path: bytes, *, is_folder: bool = False) -> None:
        """Removes one entry, which must be empty if it is a folder."""
        remove = os.rmdir if is_folder else os.unlink
        with suppress(FileNotFoundError):
            self._in_folder(path, lambda at, name: remove(name, dir_fd=at))
        if is_folder:
            self.walker.forget(self.root, path)
            self.touched.discard(path)
            self._unlocked.pop(path, None)

    def discard(self, part: bytes) -> None:
        with suppress(OSError):
            self.remove(part)
        self.parts.pop(part, None)

    def unlock(self, folder: bytes) -> bool:
        """Opens a folder of our own to us, until `relock`; says whether that changed anything."""
        try:
            mode = self.walker.status(self.root, folder).st_mode
            if not S_ISDIR(mode) or mode & S_IRWXU == S_IRWXU:
                return False
            _set_mode(*self.walker.locate(self.root, folder), S_IMODE(mode) | S_IRWXU)
        except OSError:
            return False
        self._unlocked.setdefault(folder, S_IMODE(mode))
        return True

    def relock(self) -> None:
        for path in sorted(self._unlocked, reverse=True):
            with suppress(OSError):
                self.set_attributes(path, Attributes(mode=self._unlocked.pop(path)))

    def sync_folder(self, path: bytes) -> None:
        """Makes the names in a folder durable."""
        descriptor = os.open(b".", os.O_RDONLY, dir_fd=self.walker.folder(self.root, path))
        try:
            _make_durable(descriptor)
        finally:
            os.close(descriptor)

    def _new_part(self, path: bytes) -> bytes:
        folder, name = split(path)
        part = join(folder, new_part_name(name))
        self.parts[part] = path  # before it exists, so that no interruption can lose track of it
        return part

    def _in_folder(self, path: bytes, change: Callable[[int, bytes], Result]) -> Result:
        folder, name = split(path)
        self.touched.add(folder)
        try:
            return change(self.walker.folder(self.root, folder), name)
        except PermissionError:
            if not self.unlock(folder):
                raise
            return change(self.walker.folder(self.root, folder), name)


def _apply(
    attributes: Attributes,
    chown: Callable[[int, int], None],
    chmod: Callable[[int], None],
    utime: Callable[..., None],
) -> OSError | None:
    """Many disks refuse owners or modes, which is no reason to go without the rest."""
    mode, time, user, group = attributes
    refusal = None
    try:
        if user >= 0 or group >= 0:
            chown(user, group)
    except OSError as error:
        refusal, mode = error, mode and mode & ~(S_ISUID | S_ISGID)  # they were another's to grant
    try:
        if mode is not None:
            chmod(mode)
    except OSError as error:
        refusal = error
    try:
        if time is not None:
            utime(ns=(time, time))
    except OSError as error:
        refusal = error
    return refusal


def _set_mode(folder: int, name: bytes, mode: int) -> None:
    try:
        os.chmod(name, mode, dir_fd=folder, follow_symlinks=False)
    except (NotImplementedError, ValueError):  # a symlink, or a C library that cannot tell
        if not S_ISLNK(os.lstat(name, dir_fd=folder).st_mode):
            os.chmod(name, mode, dir_fd=folder)


def _make_durable(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)
