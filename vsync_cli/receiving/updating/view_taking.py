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
    Looks,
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
from vsync_cli.views.archive import CHUNK, VIEW_FAILURES, BadView, NoView, Opened
from vsync_cli.views.choosing import choose
from vsync_cli.views.formats import members
from vsync_cli.views.measuring import Measure, measure
from vsync_cli.views.member_sums import SUM_SIZE, Buckets, sums
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.prices import largest_basis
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
        self._bandwidth = 0.0
        self._asked: dict[Step, _Asked] = {}
        self._measured: dict[File, Measure] = {}  # whole
        self._opened: dict[tuple[File, int], File | None] = {}  # whole, by method
        self._with_recipe: set[File] = set()  # the bases that are to have their corrections

    def look(self, choice: ViewChoice) -> None:
        """Sends LOOK about the files whose bases can be opened, if there are any."""
        hunches, self._bandwidth, ahead = choice
        room = self._spool.room()
        for wanted in self._files:
            if hunch := hunches.get(wanted.step):
                with suppress(*VIEW_FAILURES):
                    look = self._look(wanted, hunch, ahead)
                    self._asked[wanted.step] = _Asked(wanted, hunch, look)
        if self._asked:
            by_index = {step.index: asked.look for step, asked in self._asked.items()}
            is_tight = sum(self._basis_size(asked.hunch) for asked in self._asked.values()) > room
            looks = Looks(by_index, int(self._bandwidth), ahead, room if is_tight else None)
            write_look(self._wire, self._context.selections, looks)

    def _look(self, wanted: Wanted, hunch: Hunch, ahead: bool) -> Look:
        if not hunch.archive:
            return Look(Basis.PLAIN)
        basis = Basis.ONE_FILE if hunch.archive.is_one_file else Basis.ARCHIVE
        if ahead or basis is Basis.ONE_FILE:  # it will be opened whole, or not at all
            self._measure(hunch.basis, wanted)
        with sequence_of(hunch.basis) as source:
            if not ahead:
                return Look(basis, sums(members(source)))
            choice = choose(source)
        if choice.method != TOKENS:
            self._with_recipe.update([hunch.basis] * choice.has_long_recipe)
            return Look(basis, method=choice.method)
        if not (tokens := self._open(hunch.basis, wanted, TOKENS)):
            raise NoView("there is no room for the basis")
        with sequence_of(tokens) as view:
            return Look(basis, method=TOKENS, probes=take_probes(view))

    def _basis_size(self, hunch: Hunch) -> int:
        """The room that a hunch's basis takes with all its members open."""
        if measured := self._measured.get(hunch.basis):
            return measured.plain_size
        return hunch.archive.unpacked if hunch.archive else 0

    def foreseen(self) -> Lineup:
        """If the sender opens all as foreseen."""
        last = []
        for wanted, hunch, look in self._asked.values():
            basis: File | None = hunch.basis
            if look.method is not None:
                basis = self._open(hunch.basis, wanted, look.method)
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
        if not self._asked:
            return Views([], False)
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
            basis = self._open(hunch.basis, wanted, plain()) if is_unpacked else None
            return wanted._replace(bases=[basis]) if basis else wanted
        self._with_recipe.update([hunch.basis] * view.has_long_recipe)
        buckets = Buckets(len(look.sums) // SUM_SIZE, view.marks) if look.sums else None
        basis = hunch.basis
        if hunch.archive:
            basis = self._open(hunch.basis, wanted, view.method, buckets)
        if not basis or (view.probes and not _has_probes(basis, view.probes)):
            return wanted
        bases = [basis]
        if view.method != TOKENS and (twin := self._chooser.of_size(wanted.step, view.unpacked)):
            bases = [twin, basis] if hunch.archive else [twin]
        return Wanted(wanted.step, view.size, self._leftovers(wanted, view.method), bases, view)

    def _leftovers(self, wanted: Wanted, method: int) -> list[File]:
        """What arrived in an earlier run is a cut archive, or else holds members as they are."""
        return [self._open(file, wanted, method) or file for file in wanted.leftovers]

    def _open(
        self, file: File, wanted: Wanted, method: int, buckets: Buckets | None = None
    ) -> File | None:
        """The view of `file` as a basis for `wanted`, or None if it has none that fits and pays."""
        if not buckets and (file, method) in self._opened:
            return self._opened[file, method]
        view = None
        with suppress(*VIEW_FAILURES):
            size = self._measure(file, wanted, buckets).least_size(method)
            view = self._spool.hold(file, self._basis_chunks(file, method, buckets), size)
        if not buckets:
            self._opened[file, method] = view
        return view

    def _measure(self, file: File, wanted: Wanted, buckets: Buckets | None = None) -> Measure:
        """Raises NoView if `file` is too long, once opened, to be worth it as a basis."""
        most = largest_basis(wanted.size, self._bandwidth)
        measured = self._measured.get(file)
        with sequence_of(file) as source:
            if not measured or (buckets and any(m.key not in buckets for m in members(source))):
                measured = measure(source, buckets, most, self._wire.link.glance)
        if not buckets:
            self._measured[file] = measured
        if measured.plain_size > most:
            raise NoView("the link carries the new file sooner than its basis is opened")
        return measured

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


def _has_probes(basis: File, probes: bytes) -> bool:
    with suppress(*VIEW_FAILURES), sequence_of(basis) as tokens:
        return are_found(probes, tokens)
    return False
