"""--inplace: writes the files of a conversation over the old ones that they are made from.

Before the first write to a file, all that is yet to be copied out of it is put where it belongs, be
that in the same file or another. The file is then *arranged*, and what the engine takes from the
old sequence for it is read from its new place. The digest thus covers what is really on the disk.
"""

import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Self

from vsync_cli.engine.interface import CHUNK, Kept, Stretch
from vsync_cli.limits import descriptor_share
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Change, Incoming, NameCollision
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.in_place_file import InPlaceFile
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.hashing import SummarizedBasis
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.read.devices import is_device, open_to_write
from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.read.file_sequence import File, Files, as_it_is
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.overwriting import DeviceOverwriter
from vsync_cli.tree.write.rearranging import Copy, rearrange

_HELD_FOR_A_FILE, _HELD_IN_ALL = 1 << 20, 32 << 20
_KEPT_OPEN = 16
_SPACE = 1 << 64  # for `rearrange`, file n has the places from n * _SPACE on


class InPlace:
    """The state of --inplace that lasts from one conversation to the next."""

    def __init__(
        self, wanted: Wanted, disk: Disk, guard: Guard, placer: Placer, outcomes: Outcomes
    ) -> None:
        self.wanted, self.root = wanted, disk.root
        self._disk, self._guard, self._placer, self._outcomes = disk, guard, placer, outcomes
        self._devices: dict[int, tuple[int, int]] = {}  # a descriptor, and the size to read back
        self._torn: dict[int, Change] = {}
        self._opened: set[int] = set()  # entries that this run has opened, and that therefore exist
        self._rewritten: set[int] = set()
        self._digests: dict[int, bytes] = {}
        self._batch: Overwriting | None = None

    def close(self, *, is_stopped: bool) -> None:
        for descriptor, _ in self._devices.values():
            with suppress(OSError):
                os.close(descriptor)
        for change in () if is_stopped else sorted(self._torn.values()):
            name = self.root.show(change.location.path)
            self._outcomes.notes.warn(f"{name} is partly written. Run again to finish it.")

    def claim(self, changes: Iterable[Change]) -> list[Change]:
        """Return the changes that are in place. Open each device, and fail those that will not."""
        return [change for change in changes if change.is_in_place and self._can_write(change)]

    def make_empty(self, changes: list[Change]) -> None:
        for change in changes:
            self.conclude(self._file(change), is_right=True)

    def file_as_it_is(self, change: Change) -> File | None:
        if change.entry in self._devices:
            descriptor, size = self._devices[change.entry]
            return File(self.root, change.location, size, (), descriptor) if size else None
        file = as_it_is(self._disk.walker, self.root, change.location)
        return file if file and file.size else None

    def begin(self, files: Sequence[Incoming], old: Files) -> "Overwriting":
        self._batch = Overwriting(self, [(self._file(each.change), each) for each in files], old)
        return self._batch

    def accept(self, change: Change, digest: bytes) -> None:
        assert self._batch
        self._digests[change.entry] = digest
        self._batch.accept(change)

    def conclude(self, file: InPlaceFile, *, is_right: bool) -> None:
        """Close a file for this conversation. If it `is_right`, its change is done too."""
        change, outcomes = file.change, self._outcomes
        refusal = file.complete() if is_right else None
        if file.writer:
            self._opened.add(change.entry)
        if file.writer and file.writer.has_changed_old_data:
            self._rewritten.add(change.entry)
        if file.error or not is_right:
            file.abandon()
            if file.is_torn:
                self._torn[change.entry] = change
            if isinstance(file.error, FileExistsError) and change.location in self._placer.rivals:
                file.error = NameCollision()
            if is_right and file.error:
                outcomes.fail_or_wait(change, file.error)
            return
        if refusal:
            outcomes.lack_attributes(change, refusal)
        if self.wanted.options.append and change.entry in self._rewritten and change.old_size:
            name = self.root.show(change.location.path)
            outcomes.notes.warn(
                f"{name} was not the beginning of its source, and was corrected.", 0
            )
        self._torn.pop(change.entry, None)
        self._guard.learn(change.entry, digest := self._digests.pop(change.entry, digest_of(b"")))
        if file.is_durable:
            outcomes.written[change.entry] = digest
        self._placer.note_placed(change)

    def _can_write(self, change: Change) -> bool:
        try:
            if is_device(change.old_mode) and change.entry not in self._devices:
                folder, name = self._disk.walker.locate(self.root, change.location.path)
                size = self.wanted.listing.sizes[change.entry]
                self._devices[change.entry] = open_to_write(folder, name, size)
        except OSError as error:
            self._outcomes.fail(change, error)
            return False
        return True

    def _file(self, change: Change) -> InPlaceFile:
        device = None
        if change.entry in self._devices:
            descriptor, readable = self._devices[change.entry]
            device = DeviceOverwriter(descriptor, self.wanted.listing.sizes[change.entry], readable)
        exists = bool(change.old_mode) or change.entry in self._opened
        return InPlaceFile(change, self.wanted, self._disk, self._guard, device, exists=exists)


