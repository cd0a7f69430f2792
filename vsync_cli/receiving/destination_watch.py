"""The receiver's side of a run of --watch: where to look, whether to delete, and the outcome."""

import os
from contextlib import suppress
from stat import S_ISREG

from vsync_cli.item_flags import Flag
from vsync_cli.protocol.fields import malformed
from vsync_cli.protocol.messages import watch
from vsync_cli.protocol.messages.notes import Journal
from vsync_cli.protocol.messages.watch import Ahead, Outcome, Supervisor
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Fields, Kind
from vsync_cli.receiving.changes import Action, Change, Plan
from vsync_cli.receiving.reporting import Reporter
from vsync_cli.tree.listing import Listing, clamp_time
from vsync_cli.tree.read.digests import NO_DIGEST, digest_file
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.walk import Root, Walker

_NEW_CONTENTS = Action.FETCH, Action.COPY, Action.MOVE


class DestinationWatch:
    """Lasts for one run. Without a `supervisor`, this is the far end."""

    def __init__(self, session: Session, supervisor: Supervisor | None = None) -> None:
        """Wait until the sender has something to do."""
        self._wire, self._supervisor = session.wire, supervisor
        self._preface: watch.Preface | None = None
        self._outcome = Outcome([], {}, {})
        session.journal.minds_vanishing = False
        if supervisor:
            watch.write_wish(self._wire, supervisor.wish())
        self.focus = watch.read_focus(self._wire.expect(Kind.WATCH))
        self._wire.amid[Kind.WATCH] = self._take_preface

    @property
    def ahead(self) -> dict[int, Ahead]:
        return self._preface.ahead if self._preface else {}

    def review(self, session: Session, listing: Listing) -> Session:
        """Return the session for a listing, without deletion unless that is safe now."""
        if not (preface := self._preface):
            raise malformed("a listing of --watch has no preface")
        listing.is_focused, may_delete = not self.focus.is_everything, preface.may_delete
        if self._supervisor:
            may_delete = self._supervisor.review(self.focus, listing, preface.mounts)
        if may_delete:
            return session
        listing.missing = []
        return session._replace(options=session.options.replace(delete=None, force=False))

    def stale(self, listing: Listing, root: Root, walker: Walker) -> set[int]:
        """Return the files with the listed size and time whose digests, sent ahead, differ."""
        found = set()
        for entry in (entry for entry in self.ahead if entry < len(listing)):
            file = File(root, listing.location(entry), listing.sizes[entry])
            with suppress(OSError):
                status = walker.status(root, file.path)
                is_alike = (status.st_size, status.st_mtime_ns) == (file.size, listing.times[entry])
                if is_alike and digest_file(walker, file) not in (
                    self.ahead[entry].digest,
                    NO_DIGEST,
                ):
                    found.add(entry)
        return found

    def reporter(self, plan: Plan, journal: Journal, root: Root, walker: Walker) -> Reporter:
        """Return a reporter that fills in the outcome. Call it before anything is changed."""
        self._outcome.failed.extend(change.entry for change in plan.refused)
        self._outcome.failed.extend(journal.listing.withheld)
        return _Recorder(plan, journal, root, walker, self._outcome)

    def conclude(self) -> None:
        if self._supervisor:
            self._supervisor.conclude(self._outcome)
        else:
            watch.write_outcome(self._wire, self._outcome)

    def _take_preface(self, message: Fields) -> None:
        self._preface = watch.read_preface(message)
        del self._wire.amid[Kind.WATCH]


class _Recorder(Reporter):
    def __init__(
        self, plan: Plan, journal: Journal, root: Root, walker: Walker, outcome: Outcome
    ) -> None:
        super().__init__(plan, root, journal)
        self._root, self._walker, self._outcome = root, walker, outcome
        replacing = (it for it in plan.changes if S_ISREG(it.old_mode) and Flag.SENT in it.flags)
        self._before = {change.entry: self._status(change) for change in replacing}

    def done(self, change: Change) -> None:
        super().done(change)
        entry, before = change.entry, self._before.get(change.entry)
        if before and change.action in _NEW_CONTENTS:
            self._outcome.replaced[entry] = before.st_size, clamp_time(before.st_mtime_ns)
        after = self._status(change) if S_ISREG(self._listing.modes[entry]) else None
        if after and after.st_mtime_ns != self._listing.times[entry]:
            self._outcome.retimed[entry] = clamp_time(after.st_mtime_ns)

    def failed(self, change: Change) -> None:
        super().failed(change)
        self._outcome.failed.append(change.entry)

    def _status(self, change: Change) -> os.stat_result | None:
        with suppress(OSError):
            return self._walker.status(self._root, change.location.path)
        return None
