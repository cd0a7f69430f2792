"""--sqlite: finds out, ahead of the plan, which old files hold the same database as their sources.

Sizes and times cannot tell that if either end's database has a log. Nor can the usual digests, for
SQLite changes the header of a database that it copies into.
"""

import os
from collections.abc import Iterator
from stat import S_ISREG

from vsync_cli.protocol.messages.compare import read_digests
from vsync_cli.protocol.messages.file_selection import MAX_SELECTED, Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.destination import Destination
from vsync_cli.tree.databases.locks import is_open
from vsync_cli.tree.databases.recognition import active_log, is_database, possible_databases
from vsync_cli.tree.databases.snapshots import page_digest, snapshot
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.digests import NO_DIGEST
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.walk import Root, Walker

_Inode = tuple[int, int]


class DatabaseComparison:
    def __init__(
        self, session: Session, listing: Listing, destination: Destination, walker: Walker
    ) -> None:
        self._session, self._options, self._listing = session, session.options, listing
        self._destination, self._walker = destination, walker

    def run(self) -> dict[int, set[_Inode]]:
        """Return, for each database that needs this, the old files that are the same as it."""
        live, old = set(self._listing.live_databases), dict[int, dict[_Inode, bytes]]()
        for entry in possible_databases(self._listing):
            if entry not in self._listing.withheld and (entry in live or self._is_in_doubt(entry)):
                old[entry] = {} if self._options.ignore_times else dict(self._old_digests(entry))
        same: dict[int, set[_Inode]] = {entry: set() for entry in old if not old[entry]}
        asked = [entry for entry in old if old[entry]]
        for start in range(0, len(asked), MAX_SELECTED):
            entries = asked[start : start + MAX_SELECTED]
            guesses = [next(iter(old[entry].values())) for entry in entries]
            for entry, digest in zip(entries, self._ask(entries, guesses), strict=True):
                if digest != NO_DIGEST:  # or else the usual comparison will name the trouble
                    same[entry] = {inode for inode, own in old[entry].items() if own == digest}
        return same

    def _ask(self, entries: list[int], guesses: list[bytes]) -> list[bytes]:
        wire = self._session.wire
        wire.tell(Kind.DATABASES, Selections(self._listing).write(entries))
        return read_digests(self._session, wire.expect(Kind.DIGESTS), guesses)

    def _path(self, entry: int) -> bytes:
        return self._destination.rename or self._listing.path(entry)

    def _is_in_doubt(self, entry: int) -> bool:
        place = self._walker, self._destination.root, self._path(entry)
        return bool(self._options.checksum or active_log(*place)) and is_database(*place)

    def _old_digests(self, entry: int) -> Iterator[tuple[_Inode, bytes]]:
        path, size = self._path(entry), self._listing.sizes[entry]
        for root in self._destination.root, *self._destination.snapshots:
            try:
                status = self._walker.find(root, path)
                if (
                    status
                    and S_ISREG(status.st_mode)
                    and (digest := self._digest(root, path, size))
                ):
                    yield identity(status), digest
            except OSError as error:  # any other run replaces the file, or names what stops that
                if self._options.verify_only:
                    self._session.journal.failed(f"cannot read {root.show(path)}", error)
                    self._listing.withheld.add(entry)

    def _digest(self, root: Root, path: bytes, size: int) -> bytes | None:
        """Return the digest of an old database, if it has this size and could stay as it is."""
        if root is not self._destination.root or not active_log(self._walker, root, path):
            copy, _ = self._walker.open_file(root, path)
        elif self._may_keep_its_log(path):
            copy = snapshot(self._walker, root, path, self._session.access.real(root, path))
        else:
            return None
        try:
            return page_digest(copy) if os.fstat(copy).st_size == size else None
        finally:
            os.close(copy)

    def _may_keep_its_log(self, path: bytes) -> bool:
        """A log that no program is using is not left at the destination, even if it is right."""
        place = self._walker, self._destination.root, path
        if self._options.verify_only:
            return True
        return self._walker.status(*place[1:]).st_nlink == 1 and is_open(*place) is not False
