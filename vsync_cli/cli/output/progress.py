"""Keeps a progress display fresh from a thread of its own, so that a run only notes its state.

Nothing is drawn until the far end has spoken, since ssh may be asking for a password until then.
"""

import os
import threading
import time
from collections import deque
from contextlib import suppress
from functools import partial
from operator import sub
from typing import Protocol

from vsync_cli.cli.output.display import Display
from vsync_cli.cli.output.progress_moment import Moment
from vsync_cli.cli.output.screen import Screen
from vsync_cli.cli.output.text import amount, clock, number
from vsync_cli.limits import start_thread
from vsync_cli.link.duplex import Link
from vsync_cli.report import Progress

_TICK = 0.1  # seconds between drawings
_RECENT, _LEAST_SPAN = 10, 0.5  # seconds over which a rate is taken, at most and at least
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
        if moment.seconds_left is not None and not last:
            shown_seconds = moment.seconds_left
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


class ProgressDisplay:
    """Draws during its block. It outlives the links of --retry, and adds up their bytes."""

    def __init__(self, display: Display, screen: Screen) -> None:
        self._screen, self._indicator = screen, _indicator(display, screen)
        self._latest, self._over = Progress("listing"), threading.Event()
        self._link: Link | None = None
        self._earlier = 0, 0  # the bytes sent and received on earlier links
        self._started: float | None = None  # when the far end first spoke
        self._resumes_at: float | None = None
        self._recent: deque[tuple[float, int, int]] = deque()  # times, bytes crossed and arrived

    @property
    def is_shown(self) -> bool:
        """If not, the run is spared working its state out."""
        return self._indicator is not None

    def __enter__(self) -> None:
        if self._indicator:
            self._screen.make_room = self._indicator.make_room
            self._thread = start_thread("progress", partial(self._redraw, self._indicator))

    def __exit__(self, failure: object, *_: object) -> None:
        if self._indicator:
            self._over.set()
            self._thread.join()
            with self._screen.lock, suppress(OSError):
                self._screen.make_room = lambda: None
                self._indicator.finish(None if failure else self._moment(is_last=True))

    def update(self, progress: Progress) -> None:
        self._latest = progress._replace(snapshot=progress.snapshot or self._latest.snapshot)

    def follow(self, link: Link) -> None:
        """Go on with a new link. The display gives way, for ssh may ask for a password."""
        with self._screen.lock, suppress(OSError):
            self._earlier, self._link, self._resumes_at = self._traffic(), link, None
            self._screen.make_room()

    def wait(self, seconds: float) -> None:
        self._resumes_at = time.monotonic() + seconds

    def _redraw(self, indicator: Indicator) -> None:
        while not self._over.wait(_TICK):
            with self._screen.lock, suppress(OSError):
                is_due = self._resumes_at or (self._link and self._link.greeted)
                if is_due and (isinstance(indicator, Line) or _in_foreground()):
                    indicator.draw(self._moment())

    def _traffic(self, *, is_last: bool = False) -> tuple[int, int]:
        if not (link := self._link):
            return self._earlier
        sent, received = link.bytes_given if is_last else link.bytes_delivered, link.bytes_received
        sent, received = (received, sent) if link.mirrored else (sent, received)
        return self._earlier[0] + sent, self._earlier[1] + received

    def _moment(self, *, is_last: bool = False) -> Moment:
        now, progress, recent = time.monotonic(), self._latest, self._recent
        self._started = self._started or now - _TICK
        traffic = self._traffic(is_last=is_last)
        recent.append((now, sum(traffic), progress.arrived))
        # The time before the first contents arrived says nothing of their pace.
        while recent[0][0] < now - _RECENT or (progress.arrived and not recent[0][2]):
            recent.popleft()
        span, crossed, arrived = map(sub, recent[-1], recent[0])
        is_steady = arrived > 0 and span >= _LEAST_SPAN and progress.stage == "literals"
        return Moment(
            progress,
            *traffic,
            seconds=now - self._started,
            rate=crossed / span if span else 0,
            seconds_left=progress.to_come * span / arrived if is_steady else None,
            silence=self._link.silence if self._link else 0,
            pause=self._resumes_at and max(self._resumes_at - now, 0),
        )


def shows_bar(display: Display, screen: Screen) -> bool:
    return screen.is_terminal and not (display.quiet or display.as_rsync) and display.progress < 2


def _indicator(display: Display, screen: Screen) -> Indicator | None:
    if shows_bar(display, screen):
        from vsync_cli.cli.output.bar import Bar

        return Bar(screen)
    return Line(screen, display) if display.progress else None


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:  # a terminal, but not the one that controls us
        return True