class InPlaceWriter:
    """The `Writer` of one file, and what it shares with the other files of its conversation."""

    def __init__(self, owner: "Overwriting", number: int, file: InPlaceFile, start: int) -> None:
        self.number, self.file, self.start = number, file, start
        self.location = file.change.location
        self.copies: list[Copy] = []  # into this file, from files that are overwritten
        self.readers: set[InPlaceWriter] = set()  # files that take from this one's old data
        self.is_arranged = self.is_taken = self.is_concluded = False
        self._owner = owner

    @property
    def error(self) -> OSError | None:
        return self.file.error

    def write(self, data: bytes | memoryview) -> None:
        self._owner.write(self, data)

    def keep(self, old: Files, kept: Kept) -> None:
        self._owner.keep(self, kept)

    def finish(self) -> bytes:
        self.is_taken = True
        return self.file.digest()

    def result(self) -> None:
        """Return nothing, for the file itself is the basis of the next attempt."""

    def discard(self) -> None:
        self._owner.conclude(self, is_right=False)


class _Piece(NamedTuple):
    """A part of a stretch that lies within one range of data of each file."""

    start: int  # in the new sequence
    target: InPlaceWriter
    at: int | None  # None if the target comes as a view
    source: InPlaceWriter | None  # None if the old file is not overwritten
    place: int
    old_start: int
    size: int


