"""Goes through the listing, and finds the steps that make the destination match it.

It changes nothing. An entry that cannot be planned for is named, and the rest go on.
"""

import os
from collections import Counter, defaultdict
from stat import S_ISDIR
from typing import NamedTuple

from vsync_cli.transfer.receiving.decide import Decider
from vsync_cli.transfer.receiving.likeness import Likeness
from vsync_cli.transfer.receiving.prune import Doomed, Pruner
from vsync_cli.transfer.receiving.site import Site
from vsync_cli.transfer.receiving.steps import Act, Step, item_code
from vsync_cli.tree.listing import Cover, Folder, join, split
from vsync_cli.tree.parts import is_part, part_stem, stem_of


class Plan(NamedTuple):
    steps: list[Step]  # in the listing's order
    in_the_way: dict[Step, list[Doomed]]  # what a folder holds that must give way to a file
    leftovers: dict[bytes, list[bytes]]  # parts of earlier runs, by their paths' stem


class _Name(NamedTuple):
    """One name of a file that has several."""

    index_in_listing: int
    path: bytes
    status: os.stat_result | None

    @property
    def inode(self) -> tuple[int, int] | None:
        return (self.status.st_dev, self.status.st_ino) if self.status else None


class Survey:
    def __init__(self, site: Site, pruner: Pruner) -> None:
        self._session, self._listing, self._walker = site.session, site.listing, site.walker
        self._destination, self._pruner = site.destination, pruner
        self._decider, self._likeness = Decider(site), Likeness(site)
        self._plan = Plan([], {}, defaultdict(list))
        self._linked: dict[int, list[_Name]] = defaultdict(list)

    def run(self) -> Plan:
        shut: set[bytes] = set()  # folders that are skipped, with all that they hold
        for folder in self._listing.folders.values():
            if (folder.path and split(folder.path)[0] in shut) or not self._survey(folder):
                shut.add(folder.path)
        for names in self._linked.values():
            self._link(names)
        self._plan.steps.sort(key=lambda step: step.index)
        return self._plan

    def _survey(self, folder: Folder) -> bool:
        """Says whether the folder is to be there."""
        is_new = False
        for index in self._likeness.unlike(folder):
            if index > folder.start:
                self._consider(index, join(folder.path, self._listing.names[index]), is_new)
            elif folder.cover is not Cover.BARE:
                if not (step := self._consider(index, folder.path, False)):
                    return False
                is_new = step.act is Act.FOLDER
        if not (is_new or self._likeness.is_tidy(folder)):
            self._find_leftovers(folder)
        return True

    def _consider(self, index: int, path: bytes, is_new: bool) -> Step | None:
        destination = self._destination
        path = destination.rename or path
        try:
            status = None if is_new else destination.find(self._walker, path)
            if self._decider.is_skipped(index, status):
                return None
            if (first := self._listing.first_names.get(index)) is not None:
                self._linked[first].append(_Name(index, path, status))
                return None
            return self._add(self._decider.decide(index, path, status))
        except OSError as error:
            self._session.journal.failed(f"cannot update {destination.root.show(path)}", error)
            return None

    def _add(self, step: Step) -> Step:
        if S_ISDIR(step.old_mode or 0) and not S_ISDIR(self._listing.modes[step.index]):
            self._plan.in_the_way[step] = self._pruner.contents(step.path)
        if step.act is not Act.KEEP:
            self._plan.steps.append(step)
        return step

    def _link(self, names: list[_Name]) -> None:
        """One name leads, and the rest are linked to it."""
        counts = Counter(name.inode for name in names)
        try:
            steps = [self._decider.decide(*name, counts[name.inode]) for name in names]
            leader = min(steps, key=_fitness_to_lead)
            lead_inode = names[steps.index(leader)].inode
            self._add(leader)
            for step, name in zip(steps, names, strict=True):
                if step is not leader:
                    self._add(self._follow(step, leader, name.inode == lead_inode))
        except OSError as error:
            shown = self._destination.root.show(names[0].path)
            self._session.journal.failed(f"cannot update the hard links of {shown}", error)

    def _follow(self, step: Step, leader: Step, is_linked: bool) -> Step:
        if is_linked and leader.act in (Act.KEEP, Act.ADJUST):
            step.act = Act.KEEP
            return step
        if step.code:
            step.code = "h" + step.code[1:]
        elif not (step.act is Act.SHARE and leader.act is Act.SHARE):
            step.code = item_code("h", self._listing.modes[step.index], "......")
        step.act, step.leader, step.if_same = Act.JOIN, leader, None
        return step

    def _find_leftovers(self, folder: Folder) -> None:
        """In a folder that is not synced whole, only parts of the listed files are this run's."""
        try:
            parts = list(filter(is_part, self._walker.names(self._destination.root, folder.path)))
        except OSError:
            return
        if parts and not folder.is_whole:
            rename = self._destination.rename
            ours = set(map(part_stem, [rename] if rename else self._listing.leaf_names(folder)))
            parts = [part for part in parts if stem_of(part) in ours]
        for part in parts:
            self._plan.leftovers[join(folder.path, stem_of(part))].append(join(folder.path, part))


def _fitness_to_lead(step: Step) -> tuple[int, int]:
    """The first name that is up to date, else the first with a basis, else as in rsync the last."""
    if step.act in (Act.KEEP, Act.ADJUST, Act.SHARE, Act.COPY):
        return 0, step.index
    return (1, step.index) if step.basis else (2, -step.index)
