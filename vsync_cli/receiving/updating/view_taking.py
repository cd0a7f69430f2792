"""The receiver's side of views: it asks for them, opens its bases to match, and lines both up.

Where round trips are cheap it waits to hear what the sender has opened. Where they are dear it
goes *ahead*: it opens its bases whole, in the way that they were made, and begins the conversation
before it knows how long the views are.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from vsync_cli.engine.interface import Pair
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.views_message import (
    Basis,
    Look,
    Unopened,
    View,
    Views,
    read_views,
    write_look,
)
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.archive_hunches import Hunch
from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.deciding.view_choice import ViewChoice
from vsync_cli.receiving.steps import Step
from vsync_cli.receiving.updating.lineup import Lineup, Wanted
from vsync_cli.tree.file_sequence import File, sequence_of
from vsync_cli.tree.spool import Spool
from vsync_cli.views import formats
from vsync_cli.views.archive import CHUNK, BadView, NoView, Opened
from vsync_cli.views.choosing import choose
from vsync_cli.views.member_sums import SUM_SIZE, Buckets, sums
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.repacking import repack
from vsync_cli.views.unpacking import unpack


class _Asked(NamedTuple):
    wanted: Wanted
    hunch: Hunch
    look: Look


class ViewTaker:
    """For one conversation. Its bases last as long as `spool` does."""

    def __init__(
        self, context: Context, chooser: BasisChooser, files: Sequence[Wanted], spool: Spool
    ) -> None:
        self._context, self._wire = context, context.session.wire
        self._chooser, self._files, self._spool = chooser, files, spool
        self._asked: dict[Step, _Asked] = {}
        self._opened: dict[tuple[File, int], File | None] = {}  # whole, by method
        self._with_recipe: set[File] = set()  # the bases that are to have their corrections

    def look(self, choice: ViewChoice) -> None:
        hunches, bandwidth, ahead = choice
        for wanted in self._files:
            if hunch := hunches.get(wanted.step):
                self._asked[wanted.step] = _Asked(wanted, hunch, self._look(hunch, ahead))
        looks = {step.index: asked.look for step, asked in self._asked.items()}
        write_look(self._wire, self._context.selections, looks, int(bandwidth), is_ahead=ahead)

    def _look(self, hunch: Hunch, ahead: bool) -> Look:
        if not hunch.archive:
            return Look(Basis.PLAIN)
        basis = Basis.ONE_FILE if hunch.archive.is_one_file else Basis.ARCHIVE
        with suppress(NoView), sequence_of(hunch.basis) as source:
            if not ahead:
                return Look(basis, sums(formats.members(source)))
            if (choice := choose(source)).method != TOKENS:
                self._with_recipe.update([hunch.basis] * choice.has_long_recipe)
                return Look(basis, method=choice.method)
            if tokens := self._open(hunch.basis, TOKENS):
                with sequence_of(tokens) as view:
                    return Look(basis, method=TOKENS, probes=take_probes(view))
        return Look(basis, method=plain())

    def foreseen(self) -> Lineup:
        """If the sender opens all as foreseen."""
        last = []
        for wanted, hunch, look in self._asked.values():
            basis = hunch.basis if look.method is None else self._open(hunch.basis, look.method)
            if basis:
                method = plain() if look.method is None else look.method
                leftovers = self._leftovers(wanted, method)
                last.append(Wanted(wanted.step, hunch.unpacked(wanted.size), leftovers, [basis]))
        if not self._context.session.conversations.would_climb([Pair(w.size, 0, 1) for w in last]):
            last = []
        steps = {wanted.step for wanted in last}
        return Lineup([wanted for wanted in self._files if wanted.step not in steps], last)

    @cached_property
    def _views(self) -> Views:
        asked, message = self._asked.values(), self._wire.expect(Kind.VIEWS)
        return read_views(message, [a.look for a in asked], [a.wanted.size for a in asked])

    def corrected(self, foreseen: Lineup) -> Lineup | None:
        """With the sizes that the sender gave, unless it has dropped what was asked ahead."""
        if self._views.drops_ahead:
            return None
        answers, last = dict(zip(self._asked, self._views.answers, strict=True)), []
        for each in foreseen.last:
            answer = answers[each.step]
            view = answer if isinstance(answer, View) else None
            size = view.size if view else self._asked[each.step].wanted.size
            last.append(each._replace(size=size, view=view))
        return foreseen._replace(last=last)

    def agreed(self) -> Lineup:
        """With the views that the sender gave, and that there is a basis for."""
        taken = map(self._take, self._asked.values(), self._views.answers)
        by_step = {wanted.step: wanted for wanted in taken}
        files = [by_step.get(wanted.step, wanted) for wanted in self._files]
        return Lineup([f for f in files if not f.view], [f for f in files if f.view])

    def _take(self, asked: _Asked, view: View | Unopened) -> Wanted:
        wanted, hunch, look = asked
        if not isinstance(view, View):
            is_unpacked = view is Unopened.NO_ARCHIVE and look.basis is Basis.ONE_FILE
            basis = self._open(hunch.basis, plain()) if is_unpacked else None
            return wanted._replace(bases=[basis]) if basis else wanted
        self._with_recipe.update([hunch.basis] * view.has_long_recipe)
        buckets = Buckets(len(look.sums) // SUM_SIZE, view.marks) if look.sums else None
        basis = self._open(hunch.basis, view.method, buckets) if hunch.archive else hunch.basis
        if basis and view.probes:
            with sequence_of(basis) as tokens:
                basis = basis if are_found(view.probes, tokens) else None
        if not basis:
            return wanted
        bases = [basis]
        if view.method != TOKENS and (twin := self._chooser.of_size(wanted.step, view.unpacked)):
            bases = [twin, basis] if hunch.archive else [twin]
        return Wanted(wanted.step, view.size, self._leftovers(wanted, view.method), bases, view)

    def _leftovers(self, wanted: Wanted, method: int) -> list[File]:
        """What arrived in an earlier run is a cut archive, or else holds members as they are."""
        return [self._open(file, method) or file for file in wanted.leftovers]

    def _open(self, file: File, method: int, buckets: Buckets | None = None) -> File | None:
        """None if the file is no archive, or there is no room for its view."""
        if buckets or (file, method) not in self._opened:
            try:
                view = self._spool.hold(file, self._basis_chunks(file, method, buckets))
            except (NoView, OSError):
                view = None
            if buckets:
                return view
            self._opened[file, method] = view
        return self._opened[file, method]

    def _basis_chunks(self, file: File, method: int, opened: Opened) -> Iterator[bytes]:
        """What comes before any damage is still a basis."""
        with sequence_of(file) as source:
            chunks = unpack(source, method, opened, basis=file not in self._with_recipe)
            yield next(chunks)
            with suppress(NoView):
                for chunk in chunks:
                    self._wire.link.glance()
                    yield chunk


def repacked(view: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Reads all the view, and gives `size` bytes. Those of a bad view then fail their digest."""
    try:
        for chunk in repack(view, size):
            size -= len(chunk)
            yield chunk
    except BadView:
        deque(view, maxlen=0)
        yield from (bytes(min(CHUNK, size - done)) for done in range(0, size, CHUNK))
