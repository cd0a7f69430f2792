"""Holds a push's progress back until the receiver has taken the bytes that it speaks of.

Pipes, ssh and TCP hold megabytes, which on a slow link are minutes.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vsync_cli.link.duplex import Link
from vsync_cli.protocol.abilities import Agreed, Feature
from vsync_cli.report import Progress


class DeliveredProgress:
    def __init__(self, link: Link, show: Callable[[Progress], None]) -> None:
        self._link, self._show = link, show
        self._held: deque[tuple[int, Progress]] = deque()  # each with its place in the stream
        self._last = 0, Progress("listing")  # that has been delivered
        self._delivered = -1

    @contextmanager
    def following(self, agreed: Agreed) -> Iterator[None]:
        """Follow the receiver during the block. If that ends well, all has been delivered."""
        if Feature.REPORTS in agreed.features:
            self._link.follow()
        self._link.on_pause = self._release
        try:
            yield
        finally:
            self._release()
            self._link.on_pause = None
        if self._held:
            self._show(self._held[-1][1])

    def add(self, progress: Progress) -> None:
        """Take the state that holds once all that has been sent so far is delivered."""
        if not self._last[1].files:  # no contents were under way, so nothing can be ahead
            self._last = self._link.bytes_given, progress
            self._show(progress)
            return
        if self._held and self._held[-1][0] == self._link.bytes_given:
            self._held.pop()
        self._held.append((self._link.bytes_given, progress))
        self._delivered = -1
        self._release()

    def _release(self) -> None:
        held, delivered = self._held, self._link.bytes_delivered
        if delivered == self._delivered or not held:
            return
        self._delivered = delivered
        while held and held[0][0] <= delivered:
            self._last = held.popleft()
        start, last = self._last
        if not held:
            self._show(last)
        else:
            stop, following = held[0]
            self._show(_between(last, following, max(delivered - start, 0) / max(stop - start, 1)))


def _between(last: Progress, following: Progress, share: float) -> Progress:
    """Return the state when a share of one message has been delivered."""
    arrived = int(share * (following.arrived - last.arrived))
    size_done = last.size_done + int(share * (following.size_done - last.size_done))
    return last._replace(
        stage=following.stage if arrived else last.stage,
        size_done=size_done,
        arrived=last.arrived + arrived,
        to_come=max(last.to_come - arrived, 0),
    )
