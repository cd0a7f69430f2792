"""-H: of a source's names, one is the leader and is brought up to date. The rest follow it."""

from collections.abc import Iterable, Mapping

from vsync_cli.item_flags import Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.walk import Walker


class Follower(NamedTuple):
    alone: Change  # what would be done if it were the source's only name
    leader: int
    is_linked: bool  # it shares its leader's inode at the destination
    has_backup: bool  # from a stopped run, which left no version worth keeping under this name


def fitness_to_lead(change: Change) -> tuple[int, int]:
    """Return a sort key: first a name that is up to date, then one with a basis, then the last.

    The last name is the one that rsync would send.
    """
    if change.action in (Action.KEEP, Action.ADJUST, Action.LINK_BASIS, Action.COPY):
        return 0, change.entry
    return (1, change.entry) if change.basis else (2, -change.entry)


def followers(
    names: Iterable[Follower], changes: Mapping[int, Change], wanted: Wanted, walker: Walker
) -> dict[int, Change]:
    """Return the followers' changes, now that their leaders' are settled."""
    decided = {}
    for alone, entry, is_linked, has_backup in names:
        leader = changes[entry]
        if is_linked and leader.action in (Action.KEEP, Action.ADJUST):
            decided[alone.entry] = alone._replace(action=Action.KEEP, flags=Flag.LINKED)
            continue
        flags = _flags(alone, leader, walker, by_checksum=wanted.options.checksum)
        needs_backup = alone.needs_backup or bool(flags and alone.old_mode and not has_backup)
        decided[alone.entry] = alone._replace(
            action=Action.LINK_LEADER, flags=flags, needs_backup=needs_backup, leader=entry
        )
    return decided


def _flags(alone: Change, leader: Change, walker: Walker, *, by_checksum: bool) -> Flag:
    """Return the flags with which rsync shows a follower."""
    is_fresh = alone.action in (Action.FETCH, Action.MAKE_SPECIAL)
    if is_fresh and not alone.old_mode and not (alone.if_same and by_checksum):
        return Flag.LINKED | Flag.NEW  # whatever a snapshot has
    if Flag.SENT in alone.flags:  # only the name that brings the contents says that they differ
        return Flag.LINKED | alone.flags & ~(Flag.SENT | Flag.CONTENTS)
    if alone.flags or not (alone.action is leader.action is Action.LINK_BASIS):
        return Flag.LINKED | alone.flags & ~Flag.MADE
    is_one_file = _inode(alone.basis, walker) == _inode(leader.basis, walker)
    return alone.flags if is_one_file else Flag.LINKED | Flag.NEW


def _inode(file: File | None, walker: Walker) -> tuple[int, int] | None:
    try:
        return identity(walker.status(file.root, file.path)) if file else None
    except OSError:
        return None
