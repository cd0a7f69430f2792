"""Turns the kernel's events into hints of where to look. The scan decides what has changed."""

import errno
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.databases.recognition import SHM, owner_of_log
from vsync_cli.tree.listing import join
from vsync_cli.tree.scan.focus import Focus, Reach
from vsync_cli.tree.temp_files import is_temp

try:
    from inotify_simple import Event, INotify, flags
except ImportError:  # it is installed only on Linux
    _HAS_INOTIFY = False
else:
    _HAS_INOTIFY = sys.platform == "linux"

_QUIET = 0.03  # seconds; an editor's steps come closer together than this
_QUIET_IF_OPEN = 0.3  # for a file whose writer has not closed it
_GATHERING = 0.25  # that a path which is ready waits for others to come to rest
_RESTLESS = 2.0  # after which a path goes though it never rests
_MOST_HINTS = 2000  # more cost as much to tell and to follow as a scan of everything


class _Hint(NamedTuple):
    reach: Reach
    first: float
    ready: float


class Hints:
    """Paths that have had events, each held back until it has come to rest."""

    def __init__(self) -> None:
        self._hints: dict[bytes, _Hint] = {}

    def add(self, path: bytes, reach: Reach, *, quiet: float = _QUIET) -> None:
        """Note a path, which is ready once it has had no event for `quiet` seconds."""
        if len(self._hints) >= _MOST_HINTS or self._hints.get(b"", [None])[0] is Reach.TREE:
            first = min(hint.first for hint in self._hints.values())
            self._hints, path, reach = {b"": _Hint(reach, first, 0)}, b"", Reach.TREE
        now = time.monotonic()
        earlier, first, _ = self._hints.get(path, (reach, now, 0))
        ready = min(now + quiet, first + _RESTLESS)
        self._hints[path] = _Hint(max(reach, earlier), first, ready)

    @property
    def due(self) -> float:
        """When the next run should begin."""
        times = [hint.ready for hint in self._hints.values()]
        latest = min(times, default=inf) + _GATHERING
        return max((ready for ready in times if ready <= latest), default=inf)

    def has_save(self, but: set[bytes]) -> bool:
        """Return whether any other path has come to rest."""
        now, hints = time.monotonic(), self._hints.items()
        return any(
            path not in but and it.ready < min(now, it.first + _RESTLESS) for path, it in hints
        )

    def take(self) -> Focus:
        """Return the paths that are ready, and forget them."""
        now = time.monotonic()
        ready = [path for path, hint in self._hints.items() if hint.ready <= now]
        return Focus((path, self._hints.pop(path).reach) for path in ready)


class Events:
    """Watches folders by inotify. `trouble` says why some are not watched, if they are not."""

    def __init__(
        self, hints: Hints, is_rule_file: Callable[[bytes], bool], *, sqlite: bool = False
    ) -> None:
        """Under `sqlite`, a change to a log is a change to its database."""
        self._has_databases = sqlite
        self.trouble = "" if _HAS_INOTIFY else "this system has no inotify"
        self.being_written: set[bytes] = set()
        self._hints, self._is_rule_file = hints, is_rule_file
        self._paths: dict[int, set[bytes]] = {}  # of each watch's folder
        self._unwatched: set[bytes] = set()  # such as those that we may not read
        self._inotify: INotify | None = None
        try:
            self._inotify = None if self.trouble else INotify(nonblocking=True)
        except OSError:
            self.trouble = "no more watchers are allowed (see fs.inotify.max_user_instances)"

    @property
    def descriptors(self) -> list[int]:
        return [self._inotify.fileno()] if self._inotify else []

    def close(self) -> None:
        if self._inotify:
            self._inotify.close()

    def watch(self, path: bytes, descriptor: int, real_path: bytes) -> None:
        """Watch an open folder. Call it before the folder is read, so that no change is missed."""
        if not self._inotify:
            return
        changes = flags.MODIFY | flags.CLOSE_WRITE | flags.ATTRIB | flags.CREATE | flags.DELETE
        moves = flags.MOVED_FROM | flags.MOVED_TO | flags.DELETE_SELF | flags.MOVE_SELF
        for name in b"/proc/self/fd/%d" % descriptor, real_path:
            try:
                watch = self._inotify.add_watch(name, changes | moves | flags.EXCL_UNLINK)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.ENOMEM):
                    self.trouble = "watches have run out (see fs.inotify.max_user_watches)"
            else:
                self._paths.setdefault(watch, set()).add(path)
                self._unwatched.discard(path)
                return
        self._unwatched.add(path)

    def forget_paths(self) -> None:
        """Prepare for a scan of everything, after which `prune` drops what it did not watch."""
        self._paths = {watch: set() for watch in self._paths}
        self._unwatched.clear()

    def prune(self) -> None:
        for watch in [watch for watch, paths in self._paths.items() if not paths]:
            del self._paths[watch]
            with suppress(OSError):
                assert self._inotify
                self._inotify.rm_watch(watch)

    def read(self) -> None:
        """Turn the events that have come into hints. It never waits."""
        moved: set[bytes] = set()
        for event in self._inotify.read(0) if self._inotify else ():
            if event.mask & (flags.Q_OVERFLOW | flags.UNMOUNT):
                self._hints.add(b"", Reach.TREE)
            for folder in self._paths.get(event.wd, ()):
                self._hint(folder, event, moved)
            if event.mask & flags.IGNORED:
                self._paths.pop(event.wd, None)
        if moved:
            below = tuple(path + b"/" for path in moved)
            for paths in self._paths.values():
                paths -= {path for path in paths if path in moved or path.startswith(below)}
            self.prune()

    def _hint(self, folder: bytes, event: "Event", moved: set[bytes]) -> None:
        hints, name, mask = self._hints, os.fsencode(event.name), event.mask
        if not name:
            hints.add(folder, Reach.ENTRY if mask & flags.ATTRIB else Reach.TREE)
            return
        if is_temp(name):
            return
        path, is_folder = join(folder, name), mask & flags.ISDIR
        is_open = bool(mask & (flags.MODIFY | flags.CREATE)) and not is_folder
        if is_open:
            self.being_written.add(path)
        elif not mask & flags.ATTRIB:
            self.being_written.discard(path)
        is_adjusted = is_folder and mask & flags.ATTRIB and path not in self._unwatched
        reach = Reach.ENTRY if is_adjusted else Reach.TREE
        hints.add(path, reach, quiet=_QUIET_IF_OPEN if mask & flags.MODIFY else _QUIET)
        # Taking a snapshot opens the logs and sets their owners, which must not call for another.
        if self._has_databases and not mask & (flags.CLOSE_WRITE | flags.ATTRIB):
            owner = None if name.endswith(SHM) else owner_of_log(path)
            if owner:
                hints.add(owner, Reach.ENTRY, quiet=_QUIET_IF_OPEN)
        if is_folder and mask & flags.MOVED_FROM:
            moved.add(path)
            hints.add(folder, Reach.NAMES)  # so that the receiver can move it too
        if self._is_rule_file(name):
            hints.add(folder, Reach.TREE)
