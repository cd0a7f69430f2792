"""Goes through the listing, and finds the steps that make the destination match it.

It changes nothing, but for opening closed folders of our own until the run ends. An entry that
cannot be planned for is named, and the rest go on.
"""

import errno
import os
from collections import Counter, defaultdict
from stat import S_IRUSR, S_ISDIR, S_ISREG, S_IXUSR
from typing import NamedTuple

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.extraneous import Doomed, Extraneous
from vsync_cli.receiving.deciding.listing_diff import ListingDiff
from vsync_cli.receiving.deciding.skipping import Skipper
from vsync_cli.receiving.deciding.step_choice import StepChooser
from vsync_cli.receiving.steps import SAME, Act, State, Step, item_code
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Cover, Folder, Location, split
from vsync_cli.tree.temp_files import is_temp, marked_name, stem_of, temp_stem


class Worklist(NamedTuple):
    steps: list[Step]  # in the listing's order
    refused: dict[Step, OSError]  # those of them that have failed already, and why
    in_the_way: dict[Step, list[Doomed]]  # what must go, where an entry changes its kind
    leftovers: list[Location]  # temporary files of other runs
    kept: list[Step]  # what is right already, if that too is to be shown, or its source removed

    def obstacles(self) -> list[Doomed]:
        return [entry for entries in self.in_the_way.values() for entry in entries]


class _Name(NamedTuple):
    """One name of a file that has several."""

    index_in_listing: int
    location: Location
    status: os.stat_result | None

    @property
    def inode(self) -> tuple[int, int] | None:
        return (self.status.st_dev, self.status.st_ino) if self.status else None


