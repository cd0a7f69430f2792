"""A focused scan that watches each folder before it reads it, and notes what events cannot tell."""

import errno
import fcntl
import os
import signal
import sys
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.protocol.session import Session
from vsync_cli.sending.watching.events import Events
from vsync_cli.tree.listing import Folder, join, split
from vsync_cli.tree.scan.focus import Focus, FocusedScan
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.scan.scanner import Sighting, Visit
from vsync_cli.tree.walk import Root

Links = dict[tuple[int, int], tuple[int, set[bytes]]]  # by inode: how many names, and those seen


class WatchedScan(FocusedScan):
    def __init__(self, session: Session, focus: Focus, events: Events) -> None:
        super().__init__(session.scan_options(), session.journal, focus)
        self.links: Links = {}
        self.mounts: list[bytes] = []
        self._events, self._moves_files = events, session.options.removes_sources
        self._devices: dict[tuple[Root, bytes], int] = {}  # of each folder

    @property
    def has_news(self) -> bool:
        """Whether any path in focus is part of the transfer, or may have been."""
        listing = self.listing
        return self.misses_some or any(
            listing.path(entry) in self.focus.paths for entry in range(len(listing))
        )

    def _enter(self, visit: Visit) -> list[Visit]:
        for _, branch, _ in visit.sightings if visit.named and visit.named.below else ():
            with suppress(OSError):  # a folder that only holds named sources is never read
                self._watch(branch.root, visit.path)
        return super()._enter(visit)

    def _read_names(self, root: Root, path: bytes) -> list[bytes]:
        self._watch(root, path)
        names = super()._read_names(root, path)
        if self._moves_files:  # or what is yet to be written would go to a file without a name
            return [name for name in names if not self._is_being_written(root, join(path, name))]
        return names

    def _watch(self, root: Root, path: bytes) -> None:
        descriptor = self._walker.folder(root, path)
        self._events.watch(path, descriptor, os.fsencode(root.show(path)))
        device = self._devices[root, path] = os.fstat(descriptor).st_dev
        if device != self._devices.get((root, split(path)[0]), device):
            self.mounts.append(path)

    def _add_leaf(self, folder: Folder, sighting: Sighting) -> None:
        super()._add_leaf(folder, sighting)
        name, _, status = sighting
        if status.st_nlink > 1:
            _, paths = self.links.setdefault(identity(status), (status.st_nlink, set()))
            paths.add(join(folder.path, name))

    def _is_being_written(self, root: Root, path: bytes) -> bool:
        """Linux grants a lease only on a file that nobody has open to write, and to its owner."""
        try:
            if not S_ISREG(self._walker.status(root, path).st_mode):
                return False
            descriptor, _ = self._walker.open_file(root, path)
        except OSError:
            return False
        try:
            if sys.platform == "linux":
                fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # which does no harm
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return error.errno == errno.EAGAIN or path in self._events.being_written
        finally:
            os.close(descriptor)
        return False
