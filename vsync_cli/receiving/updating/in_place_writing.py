"""--inplace: writes the files of a conversation over the old ones that they are made from.

Before the first write to a file, all that is yet to be copied out of it is put where it belongs, be
that in the same file or another. The file is then *arranged*, and what the engine takes from the
old sequence for it is read from its new place. So that is what the digest is taken of.
"""

import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from vsync_cli.engine.interface import CHUNK, Kept, Stretch
from vsync_cli.limits import descriptor_share
from vsync_cli.receiving.basis_surveys import Surveyed
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import State, Step
from vsync_cli.receiving.updating.in_place_file import InPlaceFile
from vsync_cli.receiving.updating.lineup import Wanted
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.outcomes import Outcomes
from vsync_cli.tree.devices import is_device, open_to_write
from vsync_cli.tree.file_sequence import File, Files, as_it_is
from vsync_cli.tree.overwriting import DeviceOverwriter
from vsync_cli.tree.rearranging import Copy, rearrange

_HELD_FOR_A_FILE, _HELD_IN_ALL = 1 << 20, 32 << 20
_KEPT_OPEN = 16
_SPACE = 1 << 64  # each file's own, among the places that are rearranged


class InPlace:
    """What lasts from one conversation to the next."""

    def __init__(
        self, context: Context, outcomes: Outcomes, missing: MissingFiles, twins: dict[Step, Step]
    ) -> None:
        """`twins` are further names of the files that other steps update."""
        self._context, self._outcomes, self._missing = context, outcomes, missing
        self._devices: dict[Step, tuple[int, int]] = {}  # a descriptor, and the size to read back
        self._torn: set[Step] = set()
        self._rewritten: set[Step] = set()
        self._twins = twins
        for twin in twins:
            outcomes.hold(twin, in_doubt=True)

    def __enter__(self) -> "InPlace":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        for descriptor, _size in self._devices.values():
            with suppress(OSError):
                os.close(descriptor)
        for step in () if failure else sorted(self._torn, key=lambda step: step.index):
            name = self._context.root.show(step.path)
            self._context.journal.warn(f"{name} is partly written. Run again to finish it.")

    def settle_twins(self) -> None:
        for twin, step in self._twins.items():
            (self._outcomes.succeed if step.state is State.DONE else self._outcomes.excuse)(twin)

    def claim(self, steps: Iterable[Step]) -> list[Step]:
        """Those that are in place. A device is opened, and fails here if it cannot be written."""
        return [step for step in steps if step.is_in_place and self._can_write(step)]

    def make_empty(self, steps: list[Step]) -> None:
        """For those that have nothing to fetch. Until now, others could be made from their data."""
        for step in steps:
            if step.state is State.PENDING and not self._context.listing.sizes[step.index]:
                self.conclude(self._file(step), is_right=True)

    def _can_write(self, step: Step) -> bool:
        context = self._context
        if step.old_mode and is_device(step.old_mode) and step not in self._devices:
            try:
                folder, name = context.walker.locate(context.root, step.path)
                size = context.listing.sizes[step.index]
                self._devices[step] = open_to_write(folder, name, size)
            except OSError as error:
                self._outcomes.fail(step, error)
        return step.state is State.PENDING

    def basis(self, step: Step, is_first_attempt: bool) -> File | None:
        """The file as it now is, unless it is empty or another has just what it is to have."""
        root = self._context.root
        if is_first_attempt and step.basis and step.basis.location != step.location:
            return None
        if step in self._devices:
            descriptor, size = self._devices[step]
            return File(root, step.location, size, (), descriptor) if size else None
        file = as_it_is(self._context.walker, root, step.location)
        return file if file and file.size else None

    def begin(self, files: Sequence[Wanted], old: Files) -> "Overwriting":
        return Overwriting(self, self._context, [(self._file(w.step), w) for w in files], old)

    def _file(self, step: Step) -> InPlaceFile:
        if step not in self._devices:
            is_new = step.old_mode is None and step not in self._torn
            return InPlaceFile(self._context, step, None, is_new=is_new)
        descriptor, readable = self._devices[step]
        size = self._context.listing.sizes[step.index]
        device = DeviceOverwriter(descriptor, size, readable)
        return InPlaceFile(self._context, step, device, is_new=False)

    def conclude(self, file: InPlaceFile, *, is_right: bool) -> None:
        """The file is done with, in this conversation. If it `is_right`, so is its step."""
        step, journal = file.step, self._context.journal
        refusal = file.complete() if is_right else None
        if file.writer and file.writer.has_changed_old_data:
            self._rewritten.add(step)
        if file.error or not is_right:
            self._torn.update([step] * file.is_torn)
            file.abandon()
            if is_right and file.error:
                self._outcomes.stumble(step, file.error)
            return
        name = self._context.root.show(step.path)
        if refusal:
            self._outcomes.blemished.add(step)
            journal.failed(f"cannot set the attributes of {name}", refusal)
        if self._context.options.append and step in self._rewritten and step.old_size:
            journal.warn(f"{name} was not the beginning of its source, and was corrected.", 0)
        self._torn.discard(step)
        self._missing.remove(step)
        self._missing.note_arrival(step)
        self._outcomes.succeed(step)


