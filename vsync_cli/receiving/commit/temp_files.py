"""Writes new contents into temporary files, and keeps track of those until they are placed.

When a run ends, each has been placed or removed, unless the run was stopped and keeps its parts.
Then the longest for each file stays, for the next run to work from.

A small file is *held* in memory until its seal has fitted, and then written with many others.

Temporary files are made beside their files, unless --temp-dir names a folder. Where no rename leads
from there, each is copied beside its file once it is whole, so a file is wholly old or new on any
two disks.
"""

import errno
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from stat import S_IRWXU

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.errors import VsyncError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Change, Notes
from vsync_cli.receiving.commit.held_files import HeldFile, Load, Verified
from vsync_cli.receiving.commit.leftovers import Leftovers
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.hashing import Hasher, SummarizedBasis
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.fresh import Renewer
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.digests import NO_DIGEST, has_stamp
from vsync_cli.tree.read.file_sequence import File, Files, as_it_is, read_data
from vsync_cli.tree.temp_files import TempWriter, write_at
from vsync_cli.tree.unfinished import note_for
from vsync_cli.tree.write.batches import Batches, NewFile
from vsync_cli.tree.write.disk import try_to_make_durable
from vsync_cli.tree.write.kernel_copy import BLOCK
from vsync_cli.tree.write.run_locks import lock_temp
from vsync_cli.worker import Worker

_WORTH_A_LOCK = 1 << 20  # a smaller temporary file is written in a moment
_WORTH_A_THREAD, _MOST_UNHASHED = 1 << 22, 4  # a file's bytes, and the chunks that may wait
_LARGEST_HELD, _MOST_HELD = 1 << 18, 16 << 20
_LARGEST_HELD_PART = 1 << 15  # in a run that keeps its parts, since a stop loses what is held


class Finished(NamedTuple):
    """A temporary file that has its contents and attributes."""

    temp: Location
    refusal: OSError | None  # why an attribute is unset; the contents are fine
    is_durable: bool


