"""Without --sqlite: warns of each database whose copy is likely to be stale or torn."""

import os
from bisect import bisect_left
from contextlib import suppress

from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.tree.databases.recognition import (
    LOG_SUFFIXES,
    active_log,
    is_database,
    owner_of_log,
    possible_databases,
)
from vsync_cli.tree.listing import Folder, Listing
from vsync_cli.tree.walk import Root, Walker

_FEW = 16


class DatabaseWarnings:
    def __init__(self, journal: Journal, listing: Listing, roots: list[Root]) -> None:
        self._journal, self._listing, self._roots = journal, listing, roots
        self._named: set[bytes] = set()

    def warn_of_missing_logs(self) -> None:
        """Only a folder that is not listed whole can have a log that is left behind."""
        with Walker() as walker:
            for folder in self._listing.folders.values():
                if folder.hides or not folder.is_whole:
                    for entry in self._suspects(walker, folder):
                        self._check_log(walker, folder, entry)

    def note_change(self, entry: int) -> bool:
        """Take a file that has changed since it was listed. Return False: it is left as it is."""
        root, path = self._roots[entry], self._listing.path(entry)
        with Walker() as walker:
            for each in filter(None, [path, owner_of_log(path)]):
                if is_database(walker, root, each):
                    self._warn(root, each, "that is being written, so its copy may be damaged")
        return False

    def _suspects(self, walker: Walker, folder: Folder) -> list[int]:
        """Return the files that may have a log. For many, reading the folder once is quicker."""
        files, roots = list(possible_databases(self._listing, folder.leaves)), self._roots
        if len(files) > _FEW:
            with suppress(OSError):
                sources = {roots[entry] for entry in files}
                names = (name for root in sources for name in walker.names(root, folder.path))
                owners = {owner_of_log(name) for name in names if name.endswith(LOG_SUFFIXES)}
                return [entry for entry in files if self._listing.names[entry] in owners]
        return files

    def _check_log(self, walker: Walker, folder: Folder, entry: int) -> None:
        root, path, names = self._roots[entry], self._listing.path(entry), self._listing.names
        if suffix := active_log(walker, root, path):
            at = bisect_left(names, log := names[entry] + suffix, entry, folder.stop)
            if (at == folder.stop or names[at] != log) and is_database(walker, root, path):
                lack = f"whose {os.fsdecode(suffix)} file is left out, so its copy may lack data"
                self._warn(root, path, lack)

    def _warn(self, root: Root, path: bytes, trouble: str) -> None:
        if path not in self._named:
            self._named.add(path)
            what = f"{root.show(path)} is an SQLite database {trouble}."
            self._journal.warn(f"{what} Give --sqlite to copy it safely.", exit_code=0)
