"""The sender's answer to LOOK: it opens the archives for which that pays, and holds their views.

A view is made from the file as it then is. The seal still comes from the file's own bytes.
"""

from collections.abc import Callable, Iterator

from vsync_cli.link.duplex import Link
from vsync_cli.protocol.fetch_message import Fetch, read_fetch
from vsync_cli.protocol.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.views_message import (
    Basis,
    Look,
    Unopened,
    View,
    Views,
    count_views,
    read_look,
    write_views,
)
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.file_sequence import File, sequence_of
from vsync_cli.tree.spool import Spool
from vsync_cli.views import formats
from vsync_cli.views.archive import NoView, Source
from vsync_cli.views.choosing import Choice, choose
from vsync_cli.views.member_sums import differing
from vsync_cli.views.methods import TOKENS
from vsync_cli.views.prices import break_even
from vsync_cli.views.unpacking import unpack


def serve_look(
    session: Session,
    message: Fields,
    selections: Selections,
    file_of: Callable[[int], File],
    send_files: Callable[[Fetch, dict[int, File]], None],
) -> None:
    """Answers LOOK, and serves the FETCH that follows it with the views that it takes."""
    wire, conversations = session.wire, session.conversations
    looks, bandwidth, is_ahead = read_look(message, selections)
    before = conversations.bits.total()
    with Spool() as spool:
        opener = _Opener(wire.link, bandwidth, spool)
        answers = [opener.answer(index, file_of(index), look) for index, look in looks.items()]
        fetch = read_fetch(wire.expect(Kind.FETCH), selections) if is_ahead else None
        if not fetch:
            write_views(wire, Views(answers, False))
        elif fetch.last:
            conversations.hear_ahead()
            write_views(wire, Views(answers, drops := not opener.spoiled.isdisjoint(fetch.last)))
            if drops:
                conversations.drop_ahead()
                fetch = None
        fetch = fetch or read_fetch(wire.expect(Kind.FETCH), selections)
        taken = {index: opener.views[index] for index in fetch.last if index in opener.views}
        send_files(fetch, {index: held for index, (_, held) in taken.items()})
    if taken:
        views = [] if fetch.is_retry else [view for view, _ in taken.values()]
        count_views(session.journal.report, views, conversations.bits.total() - before)


class _Opener:
    def __init__(self, link: Link, bandwidth: int, spool: Spool) -> None:
        self._link, self._bandwidth, self._spool = link, bandwidth, spool
        self.views: dict[int, tuple[View, File]] = {}  # by the index of their files
        self.spoiled: set[int] = set()  # those whose bases were opened ahead, and will not serve

    def answer(self, index: int, file: File, look: Look) -> View | Unopened:
        if look.method is not None:
            self.spoiled.add(index)
        with sequence_of(file) as source:
            if file.holes or not formats.look(source):
                if look.basis is Basis.ONE_FILE and look.method != TOKENS:
                    self.spoiled.discard(index)
                return Unopened.NO_ARCHIVE
            try:
                view, held = self._open(file, source, look)
            except (NoView, OSError):
                return Unopened.LEFT_PACKED
        if (view.method == TOKENS) == (look.method == TOKENS):
            self.spoiled.discard(index)
        if view.method == TOKENS:
            with sequence_of(held) as tokens:
                if look.method != TOKENS:
                    view = view._replace(probes=take_probes(tokens))
                elif not are_found(look.probes, tokens):  # then no basis would serve
                    return Unopened.LEFT_PACKED
        self.views[index] = view, held
        return view

    def _open(self, file: File, source: Source, look: Look) -> tuple[View, File]:
        members = formats.members(source)
        buckets = differing(members, look.sums) if look.sums else None
        opened = [member for member in members if buckets is None or member.key in buckets]
        packed, unpacked = sum(m.packed for m in opened), sum(m.unpacked for m in opened)

        def demand_that_it_pays(method: int) -> None:
            if break_even(packed, unpacked, method, len(opened)) <= self._bandwidth:
                raise NoView("the link carries it sooner")

        demand_that_it_pays(TOKENS)  # the quickest
        choice = choose(source, buckets, likeliest=look.method or None)
        method = _method(choice, look.basis)
        demand_that_it_pays(method)
        chunks = self._listening(unpack(source, method, buckets))
        held = self._spool.hold(file, chunks, likely_size=packed if method == TOKENS else unpacked)
        marks = buckets.marks if buckets else b""
        return View(held.data_size, method, packed, unpacked, choice.has_long_recipe, marks), held

    def _listening(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._link.glance()
            yield chunk


def _method(choice: Choice, basis: Basis) -> int:
    if basis is not Basis.PLAIN:
        return choice.method
    if choice.missed == 1:
        raise NoView("tokens have nothing in common with a plain basis")
    return choice.closest
