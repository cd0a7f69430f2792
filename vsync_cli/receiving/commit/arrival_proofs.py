"""--remove-source-files: makes the proofs by which the sender may remove its entries.

A file that this run wrote and flushed is vouched for by the digest of what was written, so another
program may take it away at once. Any other file is flushed and read back under its name. Every
folder above a file is flushed too, so a crash of this machine cannot lose the file.
"""

import errno
import os
from collections.abc import Iterator
from contextlib import suppress
from stat import S_IFMT, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.item_flags import Flag
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Action, Change, Plan
from vsync_cli.receiving.commit.outcomes import Outcomes
from vsync_cli.receiving.destination import Destination
from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.arrival_proofs import MAX_PROOFS, ArrivalProof, inode_sign, marker_name
from vsync_cli.tree.listing import Location, split
from vsync_cli.tree.read.digests import digest_data, open_as
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.temp_files import MARK_SIZE
from vsync_cli.tree.walk import Root, folders_above
from vsync_cli.tree.write.disk import Disk, make_durable, sync_folder_at


class ProofBatch(NamedTuple):
    mark: bytes
    proofs: list[ArrivalProof]
    markers: list[Location]  # to be removed once the sender has answered


class ArrivalProofs:
    def __init__(
        self, plan: Plan, wanted: Wanted, destination: Destination, disk: Disk, outcomes: Outcomes
    ) -> None:
        self._wanted, self._listing, self._outcomes = wanted, wanted.listing, outcomes
        self._disk, self._walker = disk, disk.walker
        self._may_mark = destination.rename in (None, *wanted.listing.names[1:2])
        self._due = list(plan.kept)
        self._seen = 0  # how many of `outcomes.done` have been taken
        self._linked: list[Change] = []  # hard links, whose sources wait for all their names
        self._synced_roots: set[Root] = set()
        self._markers: set[Location] = set()

    def take(self, *, is_last: bool) -> Iterator[ProofBatch]:
        """Yield the proofs for what has been committed since the last call."""
        due = sorted(filter(self._is_asked_for, self._newly_whole(is_last=is_last)))
        if is_last and self._outcomes.unadjusted:
            self._outcomes.notes.warn("sources whose attributes did not all arrive were kept.")
        for start in range(0, len(due), MAX_PROOFS):
            batch, mark = due[start : start + MAX_PROOFS], os.urandom(MARK_SIZE)
            markers = self._mark({change.location.folder for change in batch}, mark)
            synced: set[tuple[Root, bytes]] = set()
            found = (self._proof(each, synced, each.location.folder in markers) for each in batch)
            yield ProofBatch(mark, list(filter(None, found)), list(markers.values()))

    def unmark(self, markers: list[Location]) -> None:
        for marker in markers:
            with suppress(OSError):  # `unmark_all` tries again
                self._remove(marker)

    def unmark_all(self, *, is_stopped: bool = False) -> None:
        for marker in list(self._markers):
            try:
                self._remove(marker)
            except OSError as error:
                self._markers.discard(marker)
                if not is_stopped:  # after a stop, the link for a warning may be gone
                    shown = self._disk.root.show(marker.path)
                    self._outcomes.notes.failed(f"cannot remove {shown}", error)

    def _remove(self, marker: Location) -> None:
        with self._disk.keeping_time(marker.folder):
            self._disk.remove_temp(marker)
        self._markers.discard(marker)

    def _newly_whole(self, *, is_last: bool) -> list[Change]:
        """Return the changes whose sources may now go.

        A source stays while a later run might still need it for an attribute or a hard link.
        """
        outcomes, first_names = self._outcomes, self._listing.first_names
        new, self._due = self._due + outcomes.done[self._seen :], []
        self._seen = len(outcomes.done)
        self._linked += (change for change in new if change.entry in first_names)
        new = [change for change in new if change.entry not in first_names]
        unfinished = {first_names.get(at, at) for at in (*outcomes.failures, *outcomes.unadjusted)}
        return [
            change
            for change in (new + self._linked if is_last else new)
            if first_names.get(change.entry, change.entry) not in unfinished
            and not self._listing.lacks_attributes(change.entry)
        ]

    def _is_asked_for(self, change: Change) -> bool:
        mode = self._listing.modes[change.entry]
        is_sent = (Flag.MADE if S_ISLNK(mode) else Flag.SENT) in change.flags
        return not S_ISDIR(mode) and (is_sent or self._wanted.options.remove_source_files)

    def _proof(
        self, change: Change, synced: set[tuple[Root, bytes]], is_marked: bool
    ) -> ArrivalProof | None:
        is_omitted = change.basis and change.action is Action.OMIT
        root = change.basis.root if change.basis and is_omitted else self._disk.root
        try:
            self._sync_down_to(root, change.location.folder, synced)
            digest, status = self._evidence(change, root)
        except OSError as error:
            shown = root.show(change.location.path)
            why = f"the source of {shown} stays, for its copy cannot be made sure of"
            self._outcomes.notes.failed(why, error)
            return None
        sign = inode_sign(status) if status else b""
        return ArrivalProof(change.entry, digest, sign, is_marked and not is_omitted)

    def _evidence(self, change: Change, root: Root) -> tuple[bytes, os.stat_result | None]:
        """Return an entry's digest and status. The status is None if this run made the entry and
        another program has already taken it away.
        """
        entry, path, mode = change.entry, change.location.path, self._listing.modes[change.entry]
        if entry in self._outcomes.written or change.action is Action.MAKE_SPECIAL:
            return self._outcomes.written.pop(entry, b""), self._walker.find(root, path)
        if not S_ISREG(mode):
            if S_IFMT((status := self._walker.status(root, path)).st_mode) != S_IFMT(mode):
                raise OSError(errno.EAGAIN, "It changed during the run")
            return b"", status
        file = File(root, change.location, self._listing.sizes[entry], self._wanted.holes(entry))
        descriptor, status = open_as(self._walker, file)
        try:
            make_durable(descriptor)
            return digest_data(descriptor, file.size, file.holes), status
        finally:
            os.close(descriptor)

    def _sync_down_to(self, root: Root, folder: bytes, synced: set[tuple[Root, bytes]]) -> None:
        if root not in self._synced_roots:  # this run may have made the root's parents
            self._synced_roots.add(root)
            with suppress(OSError):
                device = os.fstat(top := self._walker.folder(root, b"")).st_dev
                for above in folders_above(top):
                    if os.fstat(above).st_dev == device:
                        sync_folder_at(above, at_any_cost=False)
        path = []
        while (root, folder) not in synced and folder not in path:
            path.append(folder)
            folder = split(folder)[0]
        for folder in reversed(path):
            sync_folder_at(self._walker.folder(root, folder))
            synced.add((root, folder))

    def _mark(self, folders: set[bytes], mark: bytes) -> dict[bytes, Location]:
        """Put a marker in each folder that takes one, and return the markers by folder."""
        markers = {}
        for folder in folders if self._may_mark else ():
            self._markers.add(marker := Location(folder, marker_name(folder, mark)))
            try:
                with self._disk.keeping_time(folder):
                    os.close(self._disk.create_file(marker, 0o600))
                markers[folder] = marker
            except OSError:
                self.unmark([marker])
                self._markers.discard(marker)
        return markers