class WorklistBuilder:
    def __init__(self, context: Context, extraneous: Extraneous) -> None:
        self._session = context.session
        self._listing = context.listing
        self._walker = context.walker
        self._destination, self._changes = context.destination, context.changes
        self._extraneous, self._collisions = extraneous, context.collisions
        self._step_chooser, self._diff = StepChooser(context), ListingDiff(context)
        self._worklist = Worklist([], {}, {}, [], [])
        self._skipper, self._shows_kept = Skipper(context), "name2" in context.journal.topics
        self._linked: dict[int, list[_Name]] = defaultdict(list)

    def run(self) -> Worklist:
        shut: dict[bytes, bool] = {}  # folders that are left out, and whether they failed
        for folder in self._listing.folders.values():
            if folder.path and (parent := split(folder.path)[0]) in shut:
                shut[folder.path] = shut[parent]
            elif (has_failed := self._visit(folder)) is not None:
                shut[folder.path] = has_failed
            for index in folder.leaves if shut.get(folder.path) else ():
                self._worklist.steps.append(_failed(index, self._listing.location(index)))
        for names in self._linked.values():
            self._link(names)
        self._worklist.steps.sort(key=lambda step: step.index)
        return self._worklist

    def _visit(self, folder: Folder) -> bool | None:
        """None if the folder is to be there, and else whether that is a failure."""
        is_new, unlike, names = False, self._diff.unlike(folder), self._listing.names
        is_bare = folder.cover is Cover.BARE
        if folder.path if is_bare else unlike and unlike[0] == folder.start:
            location = Location.of(folder.path)
            step = (
                self._imply(folder.start, location)
                if is_bare
                else self._consider(folder.start, location, False)
            )
            if not step or step.state is State.FAILED:
                return bool(step)
            is_new = step.act is Act.FOLDER
        if not (is_new or self._diff.is_tidy(folder)):
            if not self._session.options.dry_run and not is_bare:
                self._changes.unlock(folder.path, S_IRUSR | S_IXUSR)
            self._find_leftovers(folder)
        if not self._diff.has_same_names:
            self._collisions.inspect(folder)
        for index in unlike:
            if index > folder.start:
                self._consider(index, Location(folder.path, names[index]), is_new)
        return None

    def _consider(self, index: int, location: Location, is_new: bool) -> Step | None:
        destination = self._destination
        location = Location(b"", destination.rename) if destination.rename else location
        try:
            status = None if is_new else destination.find(self._walker, location.path)
            if self._skipper.is_skipped(index, status):
                return None
            self._collisions.permit(location, status)
            if (first := self._listing.first_names.get(index)) is not None:
                self._linked[first].append(_Name(index, location, status))
                return None
            return self._add(self._step_chooser.decide(index, location, status))
        except OSError as error:
            return self._refuse(index, location, error)

    def _imply(self, index: int, location: Location) -> Step | None:
        """A folder that only leads to a source is made if need be, but never replaces anything."""
        try:
            status = self._destination.find(self._walker, location.path)
            if status and not S_ISDIR(status.st_mode):
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        except OSError as error:
            return self._refuse(index, location, error)
        if self._skipper.is_skipped(index, status):
            return None
        return self._add(Step(index, location, Act.KEEP if status else Act.FOLDER, "", status))

    def _add(self, step: Step) -> Step:
        mode = self._listing.modes[step.index]
        if step.old_mode and S_ISDIR(step.old_mode) != S_ISDIR(mode):
            is_folder = S_ISDIR(step.old_mode)
            self._worklist.in_the_way[step] = (
                self._extraneous.in_folder(step.path) if is_folder else []
            )
        if step.old_size and not S_ISREG(mode):
            old = Doomed(step.location, step.old_mode or 0, step.old_size, is_shown=False)
            self._worklist.in_the_way[step] = [old]
        if step.act is not Act.KEEP:
            self._worklist.steps.append(step)
        elif self._shows_kept or self._session.options.remove_source_files:
            step.state = State.DONE
            self._worklist.kept.append(step)
        return step

    def _refuse(self, index: int, location: Location, error: OSError) -> Step:
        self._worklist.steps.append(step := _failed(index, location))
        self._worklist.refused[step] = error.with_traceback(None)
        return step

    def _link(self, names: list[_Name]) -> None:
        """One name leads, and the rest are linked to it."""
        counts = Counter(name.inode for name in names)
        try:
            steps = [self._step_chooser.decide(*name, counts[name.inode]) for name in names]
            leader = min(steps, key=_fitness_to_lead)
            lead_inode = names[steps.index(leader)].inode
            self._add(leader)
        except OSError as error:
            for index, location, _ in names:
                self._refuse(index, location, error)
            return
        for step, name in zip(steps, names, strict=True):
            try:
                if step is not leader:
                    self._add(self._follow(step, leader, name.inode == lead_inode))
            except OSError as error:
                self._refuse(step.index, step.location, error)

    def _follow(self, step: Step, leader: Step, is_linked: bool) -> Step:
        if is_linked and leader.act in (Act.KEEP, Act.ADJUST):
            step.act, step.code = (
                Act.KEEP,
                item_code("h", self._listing.modes[step.index], ".." + SAME),
            )
            return step
        may_be_current = step.if_same and self._session.options.checksum
        if step.old_mode is None and step.act in (Act.FETCH, Act.MAKE) and not may_be_current:
            step.code = item_code("h", self._listing.modes[step.index], None)  # whatever its basis
        elif step.code.startswith(">fc"):  # only the name that brings the contents says so
            step.code = item_code("h", self._listing.modes[step.index], "." + step.code[3:])
        elif step.code:
            step.code = "h" + step.code[1:]
        elif not (step.act is Act.SHARE and leader.act is Act.SHARE):
            step.code = item_code("h", self._listing.modes[step.index], ".." + SAME)
        elif not self._are_one_file(step.basis, leader.basis):
            step.code = item_code("h", self._listing.modes[step.index], None)
        step.act, step.leader, step.if_same = Act.JOIN, leader, None
        return step

    def _are_one_file(self, *files: File | None) -> bool:
        found = [file and self._walker.find(file.root, file.path) for file in files]
        return len({status and (status.st_dev, status.st_ino) for status in found}) == 1

    def _find_leftovers(self, folder: Folder) -> None:
        """In a folder that is not synced whole, only those for the listed files are this run's.

        So is a marker, which is for the folder itself.
        """
        try:
            temps = list(filter(is_temp, self._walker.names(self._destination.root, folder.path)))
        except OSError:
            return
        if temps and not folder.is_whole:
            rename = self._destination.rename
            names = [rename] if rename else self._listing.leaf_names(folder) + folder.subfolders
            ours = set(map(temp_stem, [*names, marked_name(folder.path)]))
            temps = [temp for temp in temps if stem_of(temp) in ours]
        self._worklist.leftovers.extend(Location(folder.path, temp) for temp in temps)


def _failed(index: int, location: Location) -> Step:
    step = Step(index, location, Act.FETCH, "", None)
    step.state = State.FAILED
    return step


def _fitness_to_lead(step: Step) -> tuple[int, int]:
    """The first name that is up to date, else the first with a basis, else as in rsync the last."""
    if step.act in (Act.KEEP, Act.ADJUST, Act.SHARE, Act.COPY):
        return 0, step.index
    return (1, step.index) if step.basis else (2, -step.index)
