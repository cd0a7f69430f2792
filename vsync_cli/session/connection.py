"""A connection as the near end sees it: the link, what both ends can do, and the runs on it.

It serves one run, or, if it `stays`, one after another. A run that raises ends it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from vsync_cli.errors import LinkError
from vsync_cli.link.duplex import Link
from vsync_cli.protocol.abilities import Agreed, Feature
from vsync_cli.protocol.fields import as_int
from vsync_cli.protocol.history import History
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.messages.hello import Request, Terms
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.report import Report

if TYPE_CHECKING:
    from vsync_cli.protocol.messages.watch import Supervisor
    from vsync_cli.sending.watching.source_watch import SourceWatch


class Connection:
    def __init__(self, link: Link, name: str = "the far end", *, stays: bool = False) -> None:
        self.link, self.name = link, name
        self.terms = Terms(stays)  # for the next run
        self.history: History | None = None  # of the next run's earlier tries, if this end receives
        self.supervisor: Supervisor | None = None  # of a watch
        self.source_watch: SourceWatch | None = None  # if that pushes
        self.on_pause: Callable[[], None] | None = None  # for the link, in each run
        self.agreed: Agreed | None = None  # once the far end has agreed to a run
        self.taken_earlier = 0  # bytes that the far end says it took in earlier tries of a push
        self.report = Report()  # of the last run, as far as it got
        self._is_far_end_waiting = True
        self._counted = 0, 0  # the bytes sent and received that earlier reports have

    @property
    def can_run(self) -> bool:
        """Whether the far end waits for a run. One of 0.2.0 or before serves only one."""
        return self._is_far_end_waiting

    def begin_run(self, request: Request) -> Wire:
        """Send a run's HELLO, without waiting for the answer."""
        assert self.can_run
        self._is_far_end_waiting, wire = False, Wire(self.link)
        self.link.keeps_alive, self.link.on_pause = self.terms.keeps_alive, self.on_pause
        self.link.limit(timeout=request.options.timeout, rate=request.options.bwlimit)
        wire.tell(Kind.HELLO, *hello.write_request(request._replace(terms=self.terms)))
        return wire

    def hear_agreement(self, wire: Wire) -> Agreed:
        self.agreed = hello.agree(answer := wire.expect(Kind.HELLO))
        self.taken_earlier = as_int([*answer, 0][1]) if self.terms.retry else 0
        return self.agreed

    def end_run(self) -> None:
        """Note that a run has had its verdict."""
        if self.terms.stays and self.agreed and Feature.RUNS in self.agreed.features:
            self._is_far_end_waiting = self.link.keeps_alive = True

    def count_traffic(self, *, is_cut: bool) -> tuple[int, int]:
        """Return the bytes sent and received since the last call, as the user is told them."""
        link, (sent_before, received_before) = self.link, self._counted
        self._counted = link.bytes_delivered if is_cut else link.bytes_given, link.bytes_received
        sent, received = self._counted[0] - sent_before, self._counted[1] - received_before
        return (received, sent) if link.mirrored else (sent, received)

    def leave(self) -> None:
        """Let a far end that has stayed go."""
        if self.agreed and self._is_far_end_waiting:
            self._is_far_end_waiting = False
            with suppress(LinkError):
                Wire(self.link).tell(Kind.HELLO)
