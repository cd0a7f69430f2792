"""--sqlite at the sender: a database that is in use is listed and read as a snapshot of itself.

A database is *at rest* if its own file is all of it: it has no active log, no writer has locked
it, and it has not just changed. It is then read like any file, and needs a snapshot only if it
changes before it has been read.
"""

import errno
import os
import resource
from contextlib import suppress

from vsync_cli.protocol.session import Session
from vsync_cli.tree.databases.locks import SHARED, Locked, has_writer, tries
from vsync_cli.tree.databases.recognition import active_log, is_database, possible_databases
from vsync_cli.tree.databases.snapshots import page_digest, snapshot, try_snapshot
from vsync_cli.tree.listing import Listing, clamp_time
from vsync_cli.tree.read.digests import NO_DIGEST, was_just_changed
from vsync_cli.tree.walk import Root, Walker

_SHARE_IN_A_WATCH = (
    0.2  # of the wait for a lock: other saves wait too, and a watch tries again later
)


class SourceDatabases:
    def __init__(self, session: Session, listing: Listing, roots: list[Root]) -> None:
        self._session, self._listing, self._roots = session, listing, roots
        self._snapshots = 0

    def list_snapshots(self) -> None:
        """Put snapshots in the listing. All locked databases are waited for at the same time."""
        most = self._session.options.max_size
        with Walker() as walker:
            waiting = [
                entry
                for entry in possible_databases(self._listing)
                if (most is None or self._listing.sizes[entry] <= most)
                and self._is_live_database(walker, entry)
            ]
            self._part_from_other_names(waiting)
            for _ in tries(_SHARE_IN_A_WATCH if self._session.options.watch else 1):
                if not (waiting := [each for each in waiting if not self._try(walker, each)]):
                    break
        for entry in waiting:
            self._withhold(entry, Locked())

    def replace_if_database(self, entry: int) -> bool:
        """Take a snapshot of a file that has changed since it was listed, if it needs one."""
        root, path = self._roots[entry], self._listing.path(entry)
        with Walker() as walker:
            if path in root.stand_ins or not is_database(walker, root, path):
                return False
            copy = snapshot(walker, root, path, self._session.access.real(root, path))
        self._stand_in(entry, copy)
        return True

    def page_digest(self, walker: Walker, entry: int) -> bytes:
        """Return NO_DIGEST for a file that cannot be read. It is named when it is asked for."""
        with suppress(OSError):
            descriptor, _ = walker.open_file(self._roots[entry], self._listing.path(entry))
            try:
                return page_digest(descriptor)
            finally:
                os.close(descriptor)
        return NO_DIGEST

    def _is_live_database(self, walker: Walker, entry: int) -> bool:
        root, path = self._roots[entry], self._listing.path(entry)
        if not is_database(walker, root, path):
            return False
        if active_log(walker, root, path) or self._has_log_beyond_link(walker, root, path):
            return True
        try:
            descriptor, _ = walker.open_file(root, path)
        except OSError:  # which is named when the file is asked for
            return False
        try:
            is_locked, status = has_writer(descriptor, SHARED), os.fstat(descriptor)
        finally:
            os.close(descriptor)
        is_as_listed = clamp_time(status.st_mtime_ns) == self._listing.times[entry]
        return is_locked or was_just_changed(status.st_ctime_ns) or not is_as_listed

    def _has_log_beyond_link(self, walker: Walker, root: Root, path: bytes) -> bool:
        """Under --copy-links and the like, the logs are beside what a symlink leads to."""
        if not root.follows(path):
            return False
        folder, name = os.path.split(self._session.access.real(root, path))
        beyond = Root(None, folder, lambda: self._session.access.open_real(folder))
        return active_log(walker, beyond, name) is not None

    def _part_from_other_names(self, entries: list[int]) -> None:
        """A log belongs to one name of a file, so its hard links are sent as files of their own."""
        firsts = self._listing.first_names
        parted = {firsts[entry] for entry in entries if entry in firsts}
        self._listing.first_names = {at: to for at, to in firsts.items() if to not in parted}

    def _try(self, walker: Walker, entry: int) -> bool:
        """Return False if the database is locked just now."""
        root, path = self._roots[entry], self._listing.path(entry)
        try:
            copy = try_snapshot(walker, root, path, self._session.access.real(root, path))
            self._stand_in(entry, copy)
        except Locked:
            return False
        except OSError as error:
            self._withhold(entry, error)
        else:
            self._listing.live_databases.append(entry)
        return True

    def _stand_in(self, entry: int, copy: int) -> None:
        if not _has_descriptors_for(self._snapshots + 1):
            os.close(copy)
            raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))
        self._snapshots += 1
        self._session.access.close_later(copy)
        listing, status = self._listing, os.fstat(copy)
        self._roots[entry].stand_ins[listing.path(entry)] = copy
        listing.sizes[entry], listing.times[entry] = status.st_size, clamp_time(status.st_mtime_ns)
        listing.holes.pop(entry, None)

    def _withhold(self, entry: int, error: OSError) -> None:
        """Keep a database in the listing, so that its old copy stays, but have it passed over."""
        name = self._roots[entry].show(self._listing.path(entry))
        self._listing.withheld.add(entry)
        if isinstance(error, FileNotFoundError) and not os.path.lexists(name):
            self._session.journal.vanished(name)
        else:
            self._session.journal.failed(f"cannot take a snapshot of {name}", error)


def _has_descriptors_for(snapshots: int) -> bool:
    """Snapshots may take half of the process's descriptors, whose limit is raised if need be."""
    allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= allowed < 2 * snapshots:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (2 * snapshots, most))
        except (OSError, ValueError):
            return False
    return True
