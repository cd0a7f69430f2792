"""Decides which members of a file are opened, and how: for a view, and for a basis to match it.

The cheap reasons for having no view are tried first. Each raises NoView.
"""

from collections.abc import Container, Iterable

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.codec import Level, Manner, Member
from vsync_cli.views.finding import chosen, following
from vsync_cli.views.sources import NoView, Source, largest_view
from vsync_cli.views.unpacking import growth, paying, view_size

_CHOOSING_SECONDS = 1e-3
_BASIS_LEEWAY = 2  # so that a basis does not just miss the price that its view just met


class Plan(NamedTuple):
    members: list[Member]
    manner: Manner
    size: int  # about the least that the view takes
    is_dear: bool  # whether it costs more than the file would, unless the basis has much

    @property
    def packed(self) -> int:
        return sum(each.stop - each.start for each in self.members if each.key is not None)

    @property
    def unpacked(self) -> int:
        return sum(each.unpacked for each in self.members if each.key is not None)


def plan_view(
    source: Source,
    members: Iterable[Member],
    level: Level,
    like: Manner | None = None,
    *,
    plainly: bool = False,
) -> Plan:
    """Plan to open those of the members that can be rebuilt, if that is quicker than the link.

    `like` wins a tie. With `plainly`, the basis is not packed, so only contents will match it.
    """
    opened = _priced([each for each in members if each.is_sound], level)
    opened = _priced([each for each in _measured(source, opened, level) if each.is_sound], level)
    opened = _priced(chosen(source, opened, level, like, plainly=plainly), level)
    return _plan(source, opened, level, _manner_of(opened))


def plan_basis(
    source: Source, members: Iterable[Member], level: Level, manner: Manner | None, most: int
) -> Plan:
    """Plan to open the members like those of a view in `manner`, or else as they were made.

    What comes before any damage is still a basis. One longer than `most` is not worth its time.
    """
    opened = [each for each in _measured(source, members, level) if each.unpacked]
    if view_size(source.size, opened) > most:
        raise NoView("the link carries the new file sooner than its basis is opened")
    if level.terms.scans:
        opened = paying(opened, level, level.terms.bandwidth / _BASIS_LEEWAY)
    opened = following(source, opened, level, manner) if manner else chosen(source, opened, level)
    return _plan(source, opened, level, manner or _manner_of(opened))


def among(members: Iterable[Member], keys: Container[int] | None) -> list[Member]:
    """Return the members that have these keys, or no key. None stands for all keys."""
    return [each for each in members if keys is None or each.key is None or each.key in keys]


def _plan(source: Source, members: list[Member], level: Level, manner: Manner) -> Plan:
    is_dear = not manner.is_plain or any(level.codec(it.codec).outpacks_literals for it in members)
    return Plan(members, manner, view_size(source.size, members), is_dear)


def _measured(source: Source, members: Iterable[Member], level: Level) -> list[Member]:
    """Return the members with their true sizes, but for any that would make the view too long."""
    kept, room = [], largest_view(source.size) - source.size
    for member in (level.codec(each.codec).measured(source, each) for each in members):
        if growth(member) <= room:
            kept.append(member)
            room -= growth(member)
    return kept


def _priced(members: list[Member], level: Level) -> list[Member]:
    bandwidth = level.terms.bandwidth
    if level.terms.scans:
        members = paying(members, level, bandwidth)
    seconds = _CHOOSING_SECONDS + sum(level.codec(each.codec).seconds(each) for each in members)
    packed = sum(each.packed for each in members)
    if not packed or seconds * bandwidth > packed:
        raise NoView("there is nothing to open that the link does not carry sooner")
    return members


def _manner_of(members: list[Member]) -> Manner:
    """Return what the other end must know of how these are opened."""
    manners = [it.manner for it in sorted(members, key=lambda it: -it.packed) if it.manner]
    return next((it for it in manners if not it.is_plain), manners[0] if manners else Manner())
