"""--remove-source-files: tells the sender which entries it may remove.

Each file is read back from under its name, whether it was sent or skipped by the quick check. It
is on the disk by then, with every folder above it, so a crash of this machine cannot take it.
"""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from stat import S_IFMT, S_ISDIR, S_ISLNK, S_ISREG

from vsync_cli.protocol.removal_message import (
    MAX_RECEIPTS,
    Receipt,
    inode_sign,
    marker_name,
    write_removal,
)
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.context import Context
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.digests import digest_data, open_as
from vsync_cli.tree.disk_operations import make_durable, sync_folder_at
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Location, split
from vsync_cli.tree.temp_files import MARK_SIZE
from vsync_cli.tree.walk import FOLDER_FLAGS, Root


class Receipts:
    def __init__(self, context: Context) -> None:
        self._context, self._listing, self._walker = context, context.listing, context.walker
        self._changes, self._wire = context.changes, context.session.wire
        self._synced: set[tuple[Root, bytes]] = set()

    def give(self, steps: Sequence[Step], blemished: set[Step]) -> None:
        """A source stays while a later run could yet take from it an attribute or a hard link."""
        first_names = self._listing.first_names
        unfinished = blemished.union(step for step in steps if step.state is not State.DONE)
        staying = {first_names.get(step.index, step.index) for step in unfinished}
        due = [
            step
            for step in filter(self._is_asked_for, steps)
            if first_names.get(step.index, step.index) not in staying
        ]
        due.sort(key=lambda step: step.index)
        if blemished:
            self._context.journal.warn("sources whose attributes did not all arrive were kept.")
        for start in range(0, len(due), MAX_RECEIPTS):
            batch, mark = due[start : start + MAX_RECEIPTS], os.urandom(MARK_SIZE)
            if not (receipts := list(filter(None, map(self._receipt, batch)))):
                continue
            markers = self._mark({step.location.folder for step in batch}, mark)
            write_removal(self._wire, mark, receipts)
            self._wire.expect(Kind.REMOVE)
            for marker, time in markers.items():
                self.unmark(marker, time)

    def _is_asked_for(self, step: Step) -> bool:
        mode = self._listing.modes[step.index]
        if S_ISDIR(mode):
            return False
        is_sent = step.code.startswith("c" if S_ISLNK(mode) else ">")
        return is_sent or self._context.options.remove_source_files

    def _receipt(self, step: Step) -> Receipt | None:
        root = step.basis.root if step.basis and step.act is Act.OMIT else self._context.root
        location = step.location
        self._wire.link.glance()
        try:
            self._sync_down_to(root, location.folder)
            if S_ISREG(self._listing.modes[step.index]):
                return self._read_back(step.index, root, location)
            status = self._walker.status(root, location.path)
            if S_IFMT(status.st_mode) != S_IFMT(self._listing.modes[step.index]):
                raise OSError(errno.EAGAIN, "It changed during the run")
            return Receipt(step.index, b"", inode_sign(status))
        except OSError as error:
            what = (
                f"the source of {root.show(location.path)} stays, for that cannot be made sure of"
            )
            self._context.journal.failed(what, error)
            return None

    def _read_back(self, index: int, root: Root, location: Location) -> Receipt:
        file = File(root, location, self._listing.sizes[index], self._listing.holes.get(index, ()))
        descriptor, status = open_as(self._walker, file)
        try:
            make_durable(descriptor)
            digest = digest_data(descriptor, file.size, file.holes)
        finally:
            os.close(descriptor)
        return Receipt(index, digest, inode_sign(status))

    def _sync_down_to(self, root: Root, folder: bytes) -> None:
        if (root, b"") not in self._synced:
            _sync_above(self._walker.folder(root, b""))
        path = []
        while (root, folder) not in self._synced and folder not in path:
            path.append(folder)
            folder = split(folder)[0]
        for folder in reversed(path):
            sync_folder_at(self._walker.folder(root, folder))
            self._synced.add((root, folder))

    def _mark(self, folders: set[bytes], mark: bytes) -> dict[Location, int]:
        """The markers, each with the time that its folder had.

        A folder that takes no new file is told from a source by its inodes alone.
        """
        markers, rename = {}, self._context.destination.rename
        for folder in folders if rename in (None, self._listing.names[1]) else ():
            with suppress(OSError):
                time = self._walker.status(self._context.root, folder).st_mtime_ns
                self._changes.create_marker(marker := Location(folder, marker_name(folder, mark)))
                markers[marker] = time
        return markers

    def unmark(self, marker: Location, time: int) -> None:
        self._changes.discard(marker)
        with suppress(OSError):
            self._changes.set_attributes(Location.of(marker.folder), Attributes(time=time))


def _sync_above(folder: int) -> None:
    """The run may have made the destination, and the folders that lead to it."""
    folder = os.dup(folder)
    with suppress(OSError):
        while True:
            status = os.fstat(folder)
            inner, folder = folder, os.open(b"..", FOLDER_FLAGS, dir_fd=folder)
            os.close(inner)
            if (outer := os.fstat(folder)).st_dev != status.st_dev or outer.st_ino == status.st_ino:
                break
            sync_folder_at(folder)
    os.close(folder)