class TempFiles:
    """The `BatchWriter` for files that are replaced."""

    overwriter = None

    def __init__(
        self, wanted: Wanted, destination: Destination, batches: Batches, leftovers: Leftovers
    ) -> None:
        disk = batches.disk
        self.wanted, self.disk, self._batches = wanted, disk, batches
        self.keeps_parts = wanted.options.partial or wanted.options.delay_updates
        self._destination, self._leftovers, self._renewer = destination, leftovers, Renewer(disk)
        self._open: TempFile | None = None
        self._can_rename, self._load = cache(disk.can_rename), Load()
        self._largest_held = _LARGEST_HELD_PART if self.keeps_parts else _LARGEST_HELD
        if wanted.options.sparse or destination.temp_dir is not None:
            self._largest_held = -1

    def begin(self, change: Change, basis: SummarizedBasis | None = None) -> "TempFile | HeldFile":
        listing, entry = self.wanted.listing, change.entry
        is_small = listing.sizes[entry] <= self._largest_held and self._load.size < _MOST_HELD
        if is_small and entry not in listing.holes and entry not in self._leftovers.to_write_over:
            return HeldFile(self._load, self.disk.root, change.location)
        return self.open(change, basis)

    def open(self, change: Change, basis: SummarizedBasis | None = None) -> "TempFile":
        leftovers, leftover = self._leftovers, None
        if change.entry in leftovers.to_write_over:
            leftover = leftovers.adoptable(change.location)
        self._open = temp_file = TempFile(self, change, basis)
        temp_file.open(leftover)
        if temp_file.is_adopted and temp_file.location:
            leftovers.add(temp_file.location, None)
        return temp_file

    def create(self, change: Change, *, beside: bool = False) -> tuple[Location, int]:
        """Make a temporary file for a change. Return its location and a descriptor."""
        folder, location = self._destination.temp_dir, change.location
        mode = self.wanted.creation_mode(change.entry, change.old_mode)
        if folder is None or beside:
            return self.disk.create_temp(location, mode)
        if not self._can_rename(folder, location.folder):
            mode = 0o600  # private and readable, as it will be copied
        key = self._destination.temp_dir_key(location)
        temp, descriptor = self.disk.create_temp(Location(folder, key), mode)
        self.disk.temps[temp] = location
        return temp, descriptor

    def write_all(
        self,
        files: Sequence[Verified],
        may_take_name: Callable[[Change], bool],
        on_done: Callable[[Verified, Location | None], None],
    ) -> Callable[[], list[Verified]]:
        """Write held contents together, as `Batches.write_files` does. `write` must do the rest."""
        wanted = self.wanted

        def describe(file: Verified) -> NewFile:
            change, data, _ = file
            entry, old_mode = change.entry, change.old_mode
            mode = wanted.creation_mode(entry, old_mode)
            attributes = wanted.fresh_attributes(entry, old_mode)
            return change.location, mode, data, attributes, may_take_name(change)

        if wanted.options.removes_sources:  # each is flushed
            return partial(list, files)
        return self._batches.write_files(files, describe, on_done)

    def write(self, change: Change, data: bytes) -> Finished:
        """Make and finish the temporary file of held contents."""
        disk, (temp, descriptor) = self.disk, self.create(change, beside=True)
        try:
            try:
                self.set_early_group(change, descriptor)
                write_at(descriptor, data, 0)
                return self.complete(change, temp, descriptor)
            finally:
                os.close(descriptor)
        except OSError:
            disk.discard(temp)
            raise

    def set_early_group(self, change: Change, descriptor: int) -> None:
        if (group := self.wanted.early_group(change.entry)) >= 0:
            with suppress(OSError):  # `complete` tries again, and reports it
                os.chown(descriptor, -1, group)

    def complete(self, change: Change, temp: Location, descriptor: int) -> Finished:
        """Give a written file its attributes, and flush it if its source is to be removed."""
        attributes = self.wanted.fresh_attributes(change.entry, change.old_mode)
        refusal, options = self.disk.ready(descriptor, attributes), self.wanted.options
        is_durable = options.removes_sources and (options.fsync or try_to_make_durable(descriptor))
        return Finished(temp, refusal, is_durable)

    def is_within_reach(self, temp: Location, location: Location) -> bool:
        return temp.folder == location.folder or self._can_rename(temp.folder, location.folder)

    def renew(self, change: Change, descriptor: int, status: os.stat_result) -> None:
        """Give an old file all that a fresh write of this change would have, or raise."""
        mode = self.wanted.creation_mode(change.entry, change.old_mode)
        attributes = self.wanted.fresh_attributes(change.entry, change.old_mode)
        self._renewer.renew(descriptor, status, change.location, mode, attributes)

    def clear_away(self, outcomes: Outcomes, notes: Notes) -> None:
        """Remove the leftovers that are of no more use. After a failure, keep the unknown ones."""
        leftovers, disk, partial_dir = self._leftovers, self.disk, self.wanted.options.partial_dir
        if outcomes.has_failed:
            stale = [temp for change in outcomes.done for temp in leftovers.of(change.location)]
        else:
            stale = leftovers.besides(change.location for change in outcomes.excused)
        unadjusted = (each for each in outcomes.done if each.entry in outcomes.unadjusted)
        leftovers.clear(set(stale) - {note_for(change.location) for change in unadjusted})
        if partial_dir and self._destination.partial_dir is None:
            suffix = b"/" + os.path.normpath(partial_dir)
            for folder in {temp.folder for temp in stale if (b"/" + temp.folder).endswith(suffix)}:
                with suppress(OSError):  # the folder may still hold something
                    disk.remove(Location.of(folder), is_folder=True)
        for temp in list(disk.temps):
            try:
                disk.remove_temp(temp)
            except OSError as error:
                notes.failed(f"cannot remove {disk.root.show(temp.path)}", error)

    def put_away(self) -> None:
        """Keep or remove the temporary files that a stopped run still has."""
        if self._open:
            with suppress(OSError):
                self._open.close()
        leftovers, outdone, kept = self._leftovers, list[Location](), {}
        for temp, location in list(self.disk.temps.items()):
            parts = leftovers.parts(location)
            others = [part for part in parts if part != temp]
            is_longest = leftovers.size(temp) > max(map(leftovers.size, others), default=0)
            if is_longest and (temp in parts or self.keeps_parts):
                outdone += others
                kept[temp] = location
            else:
                self.disk.discard(temp)
        with suppress(VsyncError):  # the link that would carry a warning may be gone
            leftovers.clear(outdone)
        for temp, location in kept.items() if self.wanted.options.partial_dir else ():
            with suppress(OSError):  # the next run finds it where it is, too
                self._move_to_partial_dir(temp, location)

    def _move_to_partial_dir(self, temp: Location, location: Location) -> None:
        from vsync_cli.tree.write.entry_copy import copy_entry

        disk = self.disk
        part = self._destination.partial_place(location, self.wanted.options.partial_dir or b"")
        if part.folder in self.wanted.listing.folders:  # a listed folder holds real files
            return
        if not disk.walker.find(disk.root, part.folder):
            disk.make_folder(Location.of(part.folder), S_IRWXU)
        try:
            disk.rename(temp, part)
        except OSError as error:
            if error.errno == errno.EXDEV:
                copy_entry(disk, temp, part)
                disk.discard(temp)


