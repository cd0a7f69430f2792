"""Every change that vsync makes to a destination.

Each goes through a folder descriptor and follows no symlink. An entry is made under a temporary
file's name and renamed into place, so its real name never shows anything but the old or the new.
The one exception is what --inplace writes, through `overwriting.py`.
"""

import errno
import fcntl
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from stat import S_IFLNK, S_IFMT, S_IMODE, S_IRWXU, S_ISDIR, S_ISFIFO, S_ISREG
from typing import TypeVar

from vsync_cli.tree.attributes.setting import Attributes, set_by_descriptor, set_by_name, set_mode
from vsync_cli.tree.listing import Location
from vsync_cli.tree.temp_files import new_marks, temp_name
from vsync_cli.tree.walk import Root, Walker

Result = TypeVar("Result")

_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
_CANNOT_FLUSH = errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP
_REOPEN = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK


class Disk:
    """Makes changes below one root. With `durable`, data reaches the disk before its name does."""

    def __init__(self, root: Root, walker: Walker, *, durable: bool = False) -> None:
        self.root, self.walker = root, walker
        self.touched: set[bytes] = set()  # folders whose time these changes have moved
        self.temps: dict[Location, Location] = {}  # unplaced temporary files, and what each is for
        self.unlocked: dict[bytes, int] = {}  # closed folders, with the modes to restore
        self.is_durable, self._marks = durable, new_marks()

    def __enter__(self) -> "Disk":
        return self

    def __exit__(self, *_: object) -> None:
        for path in sorted(self.unlocked, reverse=True):
            with suppress(OSError):
                self.set_attributes(Location.of(path), Attributes(self.unlocked.pop(path)))

    def name_temp(self, location: Location) -> Location:
        """Name a temporary file. It is noted before it exists, so that no signal can lose it."""
        temp = Location(location.folder, temp_name(location.name, next(self._marks)))
        self.temps[temp] = location
        return temp

    def create_temp(self, location: Location, mode: int) -> tuple[Location, int]:
        """Make a temporary file, and return it with a descriptor. The umask narrows `mode`."""
        return self._as_temp(location, lambda at, name: os.open(name, _CREATE, mode, dir_fd=at))

    def create_file(self, location: Location, mode: int) -> int:
        """Make a file under its own name, and return a descriptor to read and write."""
        flags = _CREATE & ~os.O_WRONLY | os.O_RDWR
        return self._in_folder(location, lambda at, name: os.open(name, flags, mode, dir_fd=at))

    @contextmanager
    def keeping_time(self, folder: bytes) -> Iterator[None]:
        """Put a folder's time back after the block, unless the run has changed that folder."""
        before = None if folder in self.touched else self.walker.status(self.root, folder)
        try:
            yield
        finally:
            if before and folder in self.touched:
                with suppress(OSError):
                    times = before.st_atime_ns, before.st_mtime_ns
                    os.utime(b".", ns=times, dir_fd=self.walker.folder(self.root, folder))
                    self.touched.discard(folder)

    def adopt_temp(self, leftover: Location, location: Location) -> tuple[Location, int, int]:
        """Take over an earlier run's temporary file. Return its location, descriptor and size."""
        descriptor = os.open(leftover.name, _REOPEN, dir_fd=self._folder(leftover))
        try:
            status = os.fstat(descriptor)
            if not S_ISREG(status.st_mode) or status.st_nlink > 1:
                raise OSError(errno.EMLINK, "A temporary file of it has another name")
            temp, _ = self._as_temp(
                location, lambda _, name: self.rename(leftover, Location(location.folder, name))
            )
        except OSError:
            os.close(descriptor)
            raise
        return temp, descriptor, status.st_size

    def ready(self, descriptor: int, attributes: Attributes) -> OSError | None:
        """Give a written file its attributes, and flush it if `durable`. Return any refusal."""
        refusal = self._set(descriptor, None, attributes)
        if self.is_durable:
            make_durable(descriptor)
        return refusal

    def _set(self, at: int, name: bytes | None, attributes: Attributes) -> OSError | None:
        """Set attributes on what is open as `at`, or else on what has `name` in that folder."""
        refusal = None
        if fake_super := self.root.fake_super:
            try:
                fake_super.pretend(at, name, attributes.mode, attributes.user, attributes.group)
            except OSError as error:
                refusal = error
            attributes = attributes._replace(mode=None, user=-1, group=-1)
        if name is None:
            return set_by_descriptor(at, attributes) or refusal
        return set_by_name(at, name, attributes) or refusal

    def rename(self, source: Location, location: Location) -> None:
        if source.folder == location.folder:
            self._in_folder(
                location,
                lambda at, name: os.rename(source.name, name, src_dir_fd=at, dst_dir_fd=at),
            )
        else:
            self._in_folder(source, lambda at, _: self._rename_from(at, source.name, location))
        self.temps.pop(source, None)

    def can_rename(self, source: bytes, target: bytes) -> bool:
        """Whether a rename can go from one folder to another. None crosses a mount point."""
        name = temp_name(b"", next(self._marks))  # of no file, but Linux checks the mounts first
        held = os.dup(self.walker.folder(self.root, source))
        try:
            folder = self.walker.folder(self.root, target)
            if os.fstat(held).st_dev == os.fstat(folder).st_dev:
                os.rename(name, name, src_dir_fd=held, dst_dir_fd=folder)
        except OSError as error:
            return error.errno == errno.ENOENT
        finally:
            os.close(held)
        return False

    def exchange(self, one: Location, other: Location) -> None:
        """Swap two names at once. Only Linux can, and not on every disk."""
        from vsync_cli.tree.linux_calls import exchange

        held = os.dup(self._folder(one))
        try:
            self._in_folder(other, lambda at, name: exchange(held, one.name, at, name))
            self.touched.add(one.folder)
        finally:
            os.close(held)

    def _rename_from(self, folder: int, source: bytes, location: Location) -> None:
        held = os.dup(folder)
        try:
            self._in_folder(
                location, lambda at, name: os.rename(source, name, src_dir_fd=held, dst_dir_fd=at)
            )
        finally:
            os.close(held)

    def make_folder(self, location: Location, mode: int) -> None:
        """Make a folder, which stays open to its owner until the run ends."""
        try:
            self._in_folder(location, lambda at, name: os.mkdir(name, mode | S_IRWXU, dir_fd=at))
        except FileExistsError:
            if not S_ISDIR(self.walker.status(self.root, location.path).st_mode):
                raise
        self._close_later(location.path, mode)

    def stage_folder(self, location: Location, mode: int) -> Location:
        """Make a folder under a temporary name, into which paths through `location` now lead."""
        temp, _ = self._as_temp(
            location, lambda at, name: os.mkdir(name, mode | S_IRWXU, dir_fd=at)
        )
        self.root.detours[location.path] = temp.name
        self._close_later(location.path, mode)
        return temp

    def unstage(self, location: Location) -> None:
        """Note that a staged folder has been given its own name."""
        del self.root.detours[location.path]
        self.walker.close()

    def _close_later(self, folder: bytes, mode: int) -> None:
        if closed := S_IRWXU & ~mode:
            status = os.fstat(self.walker.folder(self.root, folder))
            self.unlocked[folder] = S_IMODE(status.st_mode) & ~closed

    def make_symlink(self, location: Location, target: bytes) -> Location:
        """Make a symlink under a temporary name, and return its location."""
        if self.root.fake_super:
            return self._make_stand_in(location, S_IFLNK | 0o777, 0, target)
        return self._as_temp(location, lambda at, name: os.symlink(target, name, dir_fd=at))[0]

    def make_node(self, location: Location, mode: int, number: int) -> Location:
        if self.root.fake_super:
            return self._make_stand_in(location, mode, number, b"")

        def make(at: int, name: bytes) -> None:
            try:
                if S_ISFIFO(mode):
                    os.mkfifo(name, S_IMODE(mode), dir_fd=at)
                else:
                    device = os.makedev(*divmod(number, 1 << 32))
                    os.mknod(name, S_IFMT(mode) | S_IMODE(mode), device, dir_fd=at)
            except (NotImplementedError, OverflowError):
                raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP)) from None

        return self._as_temp(location, make)[0]

    def _make_stand_in(self, location: Location, mode: int, number: int, target: bytes) -> Location:
        assert self.root.fake_super
        temp, descriptor = self.create_temp(location, S_IMODE(mode))
        try:
            self.root.fake_super.stand_in(descriptor, S_IFMT(mode), number, target)
        except OSError:
            self.discard(temp)
            raise
        finally:
            os.close(descriptor)
        return temp

    def make_hard_link(self, location: Location, root: Root, source: Location) -> Location:
        held = os.dup(self.walker.folder(root, source.folder))
        try:
            return self._as_temp(
                location,
                lambda at, name: os.link(
                    source.name, name, src_dir_fd=held, dst_dir_fd=at, follow_symlinks=False
                ),
            )[0]
        finally:
            os.close(held)

    def set_attributes(self, location: Location, attributes: Attributes) -> None:
        """Set the attributes that can be set, and then raise if one could not be."""
        if refusal := self._set(*self.walker.locate(self.root, location.path), attributes):
            raise refusal

    def remove(self, location: Location, *, is_folder: bool = False) -> None:
        """Remove one entry, which must be empty if it is a folder."""
        remove = os.rmdir if is_folder else os.unlink
        with suppress(FileNotFoundError):
            self._in_folder(location, lambda at, name: remove(name, dir_fd=at))
        if is_folder:
            self.walker.forget(self.root, location.path)
            self.touched.discard(location.path)
            self.unlocked.pop(location.path, None)

    def remove_temp(self, temp: Location) -> None:
        """Remove a temporary file, or a staged folder with all that it holds."""
        pending = [temp]
        while pending:
            status = self.walker.find(self.root, (location := pending[-1]).path)
            is_folder = bool(status and S_ISDIR(status.st_mode))
            if is_folder and (names := self.walker.names(self.root, location.path)):
                pending += [Location(location.path, name) for name in names]
            else:
                self.remove(pending.pop(), is_folder=is_folder)
        self.temps.pop(temp, None)

    def discard(self, temp: Location) -> None:
        """Remove a temporary file. If that fails, it is in `temps` to be tried again."""
        try:
            self.remove_temp(temp)
        except OSError:
            self.temps.setdefault(temp, temp)  # a rename that changed nothing has struck it off

    def unlock(self, folder: bytes, needed: int = S_IRWXU) -> bool:
        """Open a folder to its owner until the run ends. Return whether it was closed."""
        try:
            mode = self.walker.status(self.root, folder).st_mode
            if not S_ISDIR(mode) or mode & needed == needed:
                return False
            if folder:
                set_mode(*self.walker.locate(self.root, folder), S_IMODE(mode) | S_IRWXU)
            else:
                _set_own_mode(self.walker.folder(self.root, b""), S_IMODE(mode) | S_IRWXU)
        except OSError:
            return False
        self.unlocked.setdefault(folder, S_IMODE(mode))
        return True

    def sync_touched(self) -> None:
        for path in self.touched:
            with suppress(OSError):  # each is synced again when it is finished
                self.sync_folder(path)

    def sync_folder(self, path: bytes) -> None:
        sync_folder_at(self.walker.folder(self.root, path))

    def _as_temp(
        self, location: Location, make: Callable[[int, bytes], Result]
    ) -> tuple[Location, Result]:
        temp = self.name_temp(location)
        try:
            return temp, self._in_folder(temp, make)
        except OSError:
            del self.temps[temp]
            raise

    def _folder(self, location: Location) -> int:
        return self.walker.folder(self.root, location.folder)

    def _in_folder(self, location: Location, change: Callable[[int, bytes], Result]) -> Result:
        was_touched = location.folder in self.touched
        self.touched.add(location.folder)
        try:
            try:
                return change(self._folder(location), location.name)
            except PermissionError:
                if not self.unlock(location.folder):
                    raise
                return change(self._folder(location), location.name)
        except OSError:
            if not was_touched:
                self.touched.discard(location.folder)
            raise


def _set_own_mode(folder: int, mode: int) -> None:
    try:
        os.chmod(b".", mode, dir_fd=folder)
    except PermissionError:  # a folder that may not be searched has no name within itself
        os.chmod(f"/proc/self/fd/{folder}" if sys.platform == "linux" else folder, mode)


def sync_folder_at(folder: int, *, at_any_cost: bool = True) -> None:
    """Make the names in a folder durable, where the disk has such a notion.

    A folder that may not be listed cannot be flushed alone, so with `at_any_cost` all disks are
    flushed.
    """
    try:
        descriptor = os.open(b".", os.O_RDONLY, dir_fd=folder)
    except PermissionError:
        if at_any_cost:
            os.sync()
        return
    try:
        make_durable(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def try_to_make_durable(descriptor: int) -> bool:
    """Flush a file. Return False if its disk cannot flush, and raise if a write has failed."""
    try:
        make_durable(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
        return False
    return True


def make_durable(descriptor: int) -> None:
    """Flush a file to the medium. On macOS, fsync would leave it in the drive's own cache."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)
