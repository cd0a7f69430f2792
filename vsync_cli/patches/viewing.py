"""Opens a new file and its old version alike, so that a patch can be made between their views.

Both ends make the old view, and must get the same bytes. Only members that differ are opened.
"""

from collections.abc import Iterator, Sequence

from vsync_cli.views.codec import Level, Manner
from vsync_cli.views.finding import find_members
from vsync_cli.views.plans import Plan, among, plan_basis, plan_view
from vsync_cli.views.sources import Source, largest_view
from vsync_cli.views.unpacking import unpack


def plan_pair(old: Source, new: Source, level: Level) -> tuple[Plan, list[int]]:
    """Return the new view's plan, and the numbers of the old members to open. Raises NoView."""
    olds, news = find_members(old, level), find_members(new, level)
    old_keys, new_keys = (
        {it.key for it in members if it.key is not None} for members in (olds, news)
    )
    plan = plan_view(new, among(news, new_keys - old_keys), level)
    return plan, [number for number, each in enumerate(olds) if each.key not in new_keys]


def old_view(
    old: Source, numbers: Sequence[int], manner: Manner, level: Level
) -> tuple[Iterator[bytes], int]:
    """Return the chunks of the old view, and about its least size. Either step raises NoView."""
    wanted = set(numbers)
    members = [each for number, each in enumerate(find_members(old, level)) if number in wanted]
    plan = plan_basis(old, members, level, manner, largest_view(old.size))
    return unpack(old, plan.members, level, is_basis=True), plan.size
