"""Keeps a progress display fresh from a thread of its own, so that a run only notes its state.

Nothing is drawn until the far end has spoken, since ssh may be asking for a password until then.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from vsync_cli.cli.output.display import Display
from vsync_cli.cli.output.progress_moment import Moment
from vsync_cli.cli.output.screen import Screen
from vsync_cli.cli.output.text import amount, clock, number
from vsync_cli.limits import start_thread
from vsync_cli.link.duplex import Link
from vsync_cli.report import Observer, Progress

_TICK = 0.1  # seconds between drawings
_SLOW = 1.0  # seconds without another line, after which rsync's -P shows that a run goes on

Counts = tuple[int, int, int]  # files moved, entries left, and entries in all


class Indicator(Protocol):
    def draw(self, moment: Moment) -> None: ...

    def make_room(self) -> None:
        """Leaves the cursor at the start of a free line."""

    def finish(self, moment: Moment | None) -> None:
        """Leaves a last drawing, unless the run failed and there is no moment."""


def progress_text(
    size: int, percent: int, speed: float, seconds: float, counts: Counts, display: Display
) -> str:
    """A line of rsync's progress, which other programs read."""
    rate = amount(speed, "B/s").replace(" ", "")
    if display.as_rsync:
        power = 1 + (speed > 1 << 20) + (speed > 1 << 30)
        rate = f"{speed / 1024**power:.2f}{' kMG'[power]}B/s"
    return (
        f"\r{number(size, display.units):>15} {percent:3}% {rate:>11} {clock(seconds):>10}"
        " (xfr#{}, to-chk={}/{})".format(*counts)
    )


class Line:
    """The single line of rsync's --info=progress2.

    Under the name `rsync`, -P gives each file a line of its own, and this one only fills pauses.
    """

    def __init__(self, screen: Screen, display: Display) -> None:
        self._screen, self._display, self._within_line = screen, display, False
        self._fills_pauses = display.as_rsync and display.progress == 1
        self._last_line = time.monotonic()

    def draw(self, moment: Moment, *, last: bool = False) -> None:
        now, seconds = moment.progress, max(moment.seconds, 1e-3)
        if self._fills_pauses and (last or time.monotonic() < self._last_line + _SLOW):
            return
        done, files_done = (now.size, now.files) if last else (now.size_done, now.files_done)
        percent = 100 * done // now.size if now.size else 100 * last
        shown_seconds = seconds if last or not done else seconds * (now.size - done) / done
        counts = files_done, now.files - files_done, now.files
        text = progress_text(done, percent, done / seconds, shown_seconds, counts, self._display)
        self._screen.write(self._screen.messages, text)
        self._within_line = True

    def make_room(self) -> None:
        if self._within_line:
            self._screen.write(self._screen.messages, "\n")
        self._within_line, self._last_line = False, time.monotonic()

    def finish(self, moment: Moment | None) -> None:
        if moment:
            self.draw(moment, last=True)
        self.make_room()


@contextmanager
def showing_progress(
    display: Display, link: Link, screen: Screen
) -> Iterator[Callable[[Progress], None]]:
    """Yields the function that takes each new state of the run."""
    indicator = _indicator(display, screen)
    if indicator is None:
        yield Observer().progress  # which spares the run from working its state out
        return
    latest, started, over = Progress("listing"), time.monotonic(), threading.Event()

    def update(progress: Progress) -> None:
        nonlocal latest
        latest = progress._replace(snapshot=progress.snapshot or latest.snapshot)

    def moment() -> Moment:
        draining = latest.stage == "finishing" and link.bytes_queued
        now = latest._replace(stage="literals") if draining else latest
        return Moment(now, *link.traffic, time.monotonic() - started)

    def redraw() -> None:
        nonlocal started
        while not over.wait(_TICK):
            if not link.greeted:
                started = time.monotonic()
            elif isinstance(indicator, Line) or _in_foreground():
                with screen.lock, suppress(OSError):
                    indicator.draw(moment())

    screen.make_room = indicator.make_room
    thread = start_thread("progress", redraw)
    last = None
    try:
        yield update
        last = moment()
    finally:
        over.set()
        thread.join()
        with screen.lock, suppress(OSError):
            screen.make_room = lambda: None
            indicator.finish(last)


def shows_bar(display: Display, screen: Screen) -> bool:
    return screen.is_terminal and not (display.quiet or display.as_rsync) and display.progress < 2


def _indicator(display: Display, screen: Screen) -> Indicator | None:
    if shows_bar(display, screen):
        from vsync_cli.cli.output.bar import Bar

        return Bar()
    return Line(screen, display) if display.progress else None


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:  # a terminal, but not the one that controls us
        return True
