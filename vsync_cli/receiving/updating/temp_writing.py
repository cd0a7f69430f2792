"""Writes new contents into temporary files, and answers for those until they are placed.

When a run ends, each has been placed or removed, unless the run was interrupted under --partial.
Then the longest for each file stays, for the next run to work from.
"""

import os
from contextlib import suppress

from blake3 import blake3

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.errors import VsyncError
from vsync_cli.receiving.basis_surveys import Surveyed, hasher_for
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import State, Step
from vsync_cli.receiving.updating.leftover_temps import Leftovers
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.receiving.updating.temp_places import TempPlaces
from vsync_cli.tree.digests import DIGEST_SIZE, NO_DIGEST
from vsync_cli.tree.file_sequence import Files, read_data
from vsync_cli.tree.holes import data_size
from vsync_cli.tree.kernel_copy import BLOCK
from vsync_cli.tree.listing import Location
from vsync_cli.tree.run_locks import lock_temp
from vsync_cli.tree.temp_files import TempWriter

_WORTH_A_LOCK = 1 << 20  # a smaller temporary file is written in a moment


class TempFile:
    """It never raises. After an error it only hashes, so the files around it still verify."""

    def __init__(
        self, context: Context, step: Step, places: TempPlaces, basis: Surveyed | None = None
    ) -> None:
        self.error: OSError | None = None
        self.refusal: OSError | None = None  # of an attribute; the contents are none the worse
        self.location: Location | None = None
        self._context, self._step, self._basis = context, step, basis
        size, holes = context.listing.sizes[step.index], context.listing.holes.get(step.index, ())
        self._hasher = hasher_for(data_size(holes, size), basis)
        self._writer: TempWriter | None = None
        self._places = places
        self.is_adopted = False

    def open(self, leftover: Location | None) -> None:
        """With `leftover`, it writes over that one, and so needs no space for a second."""
        try:
            self._open(leftover)
        except OSError as error:
            self.abandon(error)

    def _open(self, leftover: Location | None) -> None:
        context, step, stale = self._context, self._step, 0
        if leftover:
            with suppress(OSError):
                self.location, descriptor, stale = context.changes.adopt_temp(
                    leftover, step.location
                )
                self.is_adopted = True
        if not self.is_adopted:
            mode = context.wanted.creation_mode(step.index, step.old_mode)
            self.location, descriptor = self._places.create(step.location, mode)
        self._begin_writing(descriptor, stale)

    def _begin_writing(self, descriptor: int, stale: int = 0) -> TempWriter:
        context, index, sparse = self._context, self._step.index, self._context.options.sparse
        size, holes = context.listing.sizes[index], context.listing.holes.get(index, ())
        self._writer = TempWriter(descriptor, size, holes, sparse=sparse, stale=stale)
        if size >= _WORTH_A_LOCK:
            lock_temp(descriptor)
        if (group := context.wanted.early_group(index)) >= 0:
            with suppress(OSError):  # `finish` will say so
                os.chown(descriptor, -1, group)
        if context.options.preallocate and size and not sparse:
            self._writer.preallocate()
        return self._writer

    def write(self, data: bytes | memoryview) -> None:
        self._hasher.update(data)
        try:
            if self._writer:
                self._writer.write(data)
        except OSError as error:
            self.abandon(error)

    def keep(self, old: Files, kept: Kept) -> None:
        """What the kernel copies is hashed afterwards, so a change meanwhile fails the digest."""
        start = kept.start
        for file, place, size in old.extents(kept.start, kept.stop):
            extent, lead, start = Kept(start, start + size), -place % BLOCK, start + size
            self._write_kept(old, extent[:lead])
            source = old.descriptor(file) if self._writer and size >= lead + BLOCK else None
            count = 0
            if self._writer and source is not None:
                count = self._writer.copy(source, place + lead, size - lead)
            self._hash_kept(old, extent[lead : lead + count])
            self._write_kept(old, extent[lead + count :])

    def _write_kept(self, old: Files, kept: Kept) -> None:
        for data in in_bytes([kept], old):
            self.write(data)

    def _hash_kept(self, old: Files, kept: Kept) -> None:
        if not isinstance(self._hasher, blake3) and self._hasher.has(kept):
            self._hasher.keep(kept, old.read)
            return
        for data in in_bytes([kept], old):
            self._hasher.update(data)

    def finish(self) -> bytes:
        """Gives the temporary file its attributes, and returns the digest of what was written."""
        context, step = self._context, self._step
        try:
            if writer := self._writer:
                writer.finish()
                if self.location and self._places.is_apart(self.location, step.location):
                    writer = self._copy_beside(self.location)
                if self.is_adopted:
                    context.renew(step, writer.descriptor, os.fstat(writer.descriptor))
                attributes = context.wanted.fresh_attributes(step.index, step.old_mode)
                self.refusal = context.changes.ready(writer.descriptor, attributes)
                self.close()
        except OSError as error:
            self.abandon(error)
        digest, basis, self._basis = self._hasher.digest(DIGEST_SIZE), self._basis, None
        if basis and not isinstance(self._hasher, blake3):
            self._hasher = blake3()  # so that the survey makes room for others
            return digest if context.surveys.holds(basis.file, basis.survey) else NO_DIGEST
        return digest

    def _copy_beside(self, temp: Location) -> TempWriter:
        """Goes on with a copy that a rename can put in place."""
        context, step, changes = self._context, self._step, self._context.changes
        size, holes = context.listing.sizes[step.index], context.listing.holes.get(step.index, ())
        self.close()
        reading, _ = context.walker.open_file(context.root, temp.path)
        try:
            mode = context.wanted.creation_mode(step.index, step.old_mode)
            self.location, descriptor = changes.create_temp(step.location, mode)
            writer = self._begin_writing(descriptor)
            for data in read_data(reading, size, holes):
                writer.write(data)
            writer.finish()
        finally:
            os.close(reading)
            changes.discard(temp)
        return writer

    def abandon(self, error: OSError) -> None:
        """Gives the space back for the files that follow, unless it holds an earlier run's work."""
        self.error = self.error or error
        if self.is_adopted and self.location:
            self._context.changes.temps.pop(self.location)
            self.location = None
        self.discard()

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if self.location:
            self._context.changes.discard(self.location)
            self.location = None

    def close(self) -> None:
        """A network file system may report only now that a write failed."""
        writer, self._writer = self._writer, None
        if writer:
            writer.close()


