"""The receiver's side of views: it asks for them, opens its bases to match, and lines both up.

Where round trips are cheap it waits to hear what the sender has opened. Where they are dear it
goes *ahead*: it opens its bases whole, in the way that they were made, and begins the conversation
before it knows how long the views are.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

from vsync_cli.engine.interface import Pair
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.views import (
    Basis,
    Look,
    Looks,
    Unopened,
    View,
    Views,
    count_views,
    read_views,
    write_look,
)
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.changes import Spares
from vsync_cli.receiving.fetch.archive_guesses import ArchiveGuess
from vsync_cli.receiving.fetch.layout import Layout, Pairing
from vsync_cli.receiving.fetch.view_choice import ViewChoice
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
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
    pairing: Pairing
    guess: ArchiveGuess
    look: Look


class ViewExchange:
    """For one conversation. The bases that it opens last until the end of its `with` block."""

    def __init__(
        self, session: Session, selections: Selections, spares: Spares, files: Sequence[Pairing]
    ) -> None:
        self._session, self._wire, self._selections = session, session.wire, selections
        self._spares, self._files = spares, files
        self._spool = Spool(reserve=sum(each.size for each in files))
        self._bits_before = session.conversations.bits.total()
        self._bandwidth = 0.0
        self._asked: dict[int, _Asked] = {}
        self._measured: dict[File, Measure] = {}  # whole
        self._opened: dict[tuple[File, int], File | None] = {}  # whole, by method
        self._with_recipe: set[File] = set()  # the bases that are to have their corrections

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.__exit__()

    def count(self, layout: Layout, *, is_retry: bool) -> None:
        """Enter the views of a finished conversation in the report."""
        if views := [each.view for each in layout.last if each.view]:
            bits = self._session.conversations.bits.total() - self._bits_before
            count_views(self._session.journal.report, [] if is_retry else views, bits)

    def look(self, choice: ViewChoice) -> None:
        """Sends LOOK about the files whose bases can be opened, if there are any."""
        guesses, self._bandwidth, ahead = choice
        room = self._spool.room()
        for pairing in self._files:
            if guess := guesses.get(pairing.change.entry):
                with suppress(*VIEW_FAILURES):
                    look = self._look(pairing, guess, ahead)
                    self._asked[pairing.change.entry] = _Asked(pairing, guess, look)
        if self._asked:
            by_entry = {entry: asked.look for entry, asked in self._asked.items()}
            is_tight = sum(self._basis_size(asked.guess) for asked in self._asked.values()) > room
            looks = Looks(by_entry, int(self._bandwidth), ahead, room if is_tight else None)
            write_look(self._wire, self._selections, looks)

    def _look(self, pairing: Pairing, guess: ArchiveGuess, ahead: bool) -> Look:
        if not guess.archive:
            return Look(Basis.PLAIN)
        basis = Basis.ONE_FILE if guess.archive.is_one_file else Basis.ARCHIVE
        if ahead or basis is Basis.ONE_FILE:  # it will be opened whole, or not at all
            self._measure(guess.basis, pairing)
        with sequence_of(guess.basis) as source:
            if not ahead:
                return Look(basis, sums(members(source)))
            choice = choose(source)
        if choice.method != TOKENS:
            self._with_recipe.update([guess.basis] * choice.has_long_recipe)
            return Look(basis, method=choice.method)
        if not (tokens := self._open(guess.basis, pairing, TOKENS)):
            raise NoView("there is no room for the basis")
        with sequence_of(tokens) as view:
            return Look(basis, method=TOKENS, probes=take_probes(view))

    def _basis_size(self, guess: ArchiveGuess) -> int:
        """The room that a guess's basis takes with all its members open."""
        if measured := self._measured.get(guess.basis):
            return measured.plain_size
        return guess.archive.unpacked if guess.archive else 0

    def foreseen(self) -> Layout:
        """Return the layout that holds if the sender opens all as foreseen."""
        last = []
        for pairing, guess, look in self._asked.values():
            basis: File | None = guess.basis
            if look.method is not None:
                basis = self._open(guess.basis, pairing, look.method)
            if basis:
                method = plain() if look.method is None else look.method
                leftovers = self._leftovers(pairing, method)
                last.append(
                    Pairing(pairing.change, guess.unpacked(pairing.size), leftovers, [basis])
                )
        if not self._session.conversations.would_climb([Pair(w.size, 0, 1) for w in last]):
            last = []
        entries = {pairing.change.entry for pairing in last}
        return Layout(
            [pairing for pairing in self._files if pairing.change.entry not in entries], last
        )

    @cached_property
    def _views(self) -> Views:
        if not self._asked:
            return Views([], False)
        asked, message = self._asked.values(), self._wire.expect(Kind.VIEWS)
        return read_views(message, [a.look for a in asked], [a.pairing.size for a in asked])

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
        files = [by_entry.get(pairing.change.entry, pairing) for pairing in self._files]
        return Layout([f for f in files if not f.view], [f for f in files if f.view])

    def _take(self, asked: _Asked, view: View | Unopened) -> Pairing:
        pairing, guess, look = asked
        if not isinstance(view, View):
            is_unpacked = view is Unopened.NO_ARCHIVE and look.basis is Basis.ONE_FILE
            basis = self._open(guess.basis, pairing, plain()) if is_unpacked else None
            return pairing._replace(bases=[basis]) if basis else pairing
        self._with_recipe.update([guess.basis] * view.has_long_recipe)
        buckets = Buckets(len(look.sums) // SUM_SIZE, view.marks) if look.sums else None
        basis = guess.basis
        if guess.archive:
            basis = self._open(guess.basis, pairing, view.method, buckets)
        if not basis or (view.probes and not _has_probes(basis, view.probes)):
            return pairing
        bases = [basis]
        if view.method != TOKENS and (
            twin := self._spares.of_size(view.unpacked, pairing.change.location)
        ):
            bases = [twin, basis] if guess.archive else [twin]
        return Pairing(
            pairing.change, view.size, self._leftovers(pairing, view.method), bases, view
        )

    def _leftovers(self, pairing: Pairing, method: int) -> list[File]:
        """What arrived in an earlier run is a cut archive, or else holds members as they are."""
        return [self._open(file, pairing, method) or file for file in pairing.leftovers]

    def _open(
        self, file: File, pairing: Pairing, method: int, buckets: Buckets | None = None
    ) -> File | None:
        """Return the view of `file` as a basis, or None if it has none that fits and pays."""
        if not buckets and (file, method) in self._opened:
            return self._opened[file, method]
        view = None
        with suppress(*VIEW_FAILURES):
            size = self._measure(file, pairing, buckets).least_size(method)
            view = self._spool.hold(file, self._basis_chunks(file, method, buckets), size)
        if not buckets:
            self._opened[file, method] = view
        return view

    def _measure(self, file: File, pairing: Pairing, buckets: Buckets | None = None) -> Measure:
        """Raises NoView if `file` is too long, once opened, to be worth it as a basis."""
        most = largest_basis(pairing.size, self._bandwidth)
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
