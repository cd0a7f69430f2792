"""The sender's answer to LOOK: it opens the files for which that pays, and holds their views.

A view is made from the file as it then is. The seal still comes from the file's own bytes.
"""

import sys
from collections.abc import Callable

from vsync_cli.link.duplex import Link
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.messages.addresses import answer_addresses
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
    exchanged_bits,
    read_look,
    write_views,
)
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codec import FIRST_TERMS, Level, Terms, versions
from vsync_cli.views.finding import find_members
from vsync_cli.views.glance import glance
from vsync_cli.views.member_sums import differing
from vsync_cli.views.plans import among, plan_view
from vsync_cli.views.sources import VIEW_FAILURES, NoView, Source, largest_view
from vsync_cli.views.unpacking import MOST_WITHHELD, Withheld, unpack


class _Held(NamedTuple):
    view: View
    file: File
    withheld: list[bytes]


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
    before = exchanged_bits(session)
    with Spool(reserve=sum(file.data_size for file in files.values())) as spool:
        opener = _Opener(wire.link, looks, spool)
        answers = [opener.answer(n, files[n], look) for n, look in looks.by_index.items()]
        opener.release()
        fetch = read_fetch(wire.expect(Kind.FETCH), selections) if looks.is_ahead else None
        if not fetch:
            write_views(wire, Views(answers, False, opener.codecs))
        elif fetch.last:
            conversations.hear_ahead()
            drops = not opener.spoiled.isdisjoint(fetch.last)
            write_views(wire, Views(answers, drops, opener.codecs))
            if drops:
                conversations.drop_ahead()
                fetch = None
        fetch = fetch or read_fetch(wire.expect(Kind.FETCH), selections)
        taken = {index: opener.held[index] for index in fetch.last if index in opener.held}
        spool.release_after(each.file for each in taken.values())
        send_files(fetch, {index: each.file for index, each in taken.items()})
    if withheld := [targets for each in taken.values() for targets in each.withheld]:
        answer_addresses(session, withheld)
    if taken:
        views = [] if fetch.is_retry else [each.view for each in taken.values()]
        count_views(session.journal.report, views, exchanged_bits(session) - before)


class _Opener:
    def __init__(self, link: Link, looks: Looks, spool: Spool) -> None:
        self._spool = spool
        self._receivers_room = sys.maxsize if looks.room is None else looks.room
        self._addresses_room = MOST_WITHHELD * looks.withholds
        terms, self.codecs, self._has_all_codecs = FIRST_TERMS, None, True
        if looks.codecs is not None:
            self.codecs = [
                each for each, _ in versions(looks.codecs).items() & looks.codecs.items()
            ]
            terms = Terms(frozenset(self.codecs))
            self._has_all_codecs = len(self.codecs) == len(looks.codecs)
        terms = spool.lent_to(terms._replace(bandwidth=looks.bandwidth, meanwhile=link.glance))
        self._level, self._shallow = Level(terms), Level(terms._replace(depth=1))
        self.held: dict[int, _Held] = {}  # by the index of their files
        self.spoiled: set[int] = set()  # those whose bases were opened ahead, and will not serve

    def answer(self, index: int, file: File, look: Look) -> View | Unopened:
        answer = self._answer(index, file, look)
        if isinstance(answer, View):
            is_alike = look.manner and look.manner.is_plain == answer.manner.is_plain
        else:
            is_plain = look.basis is Basis.ONE_FILE and look.manner and look.manner.is_plain
            is_alike = answer is Unopened.NO_ARCHIVE and is_plain
        if look.manner and not (is_alike and self._has_all_codecs):
            self.spoiled.add(index)
        return answer

    def release(self) -> None:
        self._level.release()
        self._shallow.release()

    def _answer(self, index: int, file: File, look: Look) -> View | Unopened:
        if not self._spool.room():
            return Unopened.LEFT_PACKED
        scans = self._level.terms.scans
        with sequence_of(file) as source:
            hint = glance(source, scans=scans)
            if file.holes or not (hint or look.basis is Basis.ARCHIVE):
                return Unopened.NO_ARCHIVE
            try:
                self.held[index] = self._open(file, source, look)
            except VIEW_FAILURES:
                self._spool.release_after(each.file for each in self.held.values())
                is_packed = hint and (hint.is_wrapper or not scans)
                return Unopened.LEFT_PACKED if is_packed else Unopened.NO_ARCHIVE
        return self.held[index].view

    def _open(self, file: File, source: Source, look: Look) -> _Held:
        is_plain = look.basis is Basis.PLAIN  # then what is within the members is as it is there
        level = self._shallow if is_plain else self._level
        members = find_members(source, level)
        buckets = differing(members, look.sums) if look.sums else None
        plan = plan_view(source, among(members, buckets), level, look.manner, plainly=is_plain)
        if plan.size > (room := largest_view(source.size) if is_plain else self._receivers_room):
            raise NoView("the receiver has no room for a basis that long")
        withheld = Withheld(0 if is_plain else self._addresses_room)
        room = min(room, self._spool.room() // 2)  # its parts are held too, while it is made
        chunks = unpack(source, plan.members, level, room=room, withheld=withheld)
        held = self._spool.hold(file, chunks, plan.size)
        probes = _probes(held, look) if plan.is_dear else b""
        self._receivers_room -= 0 if is_plain else held.data_size
        self._addresses_room -= sum(withheld.counts.values())
        marks = buckets.marks if buckets else b""
        view = View(
            held.data_size, plan.manner, plan.packed, plan.unpacked, marks, probes, withheld.counts
        )
        return _Held(view, held, list(withheld.by_place.values()))


def _probes(view: File, look: Look) -> bytes:
    """Return the probes to send with a dear view. If the receiver sent its own, seek those."""
    with sequence_of(view) as source:
        if not look.probes:
            return take_probes(source)
        if not are_found(look.probes, source):
            raise NoView("the view has too little in common with the basis")
    return b""
