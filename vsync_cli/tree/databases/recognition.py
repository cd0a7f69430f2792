"""Finds SQLite databases by their headers, and their logs by their names.

A *log* is a database's -wal, -shm or -journal file. Closing any descriptor of a file drops all the
locks that this process has on that file, so nothing here may be called while a snapshot is taken.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.tree.listing import Listing, join
from vsync_cli.tree.walk import Root, Walker

MAGIC = b"SQLite format 3\0"
LOG_SUFFIXES = WAL, SHM, JOURNAL = b"-wal", b"-shm", b"-journal"
_SMALLEST_PAGE = 512


def has_database_size(size: int) -> bool:
    """Whether a file is made of whole pages. Most are not, and so need never be opened."""
    return size > 0 and not size % _SMALLEST_PAGE


def possible_databases(listing: Listing, entries: Sequence[int] | None = None) -> Iterator[int]:
    """Yield the files that have the size of a database, among these entries or among all."""
    sizes = listing.sizes
    for entry in range(len(listing)) if entries is None else entries:
        if not sizes[entry] % _SMALLEST_PAGE and sizes[entry] and S_ISREG(listing.modes[entry]):
            yield entry


def is_database(walker: Walker, root: Root, path: bytes) -> bool:
    """A file that cannot be read is taken for none."""
    with suppress(OSError):
        status = walker.status(root, path)
        if S_ISREG(status.st_mode) and has_database_size(status.st_size):
            return _start_of(walker, root, path, len(MAGIC)) == MAGIC
    return False


def owner_of_log(path: bytes) -> bytes | None:
    """Return the database that a log of this name would belong to."""
    owner = path.rpartition(b"-")[0] if path.endswith(LOG_SUFFIXES) else b""
    return owner if os.path.basename(owner) else None


def without_logs(walker: Walker, root: Root, folder: bytes, names: list[bytes]) -> list[bytes]:
    def is_log(name: bytes) -> bool:
        owner = owner_of_log(name)
        return bool(owner and is_database(walker, root, join(folder, owner)))

    return [name for name in names if not (name.endswith(LOG_SUFFIXES) and is_log(name))]


def active_log(walker: Walker, root: Root, path: bytes) -> bytes | None:
    """Return the suffix of a log without which the database's own file may be stale or torn.

    A journal that has been emptied, or whose header has been wiped, counts for nothing.
    """
    for suffix in WAL, JOURNAL:
        with suppress(OSError):
            status = walker.status(root, path + suffix)
            if not (S_ISREG(status.st_mode) and status.st_size):
                continue
            with suppress(PermissionError):
                if suffix == JOURNAL and _start_of(walker, root, path + suffix, 1) == b"\0":
                    continue
            return suffix
    return None


def _start_of(walker: Walker, root: Root, path: bytes, size: int) -> bytes:
    descriptor, _ = walker.open_file(root, path)
    try:
        return os.pread(descriptor, size, 0)
    finally:
        os.close(descriptor)
