"""Begins each run of a watch at the sender: waits for a change, scans it, and writes the preface.

Some changes make no event. So the roots and the mounts are checked twice a second, and everything
is scanned now and then, at a small share of a core.
"""

import os
import select
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from math import inf
from typing import BinaryIO

from vsync_cli.options import BULKY, Options
from vsync_cli.protocol.messages import watch
from vsync_cli.protocol.messages.watch import Preface, Supervisor, Wish
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.sending.watching.events import Events, Hints
from vsync_cli.sending.watching.recent_files import RecentFiles
from vsync_cli.sending.watching.watched_scan import Links, WatchedScan
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.scan.focus import Focus, Reach
from vsync_cli.tree.scan.listing_builder import identity
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root

_TICK = 0.5  # seconds between looks at the link and the roots
_BREATH = 0.005  # between reads of events, so that a busy writer's are merged
_MOST_ROOTS = 64  # that are checked at each tick
_COMMITTING = 2.0  # seconds from its last write within which a commit may show, without an event
# The least seconds between scans of everything, and the multiple of the last one's processor time.
_RESCAN, _POLL = (20, 1000), (1, 20)

Opener = Callable[[], Iterable[tuple[Root, SourceArgument]]]


class SourceWatch:
    """Lasts for one connection. Without a `supervisor`, this is the far end."""

    def __init__(self, options: Options, supervisor: Supervisor | None = None) -> None:
        self._supervisor, self._hints = supervisor, Hints()
        self._recent = RecentFiles(makes_patches=not options.whole_file)
        self._events = Events(self._hints, partial(_is_rule_file, options), sqlite=options.sqlite)
        self._focus, self._mounts = Focus(), list[bytes]()  # of the present run
        self._links: Links = {}
        self._bulky: set[bytes] = set()  # the files under way, if all are large
        self._roots: object = None  # what they were when everything was last scanned
        self._rescan_at, self._has_told_trouble = 0.0, False
        self._scan_began = 0.0  # of the last scan of everything, in processor time
        self._mount_table: BinaryIO | None = None
        with suppress(OSError):
            self._mount_table = open("/proc/self/mountinfo", "rb", 0)  # noqa: SIM115
        self._mount_lines = self._read_mounts()

    def close(self) -> None:
        self._events.close()
        if self._mount_table:
            self._mount_table.close()

    def scan(self, session: Session, sources: list[SourceArgument], opened: Opener) -> WatchedScan:
        """Wait until there is something to do, tell the receiver where to look, and scan that."""
        wire, journal = session.wire, session.journal
        journal.minds_vanishing, self._bulky = False, set()
        wish = (
            self._supervisor.wish()
            if self._supervisor
            else watch.read_wish(wire.expect(Kind.WATCH))
        )
        bases = list(dict.fromkeys(source.base for source in sources))[:_MOST_ROOTS]
        deadline = time.monotonic() + wish.seconds if wish.focus else inf
        while True:
            self._focus = focus = self._wait(session, bases, deadline, wish)
            if focus.is_everything or session.options.prune_empty_dirs:
                break
            (scan := WatchedScan(session, focus, self._events)).run(opened())
            if self._add_other_names(scan):
                if focus.is_everything:
                    break
                (scan := WatchedScan(session, focus, self._events)).run(opened())
            if scan.has_news or journal.is_partial or time.monotonic() >= deadline:
                watch.write_focus(wire, focus)
                return scan
        return self._scan_everything(session, bases, opened)

    def write_preface(
        self, session: Session, listing: Listing, file_of: Callable[[int], File]
    ) -> None:
        wire, options, supervisor = session.wire, session.options, self._supervisor
        if self._events.trouble and not self._has_told_trouble:
            self._has_told_trouble = True
            session.journal.warn(f"{self._events.trouble}, so the source is polled.", exit_code=0)
        self._plan_next_look(listing)
        ahead = {}
        if listing.is_focused and not options.removes_sources:
            ahead = self._recent.ahead(self._focus, listing, file_of)
        if supervisor:
            preface = Preface(supervisor.review(self._focus, listing, self._mounts), [], ahead)
            read = partial(watch.read_outcome, entries=len(listing))
            wire.amid[Kind.WATCH] = lambda message: supervisor.conclude(read(message))
        else:
            preface = Preface(True, [] if listing.is_focused else self._mounts, ahead)
        watch.write_preface(wire, preface)

    def note_sending(self, files: list[File]) -> None:
        is_bulky = all(file.size >= BULKY for file in files)
        self._bulky = {file.path for file in files} if is_bulky else set()

    @property
    def is_sending_bulk(self) -> bool:
        return bool(self._bulky)

    def has_save_waiting(self) -> bool:
        self._events.read()
        return self._hints.has_save(but=self._bulky)

    def _wait(self, session: Session, bases: list[bytes], deadline: float, wish: Wish) -> Focus:
        """Return where to look, once a change has come to rest or the deadline has come."""
        poll, tick = select.poll(), 0.0
        for descriptor in self._events.descriptors:
            poll.register(descriptor, select.POLLIN)
        if self._mount_table:
            poll.register(self._mount_table, select.POLLPRI)
        while True:
            self._events.read()
            now, due = time.monotonic(), min(self._hints.due, deadline, self._rescan_at)
            if now >= min(tick, due):
                session.wire.link.check()
                tick = now + _TICK
                if self._look_at_roots(session, bases) != self._roots or now >= self._rescan_at:
                    self._hints.take()
                    return Focus.everything()
            if now >= due:
                focus = self._hints.take()
                focus.update(wish.focus.paths.items() if now >= deadline else ())
                return focus
            for descriptor, _ in poll.poll(1000 * (min(tick, due) - now)):
                if descriptor not in self._events.descriptors:
                    self._mount_lines, tick = self._read_mounts(), 0
                time.sleep(_BREATH)

    def _scan_everything(self, session: Session, bases: list[bytes], opened: Opener) -> WatchedScan:
        self._focus, self._scan_began = Focus.everything(), time.process_time()
        watch.write_focus(session.wire, self._focus)
        self._roots = self._look_at_roots(session, bases)
        self._events.forget_paths()
        (scan := WatchedScan(session, self._focus, self._events)).run(opened())
        self._events.prune()
        self._links, self._mounts = scan.links, scan.mounts
        return scan

    def _plan_next_look(self, listing: Listing) -> None:
        """Call it after any snapshots of databases, which count in the cost of a scan."""
        if self._focus.is_everything:
            least, multiple = _POLL if self._events.trouble else _RESCAN
            cost = time.process_time() - self._scan_began
            self._rescan_at = time.monotonic() + max(least, multiple * cost)
        for entry in listing.live_databases:
            if abs(time.time() - listing.times[entry] / 1e9) < _COMMITTING:
                self._hints.add(listing.path(entry), Reach.ENTRY, quiet=_COMMITTING)

    def _add_other_names(self, scan: WatchedScan) -> bool:
        """Widen the focus to all the names of its files, for only one of them has the event.

        Return whether it grew.
        """
        others: set[bytes] = set()
        for inode, (count, paths) in scan.links.items():
            known_count, known = self._links.get(inode, (0, set()))
            self._links[inode] = count, known | paths
            others |= known - paths
            if count > known_count and len(known | paths) < count:
                others.add(b"")  # it has a name that may be anywhere
        scan.focus.update((path, Reach.TREE) for path in others)
        return bool(others)

    def _look_at_roots(self, session: Session, bases: list[bytes]) -> object:
        """Return what changes when a source's root is replaced, or a disk below it comes or goes.

        No root stays open, or its disk could not be unmounted.
        """
        found: list[object] = []
        with session.access as access:
            for base in bases:
                with suppress(OSError):
                    root = access.open(base)
                    below = os.path.join(access.absolute(root), b"").replace(b" ", rb"\040")
                    mounts = [line for line in self._mount_lines if b" " + below in line]
                    found.append((base, identity(os.fstat(root.descriptor or -1)), mounts))
        return found

    def _read_mounts(self) -> list[bytes]:
        if not self._mount_table:
            return []
        self._mount_table.seek(0)
        return self._mount_table.read().splitlines()


def _is_rule_file(options: Options, name: bytes) -> bool:
    """Whether a file of this name may hold rules for its folder."""
    merged = (rule for rule in options.filters if rule.startswith(b":"))
    is_merged = any(rule.endswith(name) or name == b".cvsignore" for rule in merged)
    return is_merged or (options.gitignore and name == b".gitignore")
