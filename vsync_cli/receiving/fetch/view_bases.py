"""Opens the receiver's old files as bases for views, and holds them for one conversation."""

from collections.abc import Iterator
from contextlib import suppress

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.read.spool import Spool
from vsync_cli.views.codec import Level, Manner, Member, Terms
from vsync_cli.views.finding import find_members
from vsync_cli.views.member_sums import Buckets
from vsync_cli.views.plans import Plan, among, plan_basis
from vsync_cli.views.prices import largest_basis
from vsync_cli.views.sources import VIEW_FAILURES, NoView, Source
from vsync_cli.views.unpacking import MOST_WITHHELD, Withheld, unpack


class Way(NamedTuple):
    """How a basis is opened, so as to match a view."""

    manner: Manner
    buckets: Buckets | None = None  # of the members to open; None for all
    withholds: bool = False
    is_shallow: bool = False  # what is within its members stays as it is


class Opened(NamedTuple):
    view: File
    withheld: dict[int, bytes]


class Bases:
    def __init__(self, spool: Spool, terms: Terms) -> None:
        self._spool, self.level = spool, Level(terms)
        self._members: dict[File, list[Member]] = {}
        self._opened: dict[tuple[File, Way], Opened | None] = {}
        self._addresses_room = 2 * MOST_WITHHELD  # old programs may be larger than the new

    def keep_to(self, codecs: frozenset[int]) -> None:
        """Forget all that was found or opened, if the sender has only some of the codecs."""
        if codecs != self.level.terms.codecs:
            self.level = Level(self.level.terms._replace(codecs=codecs))
            self._members, self._opened = {}, {}

    def members(self, file: File) -> list[Member]:
        if file not in self._members:
            with sequence_of(file) as source:
                self._members[file] = find_members(source, self.level)
        return self._members[file]

    def plan(self, file: File, new_size: int, way: Way | None = None) -> Plan:
        """Without a `way`, all members are opened as they were made. Raises NoView."""
        most = largest_basis(new_size, self.level.terms.bandwidth)
        members = among(self.members(file), way and way.buckets)
        with sequence_of(file) as source:
            return plan_basis(source, members, self.level, way and way.manner, most)

    def open(self, file: File, new_size: int, way: Way) -> Opened | None:
        """Return None if the file has no view that fits and pays."""
        if (file, way) not in self._opened:
            self._opened[file, way] = None
            with suppress(*VIEW_FAILURES), sequence_of(file) as source:
                plan = self.plan(file, new_size, way)
                withheld = Withheld(self._addresses_room * way.withholds)
                view = self._spool.hold(file, self._chunks(source, plan, way, withheld), plan.size)
                self._addresses_room -= sum(withheld.counts.values())
                self._opened[file, way] = Opened(view, withheld.by_place)
        return self._opened[file, way]

    def _chunks(self, source: Source, plan: Plan, way: Way, withheld: Withheld) -> Iterator[bytes]:
        level = Level(self.level.terms._replace(depth=1)) if way.is_shallow else self.level
        room = self._spool.room() // 2  # its parts are held too, while it is made
        chunks = unpack(source, plan.members, level, is_basis=True, room=room, withheld=withheld)
        yield next(chunks, b"")
        with suppress(NoView):
            yield from chunks
