"""--retry: carries one sync across a link that drops, stalls or cannot be made.

No conversation is resumed. Each try is a new connection and a new run, and the temporary files
carry the work from one to the next.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from math import inf
from random import uniform
from stat import S_ISDIR
from typing import TypeVar

from vsync_cli.errors import TimeIsUp, VsyncError
from vsync_cli.options import Options
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.history import History
from vsync_cli.protocol.messages.hello import Retry, Terms
from vsync_cli.report import DELETING, Detail, Item, Observer, Progress, Report, Tally
from vsync_cli.session.connection import Connection

MOST_VAIN_TRIES = 10
SILENCE = 20  # seconds after which a link counts as dead, unless --timeout says otherwise
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60  # seconds
_SUMMED = (
    *("bytes_sent", "bytes_received", "literal_size", "files_reused", "files_repaired"),
    *("files_unpacked", "packed_size", "unpacking_saved"),
)

News = TypeVar("News", bound=Hashable)
Connect = Callable[[], AbstractContextManager[Connection]]
Run = Callable[[Connection, Options, Observer], Report]


def pause_after(vain_tries: int) -> float:
    """Return the seconds to wait. Chance keeps many clients from all coming back at once."""
    pause: float = min(_FIRST_PAUSE * 2 ** min(vain_tries - 1, 20), _LONGEST_PAUSE)
    return pause * uniform(0.5, 1) if vain_tries else 0


def keep_trying(
    connect: Connect, run: Run, options: Options, observer: Observer, *, is_push: bool
) -> Report:
    """Return one report for all the tries, or raise the last error."""
    tries, vain_tries, error = _Tries(options, observer, is_push), 0, None
    while True:
        connection = None
        try:
            if error:
                observer.waiting(error, pause := pause_after(vain_tries))
                time.sleep(pause)
            with connect() as connection:
                report = run(connection, *tries.begin(connection))
            return tries.total(report, connection.taken_earlier)
        except TimeIsUp:
            if error and not (connection and connection.agreed):
                raise error from None
            raise
        except VsyncError as failure:
            error = failure.with_traceback(None)
            vain_tries = 0 if connection and tries.fail(connection) else vain_tries + 1
            if not failure.is_transient or vain_tries == MOST_VAIN_TRIES:
                raise


class _Tries:
    """What passes from try to try. Each item and each message is told only once."""

    def __init__(self, options: Options, observer: Observer, is_push: bool) -> None:
        self._options, self._observer, self._is_push = options, observer, is_push
        self._retry, self._history = Retry(os.urandom(16)), History()
        self._items: dict[tuple[bytes, bool], Item] = {}  # by name, and whether it is a deletion
        self._said: set[Hashable] = set()
        self._failed: list[Report] = []
        self._now = Progress("listing")  # of the present try
        self._done = Progress("listing")  # of all the earlier tries together
        self._least_lacking = inf
        self._has_listed = False

    def begin(self, connection: Connection) -> tuple[Options, Observer]:
        options, observer = self._history.limited(self._options), self._observer
        retry = self._retry if self._is_push else None
        connection.terms = Terms(stays=self._is_push, keeps_alive=not options.timeout, retry=retry)
        connection.history, self._now = self._history, Progress("listing")
        options = options.replace(partial=True, itemize=True, timeout=options.timeout or SILENCE)
        if self._done.size_done and options.whole_file:  # or the temporary files would be no use
            options = options.replace(whole_file=False)
        if self._has_listed and options.removes_sources:  # a named source may have been moved
            options = options.replace(ignore_missing_args=True)
        return options, observer._replace(
            item=self._take_item,
            progress=self._take_progress,
            keeps_items=False,
            warning=self._once(observer.warning),
            notice=self._once(observer.notice),
            caution=observer.caution and self._once(observer.caution),
            difference=self._once(observer.difference),
            began=self._begin_once,
        )

    def fail(self, connection: Connection) -> bool:
        """Take a try that was cut. Return whether it found less to do than all before it."""
        now, done, report = self._now, self._done, connection.report
        report.literal_size = max(report.literal_size, now.arrived)
        self._failed.append(report)
        if connection.agreed and self._is_push:
            self._history.is_complete &= Feature.RUNS in connection.agreed.features
        self._has_listed |= bool(report.entries and not report.exit_code)
        self._done = done._replace(
            files_done=done.files_done + now.files_done,
            size_done=done.size_done + now.size_done,
            arrived=done.arrived + now.arrived,
            to_come=now.to_come if now.files else done.to_come,
        )
        lacking = now.arrived + now.to_come if now.size_done else inf
        is_headway = lacking < self._least_lacking
        self._least_lacking = min(lacking, self._least_lacking)
        return is_headway

    def total(self, last: Report, taken_earlier: int) -> Report:
        """Return the last try's report, with the costs and the changes of all.

        A cut link loses the last word of what the far end took, so it tells that in the next try.
        """
        items = [] if self._options.verify_only else list(self._items.values())
        reports = [*self._failed, last]
        last.items = items if self._options.itemize and self._observer.keeps_items else []
        if not self._failed:
            return last
        unreported = max(taken_earlier - sum(report.bytes_sent for report in self._failed), 0)
        bits, mended = Counter[str](), Counter[str]()
        reports.append(Report(bytes_sent=unreported, literal_size=unreported))
        bits["literal"] = 8 * unreported
        updated = [item for item in items if item.code[0] in "<>"]
        for report in reports:
            bits.update(report.bits)
            mended.update(report.mended)
        return last.replace(
            **{name: sum(getattr(each, name) for each in reports) for name in _SUMMED},
            created=sum(item.code.endswith("+") for item in items),
            deleted=sum(item.code == DELETING for item in items),
            files_updated=len(updated),
            updated_size=sum(item.size for item in updated),
            tally=_tally(items, sum(report.tally.renamed for report in reports)),
            rounds=max(report.rounds for report in reports),
            bits=dict(bits),
            mended=dict(mended),
        )

    def _begin_once(self) -> None:
        if not self._retry.has_begun:
            self._retry = self._retry._replace(has_begun=True)
            self._observer.began()

    def _take_item(self, item: Item, detail: Detail) -> None:
        self._retry = self._retry._replace(items_heard=self._retry.items_heard + 1)
        is_new = self._items.setdefault((item.name, item.code == DELETING), item) is item
        if is_new and self._options.itemize:
            self._observer.item(item, detail)

    def _take_progress(self, now: Progress) -> None:
        self._now, done = now, self._done
        self._observer.progress(
            now._replace(
                files_done=done.files_done + now.files_done,
                files=done.files_done + now.files,
                arrived=done.arrived + now.arrived,
                to_come=now.to_come if now.files else done.to_come,
            )
        )

    def _once(self, tell: Callable[[News], None]) -> Callable[[News], None]:
        def tell_once(message: News) -> None:
            if message not in self._said:
                self._said.add(message)
                tell(message)

        return tell_once


def _tally(items: list[Item], renamed: int) -> Tally:
    """Count a user's changes. A rename in a push that was then cut counts as new and deleted."""
    changed = [item for item in items if item.code != DELETING and item.code[2:].strip()]
    leaves = [item for item in changed if not S_ISDIR(item.mode)]
    return Tally(
        updated=max(len(leaves) - renamed, 0),
        new=max(sum(item.code.endswith("+") for item in leaves) - renamed, 0),
        size=sum(item.size for item in leaves if item.code[0] in "<>"),
        renamed=renamed,
        deleted=max(sum(item.code == DELETING for item in items) - renamed, 0),
        folders_made=sum(item.code.startswith("cd+") for item in changed),
    )
