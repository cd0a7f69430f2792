"""--copy-dest and --compare-dest: snapshots whose entries are not linked to.

What is decided is what --link-dest would decide. Then each entry that would have been linked is
copied instead, or else left out of the destination.
"""

from collections.abc import Sequence
from stat import S_ISDIR, S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.worklist import Worklist
from vsync_cli.receiving.steps import SAME, Act, Step, item_code
from vsync_cli.receiving.updating.deletion import Deleter
from vsync_cli.receiving.updating.missing_files import MissingFiles
from vsync_cli.receiving.updating.outcomes import Outcomes


def unshare(context: Context, outcomes: Outcomes) -> list[Step]:
    """Returns the steps that are left out, but whose names are taken at the destination.

    The names of one file are left out only if the snapshot has them all.
    """
    modes, joins = context.listing.modes, outcomes.pending(Act.JOIN)
    shared = outcomes.pending(Act.SHARE)
    copied = set(shared) if context.options.copy_dest else {s.leader for s in joins if s.code}
    for step in shared:
        own_act = Act.COPY if S_ISREG(modes[step.index]) else Act.MAKE
        step.act = own_act if step in copied else Act.OMIT
        if step.act is Act.COPY and not context.options.times:  # so the copy has a new time
            step.code = item_code("c", modes[step.index], "..T" + SAME[1:])
    for step in joins:
        if step.leader and step.leader.act is Act.OMIT:
            step.act, step.leader = Act.OMIT, None
        elif not step.code:
            step.code = item_code("h", modes[step.index], ".." + SAME)
    omitted = [] if context.options.dry_run else outcomes.pending(Act.OMIT)
    for step in omitted:
        (outcomes.hold if step.old_mode else outcomes.succeed)(step)
    return [step for step in omitted if step.old_mode]


def vacate(
    steps: Sequence[Step],
    context: Context,
    worklist: Worklist,
    outcomes: Outcomes,
    missing: MissingFiles,
    deleter: Deleter,
) -> None:
    """Removes what has their names, last of all, unless it may be a file that did not arrive."""
    is_safe = not outcomes.has_failed
    missing.learn(step.old_size for step in steps)
    for step in steps:
        obstacles = worklist.in_the_way.get(step, [])
        losses = [(step.location, step.old_size), *((o.location, o.size) for o in obstacles)]
        if not is_safe or any(missing.may_be(*loss) for loss in losses):
            shown = context.root.show(step.path)
            context.journal.warn(f"{shown} was kept: it may be a file that did not arrive.", 0)
            outcomes.excuse(step)
            continue
        try:
            deleter.delete(obstacles)
            if S_ISDIR(step.old_mode or 0):
                context.disposal.remove(step.location, is_folder=True)
            else:
                context.disposal.withdraw(step)
        except OSError as error:
            outcomes.fail(step, error, "remove")
        else:
            outcomes.succeed(step)
