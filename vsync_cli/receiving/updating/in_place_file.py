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
from typing import TYPE_CHECKING

from blake3 import blake3

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.receiving.basis_surveys import Surveyed, hasher_for
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.attributes import lacking, set_mode
from vsync_cli.tree.digests import DIGEST_SIZE, stamp_of
from vsync_cli.tree.file_sequence import Files
from vsync_cli.tree.holes import data_size, gaps
from vsync_cli.tree.overwriting import DeviceOverwriter, FileOverwriter, is_blank, is_unfinished
from vsync_cli.tree.run_locks import lock_temp

if TYPE_CHECKING:
    from vsync_cli.tree.mended_digest import MendedDigest

_OPEN = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_OURS = S_IRUSR | S_IWUSR


class InPlaceFile:
    """It never raises. After an error it only hashes, so the files around it still verify."""

    def __init__(
        self, context: Context, step: Step, device: DeviceOverwriter | None, *, is_new: bool
    ) -> None:
        """It `is_new` if nothing had its name when the run began, and the run has not made it."""
        self.step, self.writer = step, device
        self.error: OSError | None = None
        self.load = 0  # bytes that are held
        self.at = 0  # all before this place has been taken
        self._hasher: blake3 | MendedDigest  # only while it takes data, as many files may wait
        self._context, self._is_device = context, bool(device)
        self._size = context.listing.sizes[step.index]
        self._ranges = gaps(context.listing.holes.get(step.index, ()), self._size)
        self._stop = 0  # of the range of data that `at` is in
        self._held: list[tuple[int, int, bytes | None]] = []  # None for zeros
        self._is_open = self._is_device
        self._relies_on_old = False
        self._mode_to_restore: int | None = None
        self._old: os.stat_result | None = None
        with self._noting_errors():
            self._old = None if device or is_new else context.walker.find(context.root, step.path)

    @property
    def device(self) -> int | None:
        """Its descriptor, if it is one."""
        return self.writer.descriptor if self.writer and self._is_device else None

    def begin(self, basis: Surveyed | None) -> None:
        """A survey serves only if it is of this very file, as it now is."""
        if basis and not (
            self._is_device or (self._old and stamp_of(self._old) == basis.survey.stamp)
        ):
            basis = None
        holes = self._context.listing.holes.get(self.step.index, ())
        self._hasher = hasher_for(data_size(holes, self._size), basis)

    def hold(self, data: bytes | memoryview) -> None:
        """Takes the next of its data."""
        self._hasher.update(data)
        for start, stop in self._advance(len(data)):
            piece, data = data[: stop - start], data[stop - start :]
            if is_blank(piece):
                self._hold_zeros(start, stop)
            elif not self.error:
                self._held.append((start, stop, bytes(piece)))
                self.load += stop - start

    def keep(self, old: Files, kept: Kept) -> None:
        """The next of its data is where it always was."""
        if not isinstance(self._hasher, blake3) and self._hasher.has(kept):
            self._hasher.keep(kept, old.read)
        else:
            for data in in_bytes([kept], old):
                self._hasher.update(data)
        self._relies_on_old = True
        self._pass_over(len(kept))

    def confirm(self, data: bytes) -> None:
        """The next of its data has been moved to its place, and was read back as this."""
        self._hasher.update(data)
        self._pass_over(len(data))

    def _pass_over(self, size: int) -> None:
        for _ in self._advance(size):
            pass

    def digest(self) -> bytes:
        self._hold_zeros(self.at, self._size)
        digest, self.at = self._hasher.digest(DIGEST_SIZE), self._size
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
        """From the disk, whatever is held."""
        with self._noting_errors():
            if not self.error:
                return self._opened().read(at, size)
        return bytes(size)

    def write(self, at: int, data: bytes) -> None:
        with self._noting_errors():
            if not self.error:
                self._opened().write(at, data)

    def complete(self) -> OSError | None:
        """For contents that are right and written. Returns why an attribute could not be set."""
        refusal = None
        with self._noting_errors():
            if not self.error:
                (writer := self._opened()).finish()
                refusal = self._set_attributes(writer.descriptor)
                self.close()
        return refusal

    def abandon(self) -> None:
        self._held, self.load = [], 0
        if self.is_torn:
            with suppress(OSError):
                self._opened().abandon()
        self.close()

    @property
    def is_torn(self) -> bool:
        return bool(self.writer and self.writer.is_torn)

    @property
    def is_open(self) -> bool:
        return self._is_open and not self._is_device

    def close(self) -> None:
        """It is opened again when need be. A network file system may report an error only now."""
        if self.writer and self.is_open:
            self._is_open = False
            with suppress(OSError):
                self._restore_mode(self.writer.descriptor)
            with self._noting_errors():
                os.close(self.writer.descriptor)

    def _set_attributes(self, descriptor: int) -> OSError | None:
        """A device's own are left alone: they say who may use it, and not what it holds."""
        context, step = self._context, self.step
        if self._is_device:
            return None
        due = context.wanted.attributes(step.index, step.old_mode)
        if due.time is None:
            with suppress(OSError):  # even if nothing differed, it counts as written
                os.utime(descriptor)
        self._restore_mode(descriptor)
        if not context.root.fake_super:
            due = lacking(os.fstat(descriptor), due)
        return context.changes.ready(descriptor, due)

    def _opened(self) -> DeviceOverwriter:
        if self._is_open and self.writer:
            return self.writer
        context, is_new = self._context, not (self._old or self.writer)
        if self._old and not self.writer:
            self._check(context.walker.status(context.root, self.step.path))
            is_backed_up = context.disposal.wants_old_files
            if is_backed_up and not is_unfinished(context.walker, context.root, self.step.path):
                context.disposal.copy_before_overwriting(self.step)
        descriptor = self._create() if is_new else self._open()
        try:
            status = os.fstat(descriptor)
            if self._old and not (S_ISREG(status.st_mode) and os.path.samestat(status, self._old)):
                raise OSError(errno.EAGAIN, "It was replaced during the run")
            if not lock_temp(descriptor):
                raise OSError(errno.EBUSY, "Another run or program has locked it")
            if context.options.preallocate and self._size and not context.options.sparse:
                from vsync_cli.tree.preallocation import preallocate

                preallocate(descriptor, self._size)
        except OSError:
            os.close(descriptor)
            raise
        if not self.writer:
            sparse, durable = context.options.sparse, context.options.fsync
            self.writer = FileOverwriter(
                descriptor, self._size, status.st_size, sparse=sparse, durable=durable
            )
        self.writer.descriptor, self._old, self._is_open = descriptor, status, True
        if is_new and isinstance(self.writer, FileOverwriter):
            self.writer.tear()
        return self.writer

    def _check(self, now: os.stat_result) -> None:
        if self._old and self._relies_on_old and stamp_of(now) != stamp_of(self._old):
            raise OSError(errno.EAGAIN, "It changed during the run")

    def _create(self) -> int:
        context, step = self._context, self.step
        context.collisions.permit_new(step.location)
        mode = context.wanted.creation_mode(step.index, None)
        descriptor = context.changes.create_file(step.location, mode)
        if (group := context.wanted.early_group(step.index)) >= 0:
            with suppress(OSError):  # `complete` will say so
                os.chown(descriptor, -1, group)
        return descriptor

    def _open(self) -> int:
        """A file of our own that is read-only is opened to us meanwhile."""
        folder, name = self._context.walker.locate(self._context.root, self.step.path)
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