class Slot:
    """A file's part in one conversation. It takes the contents, as a temporary file would."""

    def __init__(self, owner: "Overwriting", number: int, file: InPlaceFile, start: int) -> None:
        self.number, self.file, self.start = number, file, start
        self.location = file.step.location
        self.copies: list[Copy] = []  # into it, from files that are overwritten
        self.readers: set[Slot] = set()  # the other files that take something from its old self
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

    def accept(self) -> None:
        self._owner.accept(self)

    def discard(self) -> None:
        self._owner.conclude(self, is_right=False)


class _Piece(NamedTuple):
    """Of a stretch, within one range of data of each file."""

    start: int  # in the new sequence
    target: Slot
    at: int | None  # None if the target comes as a view
    source: Slot | None  # None if that file is not overwritten
    place: int
    old_start: int
    size: int


class Overwriting:
    """For one conversation, whose engine it serves as an `Overwriter`."""

    def __init__(
        self, run: InPlace, context: Context, files: list[tuple[InPlaceFile, Wanted]], old: Files
    ) -> None:
        self._run, self._root, self._old = run, context.root, old
        self._starts = [0, *accumulate(wanted.size for _, wanted in files)]
        self._slots = [Slot(self, n, file, self._starts[n]) for n, (file, _) in enumerate(files)]
        self._by_location = {slot.location: slot for slot in self._slots}
        self._views = {wanted.step for _, wanted in files if wanted.view}
        self._new = Files()
        for file, wanted in files:
            listing, index = context.listing, wanted.step.index
            holes = () if wanted.view else listing.holes.get(index, ())
            size = wanted.size if wanted.view else listing.sizes[index]
            self._new.append(File(context.root, wanted.step.location, size, holes, file.device))
        self._load = self._done = 0  # the bytes that are held, and those taken of the current file
        self._postponed: list[Slot] = []
        self._open: dict[Slot, None] = {}

    def end(self, *, has_failed: bool) -> None:
        """What has no seal by now never will."""
        with self._new:
            for slot in () if has_failed else self._postponed:
                self._complete(slot)
            for slot in self._slots:
                slot.discard()

    def begin(self, step: Step, basis: Surveyed | None) -> Slot:
        self._done, slot = 0, self._by_location[step.location]
        slot.file.begin(basis)
        return slot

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

    def write(self, slot: Slot, data: bytes | memoryview) -> None:
        file, before = slot.file, slot.file.load
        file.hold(data)
        self._done += len(data)
        self._load += file.load - before
        is_full = file.load > _HELD_FOR_A_FILE or self._load > _HELD_IN_ALL
        if file.load and (slot.is_arranged or is_full):
            self._write_held(slot)

    def keep(self, slot: Slot, kept: Kept) -> None:
        start = slot.start + self._done
        for piece in self._pieces(start, start + len(kept), kept.start - start):
            if (piece.source, piece.place) == (slot, piece.at):
                slot.file.keep(self._old, Kept(piece.old_start, piece.old_start + piece.size))
                self._done += piece.size
                continue
            for done in range(0, piece.size, CHUNK):
                data = self._read(_within(piece, done, CHUNK))
                if piece.source and slot.is_arranged:
                    slot.file.confirm(data)
                    self._done += len(data)
                else:
                    self.write(slot, data)

    def accept(self, slot: Slot) -> None:
        """While another file is yet to take something from it, it need not be disturbed."""
        if all(reader.is_taken for reader in slot.readers):
            self._complete(slot)
        else:
            self._postponed.append(slot)

    def conclude(self, slot: Slot, *, is_right: bool) -> None:
        if not slot.is_concluded:
            slot.is_concluded, self._load = True, self._load - slot.file.load
            self._open.pop(slot, None)
            self._run.conclude(slot.file, is_right=is_right)

    def _complete(self, slot: Slot) -> None:
        self._write_held(slot)
        self.conclude(slot, is_right=True)

    def _pieces(self, start: int, stop: int, offset: int) -> Iterator[_Piece]:
        for _, at, length in self._new.extents(start, stop):
            target = self._slots[bisect_right(self._starts, start) - 1]
            is_view = target.file.step in self._views
            for file, place, size in self._old.extents(start + offset, start + offset + length):
                source = self._source(file)
                where = None if is_view else at
                yield _Piece(start, target, where, source, place, start + offset, size)
                at, start = at + size, start + size

    def _source(self, file: File) -> Slot | None:
        """A view has its file's name, but is kept elsewhere."""
        slot = self._by_location.get(file.location) if file.root is self._root else None
        is_elsewhere = slot and file.pinned is not None and file.pinned != slot.file.device
        return None if is_elsewhere else slot

    def _read(self, piece: _Piece) -> bytes:
        start, target, at, source, _, old_start, size = piece
        if not (source and target.is_arranged) or at is None:
            return self._old.read(old_start, old_start + size)
        if target.is_concluded:
            return self._new.read(start, start + size)
        return self._using(target).read(at, size)

    def _write_held(self, slot: Slot) -> None:
        if not slot.is_arranged:
            self._arrange(slot)
        self._load -= slot.file.load
        self._using(slot).write_held()

    def _arrange(self, slot: Slot) -> None:
        """With it go the files that would lose what they are to take from it, and so on."""
        slots = [slot]
        slot.is_arranged = True
        for each in slots:
            for reader in each.readers:
                if not (reader.is_arranged or reader.is_taken or reader.file.step in self._views):
                    reader.is_arranged = True
                    slots.append(reader)

        def read(place: int, size: int) -> bytes:
            return self._using(self._slots[place // _SPACE]).read(place % _SPACE, size)

        def write(place: int, data: bytes) -> None:
            self._using(self._slots[place // _SPACE]).write(place % _SPACE, data)

        rearrange([copy for each in slots for copy in _yet_to_make(each)], read, write)
        for each in slots[1:]:
            self._write_held(each)

    def _using(self, slot: Slot) -> InPlaceFile:
        """Keeps the number of open files within bounds."""
        self._open[slot] = self._open.pop(slot, None)
        if len(self._open) > descriptor_share(_KEPT_OPEN):
            oldest = next(iter(self._open))
            del self._open[oldest]
            oldest.file.close()
        return slot.file


def _within(piece: _Piece, start: int, size: int) -> _Piece:
    return piece._replace(
        start=piece.start + start,
        at=None if piece.at is None else piece.at + start,
        old_start=piece.old_start + start,
        size=min(size, piece.size - start),
    )


def _yet_to_make(slot: Slot) -> Iterator[Copy]:
    """Those of its copies whose data it has not taken, and so does not hold."""
    reached, (copies, slot.copies) = slot.number * _SPACE + slot.file.at, (slot.copies, [])
    for source, target, size in copies:
        if (taken := max(reached - target, 0)) < size:
            yield Copy(source + taken, target + taken, size - taken)
