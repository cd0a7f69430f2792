"""Makes a file's view, from the members that are to be opened.

A member that fails at its start is left as it is. One that fails later cannot be taken back, so
NoView may come after some chunks, and those are then void.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from vsync_cli.views.codec import Addresses, Level, Member, Part
from vsync_cli.views.finding import chosen, find_members
from vsync_cli.views.sections import (
    REST,
    WITHHELD,
    WRITTEN,
    chunked,
    numbers,
    raw_section,
)
from vsync_cli.views.sources import NoView, Source, largest_view, read_chunks

MOST_WITHHELD = 1 << 22  # addresses in one conversation, which is some 150 MB of programs
LEAST_PART = 128  # a shorter one holds nothing that is worth opening
# Neither end knows which members of a part the other has too, and those are opened for nothing.
# So each must repay its time so many times over.
NESTED_MARGIN = 3


def unpack(
    source: Source,
    members: Iterable[Member],
    level: Level,
    *,
    is_basis: bool = False,
    room: int | None = None,
    withheld: "Withheld | None" = None,
) -> Iterator[bytes]:
    """Yield the view in chunks. Iterating raises NoView.

    A basis is the same view, but with short recipes, and is not for repacking. Members within parts
    stay packed once the view would outgrow `room`. Programs' addresses go to `withheld` while it
    has room for them, and otherwise into the view.
    """
    members, allowed = list(members), largest_view(source.size)
    spare = min(allowed, allowed if room is None else room) - view_size(source.size, members)
    for chunk in chunked(_Unpacker(is_basis, spare, withheld).whole(source, members, level)):
        allowed -= len(chunk)
        if allowed < 0:
            raise NoView("the file expands too much")
        level.terms.meanwhile()
        yield chunk


def view_size(size: int, members: Iterable[Member]) -> int:
    """Return about the least that a view takes, of a file of `size` bytes with these members."""
    return size + sum(map(growth, members))


def paying(members: Iterable[Member], level: Level, bandwidth: float) -> list[Member]:
    """Return the members that could be opened sooner than such a link carries them."""
    return [it for it in members if level.codec(it.codec).seconds(it) * bandwidth <= it.packed]


def growth(member: Member) -> int:
    more = member.unpacked - (member.stop - member.start)
    return more if not member.manner or member.manner.is_plain else min(more, 0)


class Withheld:
    """The addresses that one view goes without."""

    def __init__(self, room: int) -> None:
        self.room = room  # for so many more
        self.by_place: dict[int, bytes] = {}  # by where in the view their program's layout begins

    @property
    def counts(self) -> dict[int, int]:
        return {place: len(targets) // 4 for place, targets in self.by_place.items()}


class _Unpacker:
    def __init__(self, is_basis: bool, spare: int, withheld: Withheld | None) -> None:
        self._is_basis, self._spare, self._withheld = is_basis, spare, withheld or Withheld(0)
        self._made = 0  # bytes

    def whole(self, source: Source, members: list[Member], level: Level) -> Iterator[bytes]:
        for data in self._sections(source, members, level):
            self._made += len(data)
            yield data

    def _sections(self, source: Source, members: list[Member], level: Level) -> Iterator[bytes]:
        done = 0
        for member in members:
            pieces = level.codec(member.codec).open(source, member, is_basis=self._is_basis)
            if (first := next(pieces, None)) is None:
                continue
            yield from raw_section(source, done, member.start)
            for piece in chain([first], pieces):
                if isinstance(piece, Part):
                    yield from self._part(piece.source, level)
                elif isinstance(piece, Addresses):
                    yield from self._addresses(piece)
                else:
                    yield piece
            done = member.stop
        if level.depth and done < source.size:
            yield bytes([REST])
            yield from read_chunks(source, done, source.size)
        else:
            yield from raw_section(source, done, source.size)

    def _part(self, part: Source, above: Level) -> Iterator[bytes]:
        level, members = above.below, []
        if not above.is_deepest and part.size >= LEAST_PART:
            found = (each for each in find_members(part, level) if each.is_sound)
            worthy = paying(found, level, NESTED_MARGIN * level.terms.bandwidth)
            members = list(filter(self._fits, worthy))
        return self._sections(part, members and chosen(part, members, level), level)

    def _addresses(self, addresses: Addresses) -> Iterator[bytes]:
        withheld, count = self._withheld, len(addresses.targets) // 4
        if 0 < count <= withheld.room:
            withheld.room -= count
            withheld.by_place[self._made - addresses.after] = addresses.targets
            yield numbers(WITHHELD)
        else:
            yield numbers(WRITTEN)
            yield addresses.written()

    def _fits(self, member: Member) -> bool:
        more = max(growth(member), 0)
        fits = more <= self._spare
        self._spare -= more * fits
        return fits
