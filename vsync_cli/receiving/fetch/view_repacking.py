"""Turns the views of one conversation back into files.

A view is repacked as it comes, unless it lacks its addresses. Those are asked for once the
conversation is over, so such a view and all after it are held until then.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice

from vsync_cli.protocol.messages.addresses import ask_addresses
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.fetch.contents import Contents
from vsync_cli.receiving.fetch.layout import Pairing
from vsync_cli.receiving.fetch.view_bases import Opened
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codec import Terms
from vsync_cli.views.repacking import repack
from vsync_cli.views.sources import CHUNK, VIEW_FAILURES, BadView, read_chunks


class Repacking:
    def __init__(
        self,
        session: Session,
        spool: Spool,
        terms: Terms,
        bases: Mapping[int, Opened],
        round_cost: float,
    ) -> None:
        self._session, self._spool, self._terms = session, spool, terms
        self._bases, self._round_cost = bases, round_cost

    def files(
        self, views: Sequence[tuple[Pairing, int]], contents: Contents
    ) -> Iterator[Iterator[bytes]]:
        """Yield the bytes of each view's file, which has the size beside it. Each must be read."""
        for at, (pairing, size) in enumerate(views):
            if pairing.view and pairing.view.withheld:
                yield from self._held_files(views[at:], contents)
                return
            yield self._repacked(contents.take_view(pairing.size, size), size)

    def _held_files(
        self, views: Sequence[tuple[Pairing, int]], contents: Contents
    ) -> Iterator[Iterator[bytes]]:
        held = [
            self._hold(pairing, contents.take_view(pairing.size, size)) for pairing, size in views
        ]
        contents.finish()
        targets = self._addresses([pairing for pairing, _ in views], held)
        for (pairing, size), file in zip(views, held, strict=True):
            assert pairing.view
            own = list(islice(targets, len(pairing.view.withheld)))
            yield self._repacked(_chunks_of(file), size, own)

    def _hold(self, pairing: Pairing, view: Iterator[bytes]) -> File:
        """A view that does not fit is read and dropped, so that its file is asked for again."""
        origin = self._bases[pairing.change.entry].view
        with suppress(*VIEW_FAILURES):
            return self._spool.hold(origin, view, pairing.size)
        deque(view, maxlen=0)
        return File(origin.root, origin.location, 0, pinned=b"")

    def _addresses(self, pairings: Sequence[Pairing], held: Sequence[File]) -> Iterator[bytes]:
        """Return the targets of each program in turn."""
        from vsync_cli.views.programs.asking import AddressAsker
        from vsync_cli.views.programs.pairing import Basis, Labelled, labelled_programs

        programs: list[Labelled] = []
        for pairing, file in zip(pairings, held, strict=True):
            assert pairing.view
            opened, counts = self._bases[pairing.change.entry], pairing.view.withheld
            with sequence_of(file) as view, sequence_of(opened.view) as old:
                basis = Basis(old, opened.withheld)
                programs += labelled_programs(view, counts, basis, self._terms.meanwhile)
        ask_addresses(self._session, asker := AddressAsker(programs, self._round_cost))
        return asker.results()

    def _repacked(
        self, view: Iterator[bytes], size: int, withheld: Iterable[bytes] = ()
    ) -> Iterator[bytes]:
        """Read all the view, and give `size` bytes. Those of a bad view then fail their digest."""
        try:
            for chunk in repack(view, size, self._terms, withheld):
                size -= len(chunk)
                yield chunk
        except BadView:
            deque(view, maxlen=0)
            yield from (bytes(min(CHUNK, size - done)) for done in range(0, size, CHUNK))


def _chunks_of(file: File) -> Iterator[bytes]:
    with sequence_of(file) as source:
        yield from read_chunks(source, 0, source.size)
