"""The two loops of a watch. The outer connects, and the inner makes a run for each change."""

import gc
import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from threading import Event

from vsync_cli.errors import FileError, LinkError, PathError, UsageError, VsyncError
from vsync_cli.options import Options
from vsync_cli.protocol.messages.hello import Retry, Terms
from vsync_cli.report import DELETING, Observer, Update
from vsync_cli.session.connection import Connection
from vsync_cli.session.end_options import settled
from vsync_cli.session.retry import SILENCE, Connect, pause_after
from vsync_cli.session.route import Route
from vsync_cli.session.watch.giving_way import GiveWay, Turns
from vsync_cli.session.watch.supervisor import WatchSupervisor

_HEADWAY = 1 << 16  # bytes; a connection that moved so many is made again at once
_REPEAT_AFTER = 600  # seconds for which a warning is not given again


class _Stopped(BaseException):
    """Unwinds a run when the caller's event is set."""


class Watch:
    def __init__(
        self,
        route: Route,
        connect: Connect,
        options: Options,
        observer: Observer,
        stop: Event | None = None,
    ) -> None:
        """Of the observer, it uses `began`, `warning`, `caution`, `notice` and `waiting`."""
        _refuse_copy_into_itself(route, options)
        self._route, self._connect, self._observer, self._stop = route, connect, observer, stop
        self._options = options.replace(
            watch=True, retry=False, partial=True, itemize=True, timeout=options.timeout or SILENCE
        )
        self._caution: Callable[[str], None] = observer.caution or observer.warning
        self._cautions: list[str] = []  # of the present run
        self._supervisor = WatchSupervisor(options, self._cautions.append)
        self._said: dict[str, float] = {}  # when each message was last given
        self._is_connected = False
        self._turns = Turns()
        self._retry = Retry(os.urandom(16))  # by which a far end stops that of a dead link

    @property
    def is_in_step(self) -> bool:
        return self._is_connected and self._supervisor.is_in_step

    def updates(self) -> Generator[Update, None, None]:
        """Yield the first run of each connection, and each later one that has something to tell.

        It ends only when it is stopped, or by an error that trying again cannot mend.
        """
        vain_tries = 0
        while not (self._stop and self._stop.is_set()):
            connection, self._is_connected = None, False
            self._turns.note_connecting()
            try:
                with self._connect() as connection:
                    yield from self._serve(connection)
            except GiveWay:
                continue
            except _Stopped:
                return
            except VsyncError as error:
                if not self._may_pass(error, connection):
                    raise
                link = connection and connection.link
                moved = link.bytes_given + link.bytes_received if link and link.greeted else 0
                has_advanced = error.is_transient and (self._is_connected or moved > _HEADWAY)
                vain_tries, self._is_connected = 1 if has_advanced else vain_tries + 1, False
                self._observer.waiting(error, pause := pause_after(vain_tries))
                (self._stop.wait if self._stop else time.sleep)(pause)

    def _may_pass(self, error: VsyncError, connection: Connection | None) -> bool:
        """Once all has worked, a disk that is full or missing, or a far end that died, may mend."""
        has_died = isinstance(error, LinkError) and connection and connection.link.greeted
        is_passing = bool(has_died) or isinstance(error, FileError | PathError)
        return error.is_transient or (is_passing and self._supervisor.has_synced)

    def _serve(self, connection: Connection) -> Iterator[Update]:
        is_push = self._route.direction == "push"
        connection.terms = Terms(
            stays=True, keeps_alive=True, retry=self._retry if is_push else None
        )
        connection.supervisor, connection.on_pause = (
            self._supervisor,
            self._heed_stop if self._stop else None,
        )
        if not is_push:
            yield from self._runs(connection)
            return
        from vsync_cli.sending.watching.source_watch import SourceWatch

        def on_pause() -> None:
            self._heed_stop()
            self._turns.check(connection.link, source)

        with closing(SourceWatch(settled(self._options), self._supervisor)) as source:
            connection.source_watch, connection.on_pause = source, on_pause
            yield from self._runs(connection)

    def _runs(self, connection: Connection) -> Iterator[Update]:
        supervisor, notices = self._supervisor, list[str]()
        observer = Observer(notice=notices.append, began=self._observer.began)
        while True:
            self._heed_stop()
            gc.collect()  # the command collects so seldom that a watch would grow
            try:
                report = self._route.carry(connection, self._options, observer)
            except VsyncError:
                if (
                    not connection.terms.retry
                ):  # or the far end tells of them again, in the next run
                    self._count_deletions(connection)
                raise
            self._count_deletions(connection)
            if not (supervisor.has_synced or report.entries) and report.exit_code:
                raise PathError("\n".join(report.warnings), report.exit_code)
            warnings = [] if supervisor.is_postponing else report.warnings
            report.warnings = list(filter(self._is_news, warnings))
            self._turns.note_run_ended()
            overwritten = supervisor.finish(report)
            for message in report.warnings:
                (self._observer.warning if report.exit_code else self._caution)(message)
            for message in filter(self._is_news, notices):
                self._observer.notice(message)
            for message in self._cautions:
                self._caution(message)
            report.warnings += self._cautions
            notices[:] = self._cautions[:] = []
            update = Update(time.time(), report, tuple(overwritten), not self._is_connected)
            self._is_connected = True
            if update.is_first or update.updated or update.deleted or report.warnings:
                yield update

    def _count_deletions(self, connection: Connection) -> None:
        """--max-delete counts over the whole watch."""
        if (limit := self._options.max_delete) is not None:
            deleted = sum(item.code == DELETING for item in connection.report.items)
            self._options = self._options.replace(max_delete=max(limit - deleted, 0))

    def _is_news(self, message: str) -> bool:
        now, said = time.monotonic(), self._said
        while said and said[oldest := next(iter(said))] < now - _REPEAT_AFTER:
            del said[oldest]
        return message not in said and bool(said.setdefault(message, now))

    def _heed_stop(self) -> None:
        if self._stop and self._stop.is_set():
            raise _Stopped


def _refuse_copy_into_itself(route: Route, options: Options) -> None:
    """Each copy would be a change to copy again, without end."""
    if route.direction != "copy":
        return
    destination = os.path.realpath(route.destination)
    for source in route.sources:
        below = os.path.relpath(destination, os.path.realpath(source)).split(b"/")
        is_excluded = options.gitignore or any(
            it in rule for it in below for rule in options.filters
        )
        if below[0] not in (b".", b"..") and not is_excluded:
            raise UsageError(
                f"--watch would copy {os.fsdecode(route.destination)} into itself for ever. "
                "Exclude it, or choose a destination outside the source."
            )
