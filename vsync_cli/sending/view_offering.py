"""The sender's answer to LOOK: it opens the archives for which that pays, and holds their views.

A view is made from the file as it then is. The seal still comes from the file's own bytes.
"""

from collections.abc import Callable, Iterator
from math import inf

from vsync_cli.link.duplex import Link
from vsync_cli.protocol.messages.fetch import Fetch, read_fetch
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.messages.views import (
    Basis,
    Look,
    Looks,
    Unopened,
    View,
    Views,
    count_views,
    read_look,
    write_views,
)
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views import formats
from vsync_cli.views.archive import VIEW_FAILURES, NoView, Source
from vsync_cli.views.choosing import Choice, choose
from vsync_cli.views.measuring import measure
from vsync_cli.views.member_sums import differing
from vsync_cli.views.methods import TOKENS
from vsync_cli.views.prices import most_unpacked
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
    looks = read_look(message, selections)
    files = {index: file_of(index) for index in looks.by_index}
    before = conversations.bits.total()
    with Spool(reserve=sum(file.data_size for file in files.values())) as spool:
        opener = _Opener(wire.link, looks, spool)
        answers = [opener.answer(n, files[n], look) for n, look in looks.by_index.items()]
        fetch = read_fetch(wire.expect(Kind.FETCH), selections) if looks.is_ahead else None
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
        spool.release_after(held for _, held in taken.values())
        send_files(fetch, {index: held for index, (_, held) in taken.items()})
    if taken:
        views = [] if fetch.is_retry else [view for view, _ in taken.values()]
        count_views(session.journal.report, views, conversations.bits.total() - before)


class _Opener:
    def __init__(self, link: Link, looks: Looks, spool: Spool) -> None:
        self._link, self._bandwidth, self._spool = link, looks.bandwidth, spool
        self._receivers_room = inf if looks.room is None else looks.room
        self.views: dict[int, tuple[View, File]] = {}  # by the index of their files
        self.spoiled: set[int] = set()  # those whose bases were opened ahead, and will not serve

    def answer(self, index: int, file: File, look: Look) -> View | Unopened:
        if look.method is not None:
            self.spoiled.add(index)
        if not self._spool.room():
            return Unopened.LEFT_PACKED
        with sequence_of(file) as source:
            if file.holes or not formats.look(source):
                if look.basis is Basis.ONE_FILE and look.method != TOKENS:
                    self.spoiled.discard(index)
                return Unopened.NO_ARCHIVE
            try:
                view, held = self._open(file, source, look)
            except VIEW_FAILURES:
                self._spool.release_after(held for _, held in self.views.values())
                return Unopened.LEFT_PACKED
        if (view.method == TOKENS) == (look.method == TOKENS):
            self.spoiled.discard(index)
        self.views[index] = view, held
        return view

    def _open(self, file: File, source: Source, look: Look) -> tuple[View, File]:
        """Makes a file's view. The cheap reasons for having none are tried first."""
        members = formats.members(source)
        buckets = differing(members, look.sums) if look.sums else None
        opened = [member for member in members if buckets is None or member.key in buckets]
        packed, claimed = sum(m.packed for m in opened), sum(m.unpacked for m in opened)
        if claimed > most_unpacked(packed, self._bandwidth, TOKENS, len(opened)):  # the quickest
            raise NoView("the link carries it sooner")
        choice = choose(source, buckets, likeliest=look.method or None)
        method = _method(choice, look.basis)
        most = most_unpacked(packed, self._bandwidth, method, len(opened))
        if claimed > most:
            raise NoView("the link carries it sooner")
        measured = measure(source, buckets, most, self._link.glance)
        if not measured.is_sound:
            raise NoView("a stream is damaged or cut")
        size = measured.least_size(method)
        basis_size = 0 if look.basis is Basis.PLAIN else size
        if basis_size > self._receivers_room:
            raise NoView("the receiver has no room for a basis that long")
        held = self._spool.hold(file, self._listening(unpack(source, method, buckets)), size)
        probes = _probes(held, look) if method == TOKENS else b""
        self._receivers_room -= basis_size
        marks = buckets.marks if buckets else b""
        unpacked, has_long_recipe = measured.unpacked, choice.has_long_recipe
        return View(held.data_size, method, packed, unpacked, has_long_recipe, marks, probes), held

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


def _probes(view: File, look: Look) -> bytes:
    """The probes to send with a view of tokens. If the receiver sent its own, those are sought."""
    with sequence_of(view) as tokens:
        if look.method != TOKENS:
            return take_probes(tokens)
        if not are_found(look.probes, tokens):
            raise NoView("its tokens have too little in common with the basis")
    return b""
