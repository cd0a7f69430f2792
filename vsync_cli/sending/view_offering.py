"""The sender's answer to LOOK: it opens the archives for which that pays, and holds their views.

A view is made from the file as it then is. The seal still comes from the file's own bytes.
"""

from collections.abc import Iterator

from vsync_cli.protocol.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import are_found, take_probes
from vsync_cli.protocol.views_message import (
    Basis,
    Look,
    Unopened,
    View,
    Views,
    read_look,
    write_views,
)
from vsync_cli.protocol.wire import Fields
from vsync_cli.sending.source_digests import SourceDigests
from vsync_cli.tree.file_sequence import File, sequence_of
from vsync_cli.tree.spool import Spool
from vsync_cli.views import formats
from vsync_cli.views.archive import NoView, Opened, Source
from vsync_cli.views.choosing import choose
from vsync_cli.views.member_sums import differing
from vsync_cli.views.methods import TOKENS
from vsync_cli.views.prices import break_even
from vsync_cli.views.unpacking import unpack


class ViewOffer:
    """Making one answers the message. Its views last as long as `spool` does."""

    def __init__(
        self,
        session: Session,
        message: Fields,
        selections: Selections,
        source_digests: SourceDigests,
        spool: Spool,
    ) -> None:
        self._link, self._spool = session.wire.link, spool
        looks, self._bandwidth = read_look(message, selections)
        self.views: dict[int, tuple[View, File]] = {}  # by the index of their files
        self.drops_ahead = False
        answers = [self._answer(at, source_digests.file(at), look) for at, look in looks.items()]
        write_views(session.wire, Views(answers, self.drops_ahead))

    def _answer(self, index: int, file: File, look: Look) -> View | Unopened:
        """A receiver that went ahead on a basis that will not serve has to begin again."""
        is_ahead = look.method is not None
        with sequence_of(file) as source:
            if file.holes or not formats.look(source):
                serves = look.basis is Basis.ONE_FILE and look.method != TOKENS
                self.drops_ahead |= is_ahead and not serves
                return Unopened.NO_ARCHIVE
            try:
                view, held = self._open(file, source, look)
            except (NoView, OSError):
                self.drops_ahead |= is_ahead
                return Unopened.LEFT_PACKED
        self.drops_ahead |= is_ahead and (view.method == TOKENS) != (look.method == TOKENS)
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
        method = _method(source, buckets, look)
        demand_that_it_pays(method)
        chunks = self._listening(unpack(source, method, buckets))
        held = self._spool.hold(file, chunks, likely_size=packed if method == TOKENS else unpacked)
        marks = buckets.marks if buckets else b""
        return View(held.data_size, method, packed, unpacked, marks), held

    def _listening(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self._link.glance()
            yield chunk


def _method(source: Source, opened: Opened, look: Look) -> int:
    choice = choose(source, opened, likeliest=look.method or None)
    if look.basis is not Basis.PLAIN:
        return choice.method
    if choice.missed == 1:
        raise NoView("tokens have nothing in common with a plain basis")
    return choice.closest