class Overwriting:
    """The `BatchWriter` of one conversation, and the `Overwriter` for its engine."""

    def __init__(self, run: InPlace, files: list[tuple[InPlaceFile, Incoming]], old: Files) -> None:
        self.overwriter = self
        self._run, self._root, self._old = run, run.root, old
        self._starts = [0, *accumulate(incoming.size for _, incoming in files)]
        self._writers = [
            InPlaceWriter(self, n, file, self._starts[n]) for n, (file, _) in enumerate(files)
        ]
        self._by_location = {writer.location: writer for writer in self._writers}
        self._views = {writer for writer in self._writers if files[writer.number][1].is_view}
        self._new = Files()
        for file, (change, view_size, is_view) in files:
            holes = () if is_view else run.wanted.holes(change.entry)
            size = view_size if is_view else run.wanted.listing.sizes[change.entry]
            self._new.append(File(run.root, change.location, size, holes, file.device))
        self._load = self._done = 0  # bytes held in all; bytes taken of the current file
        self._postponed: list[InPlaceWriter] = []
        self._open: dict[InPlaceWriter, None] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        """Finish or abandon this batch's files. One that has no seal by now never will."""
        with self._new:
            for writer in () if failure else self._postponed:
                self._complete(writer)
            for writer in self._writers:
                writer.discard()

    def begin(self, change: Change, basis: SummarizedBasis | None) -> InPlaceWriter:
        self._done, writer = 0, self._by_location[change.location]
        writer.file.begin(basis)
        return writer

    def expect(self, stretches: Iterable[Stretch]) -> None:
        for stretch in stretches:
            for _, target, at, source, place, _, size in self._pieces(*stretch):
                if source and source is not target:
                    source.readers.add(target)
                if source and at is not None and (source, place) != (target, at):
                    places = source.number * _SPACE + place, target.number * _SPACE + at
                    target.copies.append(Copy(*places, size))

    def read(self, start: int, stop: int, offset: int) -> bytes:
        return b"".join(map(self._read, self._pieces(start, stop, offset)))

    def write(self, writer: InPlaceWriter, data: bytes | memoryview) -> None:
        file, before = writer.file, writer.file.load
        file.hold(data)
        self._done += len(data)
        self._load += file.load - before
        is_full = file.load > _HELD_FOR_A_FILE or self._load > _HELD_IN_ALL
        if file.load and (writer.is_arranged or is_full or not file.change.old_mode):
            self._write_held(writer)

    def keep(self, writer: InPlaceWriter, kept: Kept) -> None:
        start = writer.start + self._done
        for piece in self._pieces(start, start + len(kept), kept.start - start):
            if (piece.source, piece.place) == (writer, piece.at):
                writer.file.keep(self._old, Kept(piece.old_start, piece.old_start + piece.size))
                self._done += piece.size
                continue
            for done in range(0, piece.size, CHUNK):
                data = self._read(_within(piece, done, CHUNK))
                if piece.source and writer.is_arranged:
                    writer.file.confirm(data)
                    self._done += len(data)
                else:
                    self.write(writer, data)

    def accept(self, change: Change) -> None:
        """Finish a verified file, unless another has yet to take some of its old data."""
        writer = self._by_location[change.location]
        if all(reader.is_taken for reader in writer.readers):
            self._complete(writer)
        else:
            self._postponed.append(writer)

    def conclude(self, writer: InPlaceWriter, *, is_right: bool) -> None:
        if not writer.is_concluded:
            writer.is_concluded, self._load = True, self._load - writer.file.load
            self._open.pop(writer, None)
            self._run.conclude(writer.file, is_right=is_right)

    def _complete(self, writer: InPlaceWriter) -> None:
        self._write_held(writer)
        self.conclude(writer, is_right=True)

    def _pieces(self, start: int, stop: int, offset: int) -> Iterator[_Piece]:
        for _, at, length in self._new.extents(start, stop):
            target = self._writers[bisect_right(self._starts, start) - 1]
            is_view = target in self._views
            for file, place, size in self._old.extents(start + offset, start + offset + length):
                source = self._source(file)
                where = None if is_view else at
                yield _Piece(start, target, where, source, place, start + offset, size)
                at, start = at + size, start + size

    def _source(self, file: File) -> InPlaceWriter | None:
        """Return the writer that overwrites an old file. A view has none: it is kept elsewhere."""
        writer = self._by_location.get(file.location) if file.root is self._root else None
        is_elsewhere = writer and file.pinned is not None and file.pinned != writer.file.device
        return None if is_elsewhere else writer

    def _read(self, piece: _Piece) -> bytes:
        start, target, at, source, _, old_start, size = piece
        if not (source and target.is_arranged) or at is None:
            return self._old.read(old_start, old_start + size)
        if target.is_concluded:
            return self._new.read(start, start + size)
        return self._using(target).read(at, size)

    def _write_held(self, writer: InPlaceWriter) -> None:
        if not writer.is_arranged:
            self._arrange(writer)
        self._load -= writer.file.load
        self._using(writer).write_held()

    def _arrange(self, writer: InPlaceWriter) -> None:
        """Arrange a file, the files that are yet to take something from it, and so on."""
        writers = [writer]
        writer.is_arranged = True
        for each in writers:
            for reader in each.readers:
                if not (reader.is_arranged or reader.is_taken or reader in self._views):
                    reader.is_arranged = True
                    writers.append(reader)

        def read(place: int, size: int) -> bytes:
            return self._using(self._writers[place // _SPACE]).read(place % _SPACE, size)

        def write(place: int, data: bytes) -> None:
            self._using(self._writers[place // _SPACE]).write(place % _SPACE, data)

        rearrange([copy for each in writers for copy in _yet_to_make(each)], read, write)
        for each in writers[1:]:
            self._write_held(each)

    def _using(self, writer: InPlaceWriter) -> InPlaceFile:
        """Return a writer's file, and close the one unused for longest if too many are open."""
        self._open[writer] = self._open.pop(writer, None)
        if len(self._open) > descriptor_share(_KEPT_OPEN):
            oldest = next(iter(self._open))
            del self._open[oldest]
            oldest.file.close()
        return writer.file


def _within(piece: _Piece, start: int, size: int) -> _Piece:
    return piece._replace(
        start=piece.start + start,
        at=None if piece.at is None else piece.at + start,
        old_start=piece.old_start + start,
        size=min(size, piece.size - start),
    )


def _yet_to_make(writer: InPlaceWriter) -> Iterator[Copy]:
    """Yield the copies into a file that lie beyond the data that it has taken so far."""
    reached = writer.number * _SPACE + writer.file.at
    copies, writer.copies = writer.copies, []
    for source, target, size in copies:
        if (taken := max(reached - target, 0)) < size:
            yield Copy(source + taken, target + taken, size - taken)
