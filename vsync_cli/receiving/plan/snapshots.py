"""--copy-dest and --compare-dest: snapshots whose entries are not linked to.

What is decided is what --link-dest would decide. Then each entry that would have been linked is
copied instead, or else left out of the destination.
"""

from stat import S_ISREG

from vsync_cli.item_flags import Flag
from vsync_cli.receiving.changes import Action, Change
from vsync_cli.receiving.wanted import Wanted


def without_links(changes: dict[int, Change], wanted: Wanted) -> dict[int, Change]:
    """Turn links to snapshots into copies or omissions.

    The names of one source are left out only if the snapshot has them all.
    """
    options, changes = wanted.options, changes.copy()
    followers = [change for change in changes.values() if change.action is Action.LINK_LEADER]
    needed = {follower.leader for follower in followers if follower.flags}
    for entry, change in changes.items():
        if change.action is not Action.LINK_BASIS:
            continue
        if not (options.copy_dest or entry in needed):
            changes[entry] = change._replace(action=Action.OMIT)
        elif S_ISREG(wanted.listing.modes[entry]):
            flags = change.flags if options.times else Flag.MADE | Flag.TIME_NOW
            changes[entry] = change._replace(action=Action.COPY, flags=flags)
        else:
            changes[entry] = change._replace(action=Action.MAKE_SPECIAL)
    for follower in followers:
        if follower.leader is not None and changes[follower.leader].action is Action.OMIT:
            changes[follower.entry] = follower._replace(action=Action.OMIT, leader=None)
        else:
            changes[follower.entry] = follower._replace(flags=follower.flags | Flag.LINKED)
    return changes
