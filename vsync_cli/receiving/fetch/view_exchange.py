"""The receiver's side of views: it asks for them, opens its bases to match, and lines both up.

Where round trips are cheap it waits to hear what the sender has opened. Where they are dear it
goes *ahead*: it opens its bases whole, in the way that they were made, and begins the conversation
before it knows how long the views are.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Self

from vsync_cli.engine.interface import Pair
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.views import (
    Basis,
    Look,
    Looks,
    Unopened,
    View,
    Views,
    count_views,
    exchanged_bits,
    read_views,
    write_look,
)
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.changes import Spares
from vsync_cli.receiving.fetch.archive_guesses import ArchiveGuess
from vsync_cli.receiving.fetch.layout import Layout, Pairing
from vsync_cli.receiving.fetch.view_bases import Bases, Opened, Way
from vsync_cli.receiving.fetch.view_choice import ViewChoice
from vsync_cli.receiving.fetch.view_repacking import Repacking
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codec import FIRST_TERMS, Manner, Terms, versions
from vsync_cli.views.member_sums import SUM_SIZE, Buckets, sums
from vsync_cli.views.registry import paying_codecs
from vsync_cli.views.sources import VIEW_FAILURES, NoView
from vsync_cli.views.unpacking import view_size

_LEAST_OPENED = 1 / 32  # of a basis; if less could be opened, asking costs more than it saves


class _Asked(NamedTuple):
    pairing: Pairing
    guess: ArchiveGuess
    look: Look
    basis_size: int  # with all its members open


class ViewExchange:
    """For one conversation. The bases that it opens last until the end of its `with` block."""

    def __init__(
        self,
        session: Session,
        selections: Selections,
        spares: Spares,
        files: Sequence[Pairing],
        choice: ViewChoice,
    ) -> None:
        self._session, self._wire, self._selections = session, session.wire, selections
        self._spares, self._files, self._choice = spares, files, choice
        self._spool = Spool(reserve=sum(each.size for each in files))
        self._bits_before = exchanged_bits(session)
        terms, self._codecs = FIRST_TERMS, None
        if Feature.CODECS in session.conversations.agreed.features:
            self._codecs = versions(paying_codecs(choice.bandwidth))
            terms = Terms(frozenset(self._codecs))
        terms = terms._replace(bandwidth=int(choice.bandwidth), meanwhile=self._wire.link.glance)
        self._bases = Bases(self._spool, self._spool.lent_to(terms))
        self._asked: dict[int, _Asked] = {}
        self._opened: dict[int, Opened] = {}  # the bases of the views that are taken

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.__exit__()

    def count(self, layout: Layout, *, is_retry: bool) -> None:
        """Enter the views of a finished conversation in the report."""
        if views := [each.view for each in layout.last if each.view]:
            bits = exchanged_bits(self._session) - self._bits_before
            count_views(self._session.journal.report, [] if is_retry else views, bits)

    def repacking(self) -> Repacking:
        """Return what turns the views into files, once the layout is settled."""
        terms, round_cost = self._bases.level.terms, self._choice.round_cost or 0
        return Repacking(self._session, self._spool, terms, self._opened, round_cost)

    def look(self) -> None:
        """Send LOOK about the files whose bases can be opened, if there are any."""
        guesses, bandwidth, ahead, round_cost = self._choice
        room, memory = self._spool.room(), self._spool.affordable
        for pairing in self._files:
            if (guess := guesses.get(pairing.change.entry)) and pairing.size <= memory:
                with suppress(*VIEW_FAILURES):
                    asked = self._ask(pairing, guess, memory)
                    memory -= guess.view_size(pairing.size, asked.basis_size)
                    self._asked[pairing.change.entry] = asked
        if self._asked:
            looks = Looks(
                {entry: asked.look for entry, asked in self._asked.items()},
                int(bandwidth),
                ahead,
                room if sum(asked.basis_size for asked in self._asked.values()) > room else None,
                self._codecs,
                withholds=round_cost is not None,
            )
            write_look(self._wire, self._selections, looks)

    def _ask(self, pairing: Pairing, guess: ArchiveGuess, memory: int) -> _Asked:
        """Raises NoView if the basis is not worth opening, or its view would outgrow `memory`."""
        members = [] if guess.is_plain else self._bases.members(guess.basis)
        size = 0 if guess.is_plain else view_size(guess.basis.size, members)
        if guess.view_size(pairing.size, size) > memory:
            raise NoView("there is no memory for a conversation about its view")
        if guess.is_plain:
            return _Asked(pairing, guess, Look(Basis.PLAIN), size)
        if sum(each.packed for each in members) < _LEAST_OPENED * guess.basis.size:
            raise NoView("the basis has little to open")
        basis = Basis.ONE_FILE if guess.hint.is_wrapper else Basis.ARCHIVE
        if not self._choice.goes_ahead:
            if basis is Basis.ONE_FILE:  # it will be opened whole, or not at all
                self._bases.plan(guess.basis, pairing.size, Way(Manner()))
            return _Asked(pairing, guess, Look(basis, sums(members)), size)
        plan, probes = self._bases.plan(guess.basis, pairing.size), b""
        if plan.is_dear:
            if not (opened := self._bases.open(guess.basis, pairing.size, Way(plan.manner))):
                raise NoView("there is no room for the basis")
            with sequence_of(opened.view) as view:
                probes = take_probes(view)
        return _Asked(pairing, guess, Look(basis, manner=plan.manner, probes=probes), plan.size)

    def foreseen(self) -> Layout:
        """Return the layout that holds if the sender opens all as foreseen."""
        last = []
        for pairing, guess, look, basis_size in self._asked.values():
            way = Way(look.manner or Manner(), is_shallow=guess.is_plain)
            if opened := self._open(guess, pairing, way):
                size = guess.view_size(pairing.size, max(opened.view.data_size, basis_size))
                leftovers = self._leftovers(pairing, way)
                last.append(Pairing(pairing.change, size, leftovers, [opened.view]))
        if not self._session.conversations.would_climb([Pair(w.size, 0, 1) for w in last]):
            last = []
        self._bases.level.release()
        entries = {pairing.change.entry for pairing in last}
        return Layout(
            [pairing for pairing in self._files if pairing.change.entry not in entries], last
        )

    @cached_property
    def _views(self) -> Views:
        if not self._asked:
            return Views([], False)
        asked, message = self._asked.values(), self._wire.expect(Kind.VIEWS)
        looks, sizes = [it.look for it in asked], [it.pairing.size for it in asked]
        withholds = self._choice.round_cost is not None
        views = read_views(message, looks, sizes, withholds=withholds)
        if views.codecs is not None:
            self._bases.keep_to(self._bases.level.terms.codecs.intersection(views.codecs))
        return views

    def corrected(self, foreseen: Layout) -> Layout | None:
        """Return the layout with the sender's sizes, or None if it dropped what was asked ahead."""
        if self._views.drops_ahead:
            return None
        answers, last = dict(zip(self._asked, self._views.answers, strict=True)), []
        for each in foreseen.last:
            answer = answers[each.change.entry]
            view = answer if isinstance(answer, View) else None
            size = view.size if view else self._asked[each.change.entry].pairing.size
            last.append(each._replace(size=size, view=view))
        return foreseen._replace(last=last)

    def agreed(self) -> Layout:
        """Return the layout with the views that the sender gave, and that have a basis here."""
        taken = map(self._take, self._asked.values(), self._views.answers)
        by_entry = {pairing.change.entry: pairing for pairing in taken}
        self._bases.level.release()
        views = [each for each in by_entry.values() if each.view]
        if sum(each.size for each in views) > self._spool.room():  # then they cannot be held
            lacking = (it.change.entry for it in views if it.view and it.view.withheld)
            by_entry |= {entry: self._asked[entry].pairing for entry in lacking}
        files = [by_entry.get(pairing.change.entry, pairing) for pairing in self._files]
        return Layout([f for f in files if not f.view], [f for f in files if f.view])

    def _take(self, asked: _Asked, view: View | Unopened) -> Pairing:
        pairing, guess, look, _ = asked
        if not isinstance(view, View):
            is_unpacked = view is Unopened.NO_ARCHIVE and look.basis is Basis.ONE_FILE
            opened = is_unpacked and self._open(guess, pairing, Way(Manner(), is_shallow=True))
            return pairing._replace(bases=[opened.view]) if opened else pairing
        buckets = Buckets(len(look.sums) // SUM_SIZE, view.marks) if look.sums else None
        way = Way(view.manner, buckets, bool(view.withheld), guess.is_plain)
        opened = self._open(guess, pairing, way)
        if not opened or (view.probes and not _has_probes(opened.view, view.probes)):
            return pairing
        self._opened[pairing.change.entry], bases = opened, [opened.view]
        is_unpacked = view.manner.is_plain and view.unpacked > view.packed
        if is_unpacked and (twin := self._spares.of_size(view.unpacked, pairing.change.location)):
            bases = [twin] if guess.is_plain else [twin, opened.view]
        return Pairing(pairing.change, view.size, self._leftovers(pairing, way), bases, view)

    def _open(self, guess: ArchiveGuess, pairing: Pairing, way: Way) -> Opened | None:
        if guess.is_plain:
            return Opened(guess.basis, {})
        return self._bases.open(guess.basis, pairing.size, way)

    def _leftovers(self, pairing: Pairing, way: Way) -> list[File]:
        """What arrived in an earlier run is a cut archive, or else holds members as they are."""
        files, way = pairing.leftovers, way._replace(buckets=None)
        opened = (self._bases.open(file, pairing.size, way) for file in files)
        return [it.view if it else file for it, file in zip(opened, files, strict=True)]


def _has_probes(basis: File, probes: bytes) -> bool:
    with suppress(*VIEW_FAILURES), sequence_of(basis) as view:
        return are_found(probes, view)
    return False
