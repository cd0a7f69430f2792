"""One file that is being updated where it is.

What arrives for it is *held* in memory, and written only when its digest has proved right. A file
that changes by more than can be held is written as it arrives, and is *torn* until it is finished.
Zeros are always held: they are what a sender gives for a source that it cannot read.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from stat import S_IMODE, S_IRUSR, S_ISREG, S_IWUSR

from vsync_cli.engine.interface import Kept
from vsync_cli.receiving.changes import Change
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.hashing import Hasher, SummarizedBasis
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.setting import Attributes, lacking, set_mode
from vsync_cli.tree.read.digests import stamp_of
from vsync_cli.tree.read.file_sequence import Files
from vsync_cli.tree.read.holes import gaps
from vsync_cli.tree.unfinished import remove_note, write_note
from vsync_cli.tree.write.disk import Disk, try_to_make_durable
from vsync_cli.tree.write.overwriting import DeviceOverwriter, FileOverwriter, is_blank
from vsync_cli.tree.write.preallocation import preallocate, release_reserved
from vsync_cli.tree.write.run_locks import lock_temp

_OPEN = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_OURS = S_IRUSR | S_IWUSR


class InPlaceFile:
    """Writes one file in place.

    No method raises. After an error the data is only hashed, so that the files sealed with this one
    still verify.
    """

    def __init__(
        self,
        change: Change,
        wanted: Wanted,
        disk: Disk,
        guard: Guard,
        device: DeviceOverwriter | None,
        *,
        exists: bool,
    ) -> None:
        self.change, self.writer = change, device
        self.error: OSError | None = None
        self.load = 0  # bytes that are held
        self.at = 0  # all before this place has been taken
        self.is_durable = False
        self._hasher: Hasher  # exists only while data is taken, as many files may wait
        self._wanted, self._options, self._disk, self._guard = wanted, wanted.options, disk, guard
        self._size = wanted.listing.sizes[change.entry]
        self._ranges = gaps(wanted.holes(change.entry), self._size)
        self._is_device, self._is_begun = bool(device), False
        self._stop = 0  # the end of the range of data that `at` is in
        self._held: list[tuple[int, int, bytes | None]] = []  # None for zeros
        self._is_open = self._is_device
        self._relies_on_old = False
        self._mode_to_restore: int | None = None
        self._old: os.stat_result | None = None
        with self._noting_errors():
            self._old = disk.walker.find(disk.root, change.location.path) if exists else None

    @property
    def device(self) -> int | None:
        """The descriptor of the device, or None for a file."""
        return self.writer.descriptor if self.writer and self._is_device else None

    def begin(self, basis: SummarizedBasis | None) -> None:
        """Start hashing. Use a summary only if it is of this very file, as it now is."""
        is_own = basis and self._old and stamp_of(self._old) == basis.summary.stamp
        size = self._wanted.data_size(self.change.entry)
        self._hasher = Hasher(size, basis if is_own or self._is_device else None)

    def hold(self, data: bytes | memoryview) -> None:
        """Take the next data."""
        self._hasher.update(data)
        for start, stop in self._advance(len(data)):
            piece, data = data[: stop - start], data[stop - start :]
            if is_blank(piece):
                self._hold_zeros(start, stop)
            elif not self.error:
                self._held.append((start, stop, bytes(piece)))
                self.load += stop - start

    def keep(self, old: Files, kept: Kept) -> None:
        """Take data that is where it always was."""
        self._hasher.keep(old, kept)
        self._relies_on_old = True
        self._pass_over(len(kept))

    def confirm(self, data: bytes) -> None:
        """Take data that has been moved to its place already, and was read back from there."""
        self._hasher.update(data)
        self._pass_over(len(data))

    def _pass_over(self, size: int) -> None:
        for _ in self._advance(size):
            pass

    def digest(self) -> bytes:
        self._hold_zeros(self.at, self._size)
        digest, self.at = self._hasher.digest(), self._size
        del self._hasher
        return digest

    def _advance(self, size: int) -> Iterator[tuple[int, int]]:
        while size:
            if self.at == self._stop:
                start, self._stop = next(self._ranges)
                self._hold_zeros(self.at, start)
                self.at = start
            count = min(size, self._stop - self.at)
            self.at, size = self.at + count, size - count
            yield self.at - count, self.at

    def _hold_zeros(self, start: int, stop: int) -> None:
        if self._held and self._held[-1][1:] == (start, None):
            start = self._held.pop()[0]
        if start < stop:
            self._held.append((start, stop, None))

    def write_held(self) -> None:
        held, self._held, self.load = self._held, [], 0
        with self._noting_errors():
            for start, stop, data in () if self.error else held:
                if data is None:
                    self._opened().blank(start, stop)
                else:
                    self._opened().write(start, data)

    def read(self, at: int, size: int) -> bytes:
        """Read from the disk, ignoring what is held."""
        with self._noting_errors():
            if not self.error:
                return self._opened().read(at, size)
        return bytes(size)

    def write(self, at: int, data: bytes) -> None:
        with self._noting_errors():
            if not self.error:
                self._opened().write(at, data)

    def complete(self) -> OSError | None:
        """Finish a file whose contents are right and written. Return any attribute's refusal."""
        refusal = None
        with self._noting_errors():
            if not self.error:
                (writer := self._opened()).finish()
                refusal = self._set_attributes(writer.descriptor)
                if self._options.removes_sources and not self._is_device:
                    self.is_durable = try_to_make_durable(writer.descriptor)
                status = os.fstat(writer.descriptor)
                self.close()
                if self.error:  # closing failed, so the file must not pass for up to date
                    self._disk.set_attributes(self.change.location, Attributes(time=0))
                elif refusal:
                    self._leave_note(status, self._wanted.listing.times[self.change.entry])
                elif self._options.minds_unfinished_files:
                    remove_note(self._disk, self.change.location)
        return refusal

    def abandon(self) -> None:
        self._held, self.load = [], 0
        with suppress(OSError):
            if self.is_torn:
                self._opened().abandon()
            if self.writer and self._options.preallocate and not self._is_device:
                release_reserved(self._opened().descriptor)
        self.close()

    @property
    def is_torn(self) -> bool:
        return bool(self.writer and self.writer.is_torn)

    @property
    def is_open(self) -> bool:
        return self._is_open and not self._is_device

    def close(self) -> None:
        """Close the file until it is next needed. NFS and sshfs may report an error only now."""
        if self.writer and self.is_open:
            self._is_open = False
            with suppress(OSError):
                self._restore_mode(self.writer.descriptor)
            with self._noting_errors():
                os.close(self.writer.descriptor)

    def _set_attributes(self, descriptor: int) -> OSError | None:
        """Set a file's attributes. A device keeps its own, which say who may use it."""
        if self._is_device:
            return None
        due = self._wanted.attributes(self.change.entry, self.change.old_mode)
        if due.time is None:
            with suppress(OSError):  # the file counts as written, even if nothing differed
                os.utime(descriptor)
        self._restore_mode(descriptor)
        if not self._disk.root.fake_super:
            due = lacking(os.fstat(descriptor), due)
        return self._disk.ready(descriptor, due)

    def _opened(self) -> DeviceOverwriter:
        if self._old and not self._is_begun:
            if not self._is_device:
                self._check(self._disk.walker.status(self._disk.root, self.change.location.path))
            self._guard.before_overwriting(self.change)
            if self._is_device:
                self._leave_note(self._old)
        self._is_begun = True
        if self._is_open and self.writer:
            return self.writer
        options, is_new = self._options, not (self._old or self.writer)
        descriptor = self._create() if is_new else self._open()
        try:
            status = os.fstat(descriptor)
            if self._old and not (S_ISREG(status.st_mode) and os.path.samestat(status, self._old)):
                raise OSError(errno.EAGAIN, "It was replaced during the run")
            if not lock_temp(descriptor):
                raise OSError(errno.EBUSY, "Another run or program has locked it")
            if options.preallocate and self._size and not (options.sparse or self.writer):
                preallocate(descriptor, self._size)
        except OSError as error:
            if is_new and error.errno != errno.EBUSY:  # unmarked, it would pass for a newer file
                with suppress(OSError):
                    self._disk.remove(self.change.location)
            os.close(descriptor)
            raise
        if not self.writer:
            self.writer = FileOverwriter(
                descriptor,
                self._size,
                status.st_size,
                sparse=options.sparse,
                durable=options.fsync,
                before_tearing=lambda: self._leave_note(status),
            )
        self.writer.descriptor, self._old, self._is_open = descriptor, status, True
        if is_new and isinstance(self.writer, FileOverwriter):
            self.writer.tear()
        return self.writer

    def _leave_note(self, status: os.stat_result | None, source_time: int | None = None) -> None:
        if self._options.minds_unfinished_files:
            with suppress(OSError):  # if the folder takes no new file, the mark must do
                write_note(self._disk, self.change.location, status, source_time)

    def _check(self, now: os.stat_result) -> None:
        if self._old and self._relies_on_old and stamp_of(now) != stamp_of(self._old):
            raise OSError(errno.EAGAIN, "It changed during the run")

    def _create(self) -> int:
        self._leave_note(None)
        mode = self._wanted.creation_mode(self.change.entry, 0)
        descriptor = self._disk.create_file(self.change.location, mode)
        if (group := self._wanted.early_group(self.change.entry)) >= 0:
            with suppress(OSError):  # `complete` tries again, and reports it
                os.chown(descriptor, -1, group)
        return descriptor

    def _open(self) -> int:
        """Open the file to write. A read-only file of our own is made writable meanwhile."""
        folder, name = self._disk.walker.locate(self._disk.root, self.change.location.path)
        try:
            return os.open(name, _OPEN, dir_fd=folder)
        except PermissionError:
            status = os.lstat(name, dir_fd=folder)
            if status.st_uid != os.geteuid() or status.st_mode & _OURS == _OURS:
                raise
        set_mode(folder, name, (mode := S_IMODE(status.st_mode)) | _OURS)
        try:
            descriptor = os.open(name, _OPEN, dir_fd=folder)
        except OSError:
            set_mode(folder, name, mode)
            raise
        self._mode_to_restore = mode
        return descriptor

    def _restore_mode(self, descriptor: int) -> None:
        mode, self._mode_to_restore = self._mode_to_restore, None
        if mode is not None:
            os.chmod(descriptor, mode)

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
