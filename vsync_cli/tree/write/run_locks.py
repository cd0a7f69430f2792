"""Tells the temporary files of a live run from those that a dead one left.

A run holds a shared lock on its destination, and a lock on each large temporary file while it
writes that. A temporary file is dead if neither it nor any folder above it is locked so. Locks end
with their process.
"""

import errno
import fcntl
import os
import time
from contextlib import suppress

from vsync_cli.tree.listing import Location, split
from vsync_cli.tree.walk import Root, Walker, folders_above

_TRIES, _PAUSE = 20, 0.005  # another run that tests a lock holds it for a moment
_SIGHTINGS = 3  # times that a lock is seen, a pause apart, before it counts as a run's


class Locks:
    def __init__(self, root: Root, walker: Walker) -> None:
        self._root, self._walker = root, walker
        self._held: int | None = None
        self._has_company = False
        self._live_folders: set[bytes] = set()

    def __enter__(self) -> "Locks":
        return self

    def __exit__(self, *_: object) -> None:
        if self._held is not None:
            os.close(self._held)

    def claim(self) -> None:
        """Take the lock that shows this run at work. Call it after all temporary files are found.

        This run's lock hides those of other runs at the same root, so they are looked for first.
        """
        with suppress(OSError):
            self._has_company = _is_within_a_run(self._walker.folder(self._root, b""))
            self._held = self._walker.open_folder(self._root, b"")
            for _ in range(_TRIES):
                if _take(self._held, fcntl.LOCK_SH):
                    return
                time.sleep(_PAUSE)

    def is_live(self, temp: Location) -> bool:
        """Whether a temporary file belongs to a live run. In doubt, return True."""
        walker, root, folder = self._walker, self._root, temp.folder
        try:
            if not (self._held or self._has_company):
                self._has_company = _is_within_a_run(walker.folder(root, b""))
            if self._has_company:
                return True
            while folder and not self._is_live_folder(folder):
                folder = split(folder)[0]
            return bool(folder) or self._is_being_written(temp)
        except OSError as error:
            return error.errno != errno.ENOENT

    def _is_live_folder(self, folder: bytes) -> bool:
        """Whether a run has claimed a folder. A yes is cached, since it takes pauses to be sure."""
        if folder in self._live_folders or _is_claimed(self._walker.folder(self._root, folder)):
            self._live_folders.add(folder)
        return folder in self._live_folders

    def _is_being_written(self, temp: Location) -> bool:
        """Whether a file is locked, which shows runs on another mount or machine too."""
        try:
            descriptor, _ = self._walker.open_file(self._root, temp.path)
        except OSError:
            return False
        try:
            return not _take(descriptor, fcntl.LOCK_SH)
        finally:
            os.close(descriptor)


def lock_temp(descriptor: int) -> bool:
    """Lock a temporary file. Return False if another process has locked it."""
    return _take(descriptor, fcntl.LOCK_EX)


def _is_within_a_run(folder: int) -> bool:
    """Whether this folder or one above it is claimed."""
    return _is_claimed(folder) or any(map(_is_claimed, folders_above(folder)))


def _is_claimed(folder: int) -> bool:
    """Whether a folder's lock lasts. Another run's test of the lock looks the same for a moment."""
    for sighting in range(_SIGHTINGS):
        if sighting:
            time.sleep(_PAUSE)
        if not _seems_claimed(folder):
            return False
    return True


def _seems_claimed(folder: int) -> bool:
    """Whether a folder has a shared lock now. An exclusive one is flock(1)'s, not a run's."""
    try:
        descriptor = os.open(b".", os.O_RDONLY, dir_fd=folder)
    except PermissionError:
        return False
    try:
        return not _take(descriptor, fcntl.LOCK_EX) and _take(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _take(descriptor: int, lock: int) -> bool:
    """Try to lock. Return False only if another process holds it: some disks have no locks."""
    try:
        fcntl.flock(descriptor, lock | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno != errno.EWOULDBLOCK
    return True
