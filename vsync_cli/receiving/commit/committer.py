"""Commit's phases: prepare, then apply and place until nothing is left, then delete and finish."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import TYPE_CHECKING, Self

from vsync_cli.receiving.changes import (
    Action,
    BatchWriter,
    Change,
    Deletions,
    Delivery,
    Failure,
    Incoming,
    Notes,
    Plan,
    Setback,
)
from vsync_cli.receiving.commit.deletion import Deleter
from vsync_cli.receiving.commit.guard import Guard
from vsync_cli.receiving.commit.held_files import HeldFile, Verified
from vsync_cli.receiving.commit.leftovers import Leftovers
from vsync_cli.receiving.commit.local_changes import LocalChanges
from vsync_cli.receiving.commit.outcomes import Listener, Outcomes
from vsync_cli.receiving.commit.placement import Placer
from vsync_cli.receiving.commit.space import Space
from vsync_cli.receiving.commit.temp_files import TempFile, TempFiles
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.tree.write.batches import Batches
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import Locks

if TYPE_CHECKING:
    from vsync_cli.receiving.commit.arrival_proofs import ArrivalProofs
    from vsync_cli.receiving.commit.in_place_batch import InPlace

_MAY_BE_LOST = 1 << 16  # bytes of verified contents that a cut link may cost


class Committer:
    """Carries out one plan, a phase at a time. It is also the `Writers` that fetch uses."""

    def __init__(
        self,
        plan: Plan,
        wanted: Wanted,
        destination: Destination,
        disk: Disk,
        locks: Locks,
        notes: Notes,
        listener: Listener,
    ) -> None:
        options, backups = wanted.options, None
        if destination.backup_dir is not None:
            from vsync_cli.receiving.commit.backups import Backups

            backups = Backups(wanted, destination.backup_dir, disk, locks, notes)
        databases = None
        if options.sqlite:
            from vsync_cli.receiving.commit.databases import Databases

            databases = Databases(wanted, destination.real_path, disk, backups, notes)
        self._plan, self._wanted, self._disk, self._notes = plan, wanted, disk, notes
        self._outcomes = outcomes = Outcomes(plan, wanted, disk.root, notes, listener)
        self._leftovers = Leftovers(plan, options, disk, locks, notes)
        self._batches = batches = Batches(disk)
        sizes = self._leftovers.sizes()
        self._guard = guard = Guard(plan, wanted, disk, backups, sizes, databases)
        self._deleter = Deleter(plan.deletions, wanted, disk, guard, outcomes)
        self._temps = temps = TempFiles(wanted, destination, batches, self._leftovers)
        self._placer = placer = Placer(plan, wanted, disk, guard, self._deleter, outcomes)
        self._space = Space(wanted, disk, guard, self._deleter, self._leftovers, outcomes)
        self._local = LocalChanges(wanted, batches, guard, temps, placer, self._space, outcomes)
        self._in_place: InPlace | None = None
        if options.inplace:
            from vsync_cli.receiving.commit import in_place_batch

            self._in_place = in_place_batch.InPlace(wanted, disk, guard, placer, outcomes)
        self.proofs: ArrivalProofs | None = None
        if options.removes_sources:
            from vsync_cli.receiving.commit import arrival_proofs

            self.proofs = arrival_proofs.ArrivalProofs(plan, wanted, destination, disk, outcomes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with ExitStack() as stack:  # every callback runs, last to first, even if one fails
            stack.callback(self._temps.put_away)
            stack.callback(self._placer.stop)
            if self.proofs:
                stack.callback(self.proofs.unmark_all, is_stopped=True)
            if self._in_place:
                stack.callback(self._in_place.close, is_stopped=bool(failure))
            stack.callback(self._batches.wait)

    def digests_needed_first(self) -> list[int]:
        """Return the entries whose digests the guard needs before any contents come.

        Without them a verified file may have to wait for all others of its old version's size. That
        matters if much would wait, and a cut link would then throw it away.
        """
        options, sizes = self._wanted.options, set[int]()
        if options.delete == "before":
            sizes.update(self._deleter.sizes_left())
        if not (self._temps.keeps_parts or options.inplace):
            waiting = [each for each in self._plan.changes if self._guard.lacks_digests_for(each)]
            if sum(self._wanted.file_size(each.entry) for each in waiting) > _MAY_BE_LOST:
                sizes.update(each.old_size for each in waiting)
        return self._guard.unknown_digests(sizes)

    def digests_needed(self) -> list[int]:
        """Return the entries whose digests may let a waiting file be placed, or an old one go."""
        sizes = set(self._placer.sizes_in_the_way())
        if self._outcomes.waiting or self._outcomes.failures:
            sizes.update(self._deleter.sizes_left(), self._local.sizes_to_replace())
            sizes.update(old.size for each in self._plan.changes for old in each.obstacles or ())
        return self._guard.unknown_digests(sizes)

    def learn(self, digests: Mapping[int, bytes]) -> None:
        for entry, digest in digests.items():
            self._guard.learn(entry, digest)
        self._placer.place_what_may_go()

    def prepare(self) -> None:
        for old, new in self._plan.respellings:
            try:
                self._disk.rename(old, new)
            except OSError as error:
                self._notes.failed(f"cannot rename {self._disk.root.show(old.path)}", error)
            self._disk.walker.close()  # some disks give a renamed folder a new identity
        self._deleter.delete_first(self._plan.changes)
        self._guard.reserve_bases(it for it in self._plan.changes if it.action is Action.FETCH)

    def apply(self, changes: Sequence[Change]) -> None:
        """Make changes that need nothing from the sender."""
        self._local.apply(changes)

    def batches(self, changes: Sequence[Change]) -> Iterator[tuple[list[Change], tuple[int, int]]]:
        """Yield files to fetch that fit on the disk together, and the files and bytes left after.

        Empty files are made on the way. Files that are updated in place come last, since until
        then others may be worked from their old contents.
        """
        changes, sizes = self._outcomes.in_made_folders(changes), self._wanted.listing.sizes
        replaced = [change for change in changes if not change.is_in_place]
        in_place = self._in_place.claim(changes) if self._in_place else []
        self._local.make_empty([change for change in replaced if not sizes[change.entry]])
        groups = [[each for each in group if sizes[each.entry]] for group in (replaced, in_place)]
        files, size = sum(map(len, groups)), sum(map(self._data_size, groups))
        for group in groups:
            for batch in self._space.batches(group):
                files, size = files - len(batch), size - self._data_size(batch)
                yield batch, (files, size)
                self._guard.release_bases(batch)
                self._placer.untangle()
        if self._in_place:
            self._in_place.make_empty([change for change in in_place if not sizes[change.entry]])

    def place(self, delivery: Delivery) -> None:
        """Take what fetch has settled, and give each file its name as soon as that is safe."""
        self._local.finish_writing()
        self._guard.open(delivery.opened)
        self._guard.close(delivery.closed)
        held = []
        for change, writer, digest in delivery.arrived:
            if isinstance(writer, HeldFile):
                held.append(Verified(change, writer.take(), digest))
            elif isinstance(writer, TempFile):
                self._local.accept(change, writer, digest)
            elif self._in_place:
                self._in_place.accept(change, digest)
        for change in delivery.unchanged:
            self._outcomes.hand_back(change, Setback.UNCHANGED)
        for change, failure in delivery.failed:
            self._outcomes.is_source_unread |= failure is Failure.UNREADABLE
            self._outcomes.fail(change, is_excused=failure is Failure.UNSTEADY)
        self._placer.place_what_may_go()
        self._local.begin_writing(held)
        if not delivery.is_followed:
            self._local.finish_writing()
            self._placer.place_what_may_go()

    def take_returned(self) -> list[tuple[Change, Setback | None]]:
        returned, self._outcomes.returned = self._outcomes.returned, []
        return returned

    def conclude(self) -> bool:
        """Do what had to wait until all else was tried. Return False if changes came back first."""
        outcomes, placer, moves = self._outcomes, self._placer, self._local.moves
        self._guard.release_bases(self._plan.changes)
        moves.carry_out()
        if outcomes.waiting and not outcomes.returned:
            obstacles = [old for each in self._plan.changes for old in each.obstacles or ()]
            if self._space.make_room(obstacles):
                outcomes.resume()
            else:
                outcomes.give_up_waiting()
        if outcomes.returned:
            return False
        outcomes.may_wait = False
        placer.place_late_ones()
        if not outcomes.returned:
            placer.withhold_the_rest()
            moves.renew(is_last_chance=True)
        if outcomes.returned:
            return False
        self._local.link_followers()
        placer.place_late_ones()
        placer.withhold_the_rest()
        self._local.remove_omitted(self._deleter)
        return True

    def delete(self, find_again: Callable[[int], Deletions] | None) -> None:
        """Delete what is extraneous. With `find_again`, the entries are first found anew."""
        self._deleter.delete_the_rest(find_again)

    def finish(self) -> None:
        if self.proofs:
            self.proofs.unmark_all()
        self._temps.clear_away(self._outcomes, self._notes)
        self._local.folders.finish()
        self._deleter.warn_of_limit()

    @property
    def is_short_of_space(self) -> bool:
        return bool(self._outcomes.setbacks)

    def leftover(self, change: Change) -> File | None:
        return self._leftovers.longest(change)

    def file_in_place(self, change: Change) -> File | None:
        return self._in_place.file_as_it_is(change) if self._in_place else None

    def batch(self, files: Sequence[Incoming], old: Files) -> AbstractContextManager[BatchWriter]:
        if self._in_place and files[0].change.is_in_place:
            return self._in_place.begin(files, old)
        return nullcontext(self._temps)

    def _data_size(self, changes: Sequence[Change]) -> int:
        return sum(self._wanted.data_size(change.entry) for change in changes)
