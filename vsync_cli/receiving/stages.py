"""Leads a run through plan, fetch and commit, once the receiver has the listing.

Every exchange with the sender after the listing starts from this file.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING

from vsync_cli.errors import VsyncError
from vsync_cli.options import BULKY
from vsync_cli.protocol.messages.listing import Listed
from vsync_cli.protocol.session import Session
from vsync_cli.receiving.changes import Action, Change, Delivery, Plan
from vsync_cli.receiving.commit.committer import Committer
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.fetch.fetcher import Fetcher
from vsync_cli.receiving.plan.planner import Planner, replan
from vsync_cli.receiving.probe import Probe
from vsync_cli.receiving.reporting import Reporter, preview
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.walk import Walker
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import Locks

if TYPE_CHECKING:
    from vsync_cli.receiving.destination_watch import DestinationWatch
    from vsync_cli.receiving.removals import Removals


def _wanted(session: Session, listed: Listed) -> Wanted:
    extended = None
    if session.options.xattrs or session.options.acls:
        from vsync_cli.protocol.further_attributes import extended_attributes

        extended = extended_attributes(session, "receiver")
    return Wanted(
        listed.listing,
        session.options,
        (listed.users, listed.groups),
        is_super=session.is_super,
        is_partial=listed.is_partial,
        extended=extended,
    )


def update(
    session: Session, listed: Listed, destination: Destination, watch: "DestinationWatch | None"
) -> None:
    wanted = _wanted(session, listed)
    options, journal, root = session.options, session.journal, destination.root
    with (
        Walker() as walker,
        Locks(root, walker) as locks,
        Disk(root, walker, durable=options.fsync) as disk,
    ):
        probe = Probe(disk, locks, destination.own.times, may_write=not options.dry_run)
        rules = session.filter_for(root, "receiver")
        if options.sqlite:
            from vsync_cli.receiving.databases import DatabaseComparison

            comparison = DatabaseComparison(session, wanted.listing, destination, walker)
            wanted.same_databases = comparison.run()
        if watch:
            wanted.stale = watch.stale(wanted.listing, root, walker)
        planner = Planner(wanted, destination, probe, rules, journal)
        if not options.dry_run:
            locks.claim()
        fetcher = Fetcher(session, wanted, root, walker, watch.ahead if watch else {})
        is_skipped = planner.can_do_without_answers and fetcher.is_cheaper_to_fetch(
            planner.questions
        )
        plan = planner.plan({} if is_skipped else fetcher.compare(planner.questions))
        if options.dry_run:
            preview(plan, wanted, root, journal)
            return
        reporter = (
            watch.reporter(plan, journal, root, walker) if watch else Reporter(plan, root, journal)
        )
        try:
            with Committer(plan, wanted, destination, disk, locks, journal, reporter) as commit:
                _carry_out(session, plan, planner, fetcher, commit)
        finally:
            with suppress(VsyncError):  # the link that would carry the items may be gone
                reporter.show_the_rest()


def _carry_out(
    session: Session, plan: Plan, planner: Planner, fetcher: Fetcher, commit: Committer
) -> None:
    removals = _removals(session, commit)

    def deliver(delivery: Delivery) -> None:
        commit.place(delivery)
        if removals:
            removals.send_if_due()

    def catch_up() -> None:
        """Between conversations, get the digests that commit now needs, and send its proofs."""
        commit.learn(fetcher.digests(commit.digests_needed()))
        if removals:
            removals.catch_up()

    commit.learn(fetcher.digests(commit.digests_needed_first()))
    commit.prepare()
    pending: Sequence[Change] = plan.changes
    while True:
        remote = [change for change in pending if change.action is Action.FETCH]
        if len(remote) < len(pending):
            commit.apply([change for change in pending if change.action is not Action.FETCH])
        elif remote:
            for batch, left_after in chain.from_iterable(
                map(commit.batches, _turns(remote, planner))
            ):
                fetcher.fetch(batch, left_after, plan.spares, commit, deliver)
                catch_up()
            remote = []
        else:
            catch_up()
            if commit.conclude():
                break
        again = [replan(*returned, planner.wanted) for returned in commit.take_returned()]
        pending = sorted([*remote, *again], key=attrgetter("entry")) if again else remote
    fetcher.finish()
    commit.delete(None if plan.deletions.is_final else planner.deletions_now)
    if removals:
        removals.finish()
    commit.finish()


def _turns(changes: list[Change], planner: Planner) -> list[list[Change]]:
    """Return the changes in the groups to fetch them in. A watch must not keep saves waiting."""
    if not planner.wanted.options.watch:
        return [changes]
    sizes = planner.wanted.listing.sizes
    groups = ([it for it in changes if (sizes[it.entry] >= BULKY) == bulky] for bulky in (0, 1))
    return list(filter(None, groups))


def _removals(session: Session, commit: Committer) -> "Removals | None":
    if not commit.proofs:
        return None
    from vsync_cli.receiving.removals import Removals

    return Removals(session, commit.proofs)
