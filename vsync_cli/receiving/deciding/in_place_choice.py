"""--inplace: which files are changed where they are. It changes nothing.

All are, with two exceptions, which are replaced in the usual way. One is a file that may have a
name in a snapshot. The other has several listed names whose sources differ, as no one file could
be right for them all.
"""

import os
from collections import defaultdict
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.steps import SAME, Act, State, Step, item_code
from vsync_cli.tree.devices import is_device
from vsync_cli.tree.digests import NO_DIGEST
from vsync_cli.tree.listing_builder import identity
from vsync_cli.tree.overwriting import is_unfinished

_Inode = tuple[int, int]


def choose_in_place(context: Context, steps: list[Step]) -> dict[Step, Step]:
    """Marks the steps. Returns those that another does for them, being names of the same file."""
    return _Chooser(context, steps).run()


class _Chooser:
    def __init__(self, context: Context, steps: list[Step]) -> None:
        self._context, self._listing, self._steps = context, context.listing, steps
        self._names: dict[_Inode, list[Step]] = defaultdict(list)  # of files that have several
        self._statuses: dict[_Inode, os.stat_result] = {}

    def run(self) -> dict[Step, Step]:
        for step in self._steps:
            if step.state is State.PENDING and S_ISREG(self._listing.modes[step.index]):
                with suppress(OSError):  # replacing it will meet that too
                    self._consider(step)
        unchanged, alike = self._unchanged_names(), []
        for inode, steps in self._names.items():
            leaders = [step for step in steps if step.act is not Act.JOIN]
            sources = {self._source(step.index) for step in steps}
            has_other_names = self._statuses[inode].st_nlink > len(steps) + len(unchanged[inode])
            if (
                sources.issuperset(map(self._source, unchanged[inode]))
                and len({self._looks(step) for step in leaders}) == 1
                and not (has_other_names and self._context.destination.snapshots)
            ):
                alike.append(leaders)
        return self._share(alike)

    def _consider(self, step: Step) -> None:
        context, old_mode = self._context, step.old_mode
        if old_mode is None:
            step.is_in_place = step.act is Act.FETCH
        elif is_device(old_mode) and context.options.write_devices:
            step.act, step.basis, step.leader, step.is_in_place = Act.FETCH, None, None, True
            step.code = item_code(">", self._listing.modes[step.index], ".st" + SAME[1:])
        elif S_ISREG(old_mode) and step.act in (Act.FETCH, Act.RENEW, Act.COPY, Act.JOIN):
            status = context.walker.status(context.root, step.path)
            if status.st_nlink > 1:
                self._statuses[identity(status)] = status
                self._names[identity(status)].append(step)
            elif step.act is not Act.JOIN:
                self._take(step)

    def _take(self, step: Step) -> None:
        """A file that has the right contents keeps its owner and all else that is not listed."""
        context, basis = self._context, step.basis
        is_own = basis and (basis.root, basis.location) == (context.root, step.location)
        is_backed_up = context.disposal.wants_old_files and step.code.startswith(">")
        is_right = step.act is not Act.FETCH and is_own and not is_backed_up
        if is_right and not is_unfinished(
            context.walker, context.root, step.path, at_any_size=True
        ):
            step.act = Act.ADJUST
        else:
            step.act, step.is_in_place = Act.FETCH, True

    def _unchanged_names(self) -> dict[_Inode, list[int]]:
        """The other listed names of the files that have several."""
        context, listing, found = self._context, self._listing, defaultdict(list)
        sizes = {status.st_size for status in self._statuses.values()}
        changed = {step.index for steps in self._names.values() for step in steps}
        for index, size in enumerate(listing.sizes if sizes else ()):
            if size in sizes and index not in changed and S_ISREG(listing.modes[index]):
                with suppress(OSError):
                    status = context.walker.status(context.root, listing.path(index))
                    found[identity(status)].append(index)
        return found

    def _share(self, alike: list[list[Step]]) -> dict[Step, Step]:
        """Names whose sources look the same may stay one file, if the contents are the same too."""
        several = (step for steps in alike if len(steps) > 1 for step in steps)
        unknown = sorted((step for step in several if not step.digest), key=lambda s: s.index)
        Comparer(self._context).ask(unknown)
        twins = {}
        for first, *others in alike:
            if all(step.digest == first.digest != NO_DIGEST for step in others):
                self._take(first)
                for step in others:
                    step.act, twins[step] = Act.KEEP, first
        return twins

    def _source(self, index: int) -> int:
        return self._listing.first_names.get(index, index)

    def _looks(self, step: Step) -> object:
        listing, index = self._listing, step.index
        attributes = self._context.wanted.attributes(index)
        extended = attributes.extend and listing.extended(index)
        return listing.sizes[index], attributes._replace(extend=None), extended