class TempFiles:
    def __init__(self, context: Context, leftovers: Leftovers, places: TempPlaces) -> None:
        self.leftovers, self._places = leftovers, places
        self.resumed: set[Step] = (
            set()
        )  # those that have no space for a temporary file beside their leftover
        self._context, self._changes = context, context.changes
        self._open: TempFile | None = None

    def __enter__(self) -> "TempFiles":
        return self

    def __exit__(self, *_: object) -> None:
        """Any temporary file that is left was cut short."""
        if self._open:
            with suppress(OSError):
                self._open.close()
        size = self.leftovers.size
        for temp, location in list(self._changes.temps.items()):
            is_adopted = temp in self.leftovers.of(location)
            others = [other for other in self.leftovers.of(location) if other != temp]
            is_longest = size(temp) > max(map(size, others), default=0)
            if is_longest and (is_adopted or self._context.options.partial):
                with suppress(VsyncError):
                    self.leftovers.clear(others)
                self._places.keep(temp, location)
            else:
                self._changes.discard(temp)

    def clear(self, steps: list[Step], outcomes: Outcomes) -> None:
        """Leftovers of files that failed stay. After a failure, so do those of unknown files."""
        leftovers, changes = self.leftovers, self._changes
        if outcomes.has_failed:
            done = (step for step in steps if step.state is State.DONE)
            leftovers.clear([temp for step in done for temp in leftovers.of(step.location)])
        else:
            leftovers.clear(leftovers.besides(step.location for step in outcomes.excused))
        self._places.tidy()
        for temp in list(changes.temps):
            try:
                changes.remove_temp(temp)
            except OSError as error:
                self._context.journal.failed(f"cannot remove {changes.root.show(temp.path)}", error)

    def begin(
        self, step: Step, basis: Surveyed | None = None, *, only_hashing: bool = False
    ) -> TempFile:
        leftover = self.leftovers.adoptable(step.location) if step in self.resumed else None
        self._open = TempFile(self._context, step, self._places, basis)
        if not only_hashing:
            self._open.open(leftover)
        if self._open.is_adopted and self._open.location:
            self.leftovers.add(self._open.location)
        return self._open
