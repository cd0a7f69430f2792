"""Compares the sender's listing with the receiver's own, a folder at a time.

An entry on which they agree needs no second look, so a run's work follows the change and not the
size of the tree. Any doubt counts as a difference.
"""

from array import array
from collections.abc import Iterable, Sequence
from itertools import compress, count
from operator import ne

from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.listing import Cover, Folder, Listing, split


class ListingDiff:
    def __init__(self, wanted: Wanted, destination: Destination) -> None:
        new, own, options = wanted.listing, destination.own_if_of_root, wanted.options
        self._new, self._own = new, own
        # A file that is right may yet have to be linked to a snapshot, or its source removed.
        needs_a_look = destination.snapshots or options.remove_source_files
        self._is_trusted = not (options.checksum or options.ignore_times or needs_a_look)
        # These flags of --info have a line for each entry, changed or not.
        self._is_trusted &= not {"name2", "skip"}.intersection(options.info)
        self._columns: list[tuple[Sequence[object], Sequence[object]]] = [
            (new.modes, own.modes),
            (new.sizes, own.sizes),
            (new.times, own.times),
        ]
        further = (new.atimes, own.atimes), (new.xattrs, own.xattrs), (new.acls, own.acls)
        self._columns += (pair for pair in further if pair[0])
        for table, entries, numbers in (
            (wanted.users, new.users, own.users),
            (wanted.groups, new.groups, own.groups),
        ):
            if max(table, default=-1) >= 0:
                self._columns.append((array("q", map(table.__getitem__, entries)), numbers))
        self._has_same_names = new.folders is own.folders
        if self._has_same_names:
            self._columns = [(column, mine) for column, mine in self._columns if column != mine]
        self._compared = {*wanted.same_databases, *wanted.stale}
        self._special = _folders_of(new, [*new.targets, *new.first_names, *self._compared])

    def is_tidy(self, folder: Folder) -> bool:
        """Whether the receiver's scan saw all that is in a folder, which then has no leftovers."""
        own = self._own.folders.get(folder.path)
        # A watch looks at everything after a cut run, and otherwise must not read large folders.
        return self._new.is_focused or (own is not None and own.is_whole and not own.hides)

    def unlike(self, folder: Folder) -> Sequence[int]:
        """Return the entries of a folder that need a look."""
        new, own, old = self._new, self._own, self._own.folders.get(folder.path)
        if not (old and self._is_trusted) or old.cover is Cover.BARE:
            return range(folder.start, folder.stop)
        if self._has_same_names and not self._columns and folder.path not in self._special:
            return ()
        ours, theirs = slice(old.start, old.stop), slice(folder.start, folder.stop)
        if new.names[theirs] == own.names[ours] and folder.path not in self._special:
            unlike: set[int] = set()
            for column, mine in self._columns:
                if (listed := column[theirs]) != mine[ours]:
                    unlike.update(compress(count(folder.start), map(ne, listed, mine[ours])))
            return sorted(unlike)
        entries = dict(zip(own.leaf_names(old), old.leaves, strict=True))
        head = [] if self._is_same(folder.start, old.start) else [folder.start]
        return head + [
            at for at in folder.leaves if not self._is_same(at, entries.get(new.names[at]))
        ]

    def _is_same(self, index: int, entry: int | None) -> bool:
        if entry is None or index in self._new.first_names or index in self._compared:
            return False
        for column, mine in self._columns:
            if column[index] != mine[entry]:
                return False
        return self._new.targets.get(index) == self._own.targets.get(entry)


def _folders_of(listing: Listing, indices: Iterable[int]) -> set[bytes]:
    return {split(listing.path(index))[0] for index in indices}