class TempFile:
    """A `Writer` into a temporary file.

    After an error it only hashes, so that the files sealed with it still verify.
    """

    def __init__(self, temps: TempFiles, change: Change, basis: SummarizedBasis | None) -> None:
        self.error: OSError | None = None
        self.finished: Finished | None = None
        self.location: Location | None = None
        self.is_adopted = False
        self._temps, self._change = temps, change
        self._wanted, self._disk = temps.wanted, temps.disk
        size = temps.wanted.data_size(change.entry)
        self._worker = Worker("hashing", _MOST_UNHASHED) if size >= _WORTH_A_THREAD else None
        self._hasher = Hasher(size, basis, self._worker)
        self._writer: TempWriter | None = None

    def open(self, leftover: Location | None) -> None:
        """Make the temporary file. With `leftover`, write over that instead, to save space."""
        stale = 0
        if leftover:
            with suppress(OSError):
                self.location, descriptor, stale = self._disk.adopt_temp(
                    leftover, self._change.location
                )
                self.is_adopted = True
        try:
            if not self.is_adopted:
                self.location, descriptor = self._temps.create(self._change)
            self._begin_writing(descriptor, stale)
        except OSError as error:
            self.abandon(error)

    def write(self, data: bytes | memoryview) -> None:
        self._hasher.update(data)
        try:
            if self._writer:
                self._writer.write(data)
        except OSError as error:
            self.abandon(error)

    def keep(self, old: Files, kept: Kept) -> None:
        """Copy a range of the old sequence, in the kernel where it can.

        What the kernel copies is hashed afterwards, so a change meanwhile fails the digest.
        """
        start = kept.start
        for file, place, size in old.extents(kept.start, kept.stop):
            extent, lead, start = Kept(start, start + size), -place % BLOCK, start + size
            self._write_kept(old, extent[:lead])
            source = old.descriptor(file) if self._writer and size >= lead + BLOCK else None
            count = 0
            if self._writer and source is not None:
                count = self._writer.copy(source, place + lead, size - lead)
            self._hasher.keep(old, extent[lead : lead + count])
            self._write_kept(old, extent[lead + count :])

    def finish(self) -> bytes:
        """Give the temporary file its attributes, and return the digest of what was written."""
        try:
            if self._writer and self.location:
                self._complete(self._writer, self.location)
        except OSError as error:
            self.abandon(error)
        digest, basis = self._hasher.digest(), self._hasher.trusted_basis
        del self._hasher  # many finished files may wait, and a summary is large
        is_stale = basis and not has_stamp(self._disk.walker, basis.file, basis.summary.stamp)
        return NO_DIGEST if is_stale else digest

    def result(self) -> File | None:
        return self.location and as_it_is(self._disk.walker, self._disk.root, self.location)

    def abandon(self, error: OSError) -> None:
        """Stop writing and remove the file to free its space, unless an earlier run began it."""
        self.error = self.error or error
        if self.is_adopted and self.location:
            self._disk.temps.pop(self.location)
            self.location = None
        self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if self.location:
            self._disk.discard(self.location)
            self.location = None

    def close(self) -> None:
        """Close the file. A network file system may report only now that a write failed."""
        writer, self._writer = self._writer, None
        try:
            if writer:
                writer.close()
        finally:
            if self._worker:
                self._worker.finish()

    def _begin_writing(self, descriptor: int, stale: int = 0) -> TempWriter:
        wanted, entry, sparse = self._wanted, self._change.entry, self._wanted.options.sparse
        size = wanted.listing.sizes[entry]
        self._writer = TempWriter(descriptor, size, wanted.holes(entry), sparse=sparse, stale=stale)
        if size >= _WORTH_A_LOCK:
            lock_temp(descriptor)
        self._temps.set_early_group(self._change, descriptor)
        if self._change.old_size or wanted.options.fsync:
            self._writer.flush_early()
        if wanted.options.preallocate and size and not sparse:
            self._writer.preallocate()
        return self._writer

    def _write_kept(self, old: Files, kept: Kept) -> None:
        for data in in_bytes([kept], old):
            self.write(data)

    def _complete(self, writer: TempWriter, temp: Location) -> None:
        change = self._change
        writer.finish()
        if not self._temps.is_within_reach(temp, change.location):
            writer = self._copy_beside(temp)
        if self.is_adopted:
            self._temps.renew(change, writer.descriptor, os.fstat(writer.descriptor))
        assert self.location
        self.finished = self._temps.complete(change, self.location, writer.descriptor)
        self.close()

    def _copy_beside(self, temp: Location) -> TempWriter:
        """Copy the temporary file to beside its target, and return the writer of that copy."""
        disk, wanted, entry = self._disk, self._wanted, self._change.entry
        self.close()
        reading, _ = disk.walker.open_file(disk.root, temp.path)
        try:
            self.location, descriptor = self._temps.create(self._change, beside=True)
            writer = self._begin_writing(descriptor)
            for data in read_data(reading, wanted.listing.sizes[entry], wanted.holes(entry)):
                writer.write(data)
            writer.finish()
        finally:
            os.close(reading)
            disk.discard(temp)
        return writer
