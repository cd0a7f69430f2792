"""VERDICT: the receiver has finished. In a push it says what it did, for the report."""

from contextlib import suppress

from vsync_cli.engine.interface import CODES
from vsync_cli.link.duplex import Dropped
from vsync_cli.protocol.abilities import Feature
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.protocol.fields import as_int, first
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.report import Report, Tally

_COUNTS = "created", "deleted", "files_updated", "updated_size", "files_reused", "files_repaired"


def write_verdict(
    wire: Wire, report: Report | None = None, conversations: Conversations | None = None
) -> None:
    counts = [getattr(report, name) for name in _COUNTS if report]
    if report and conversations and Feature.MENDED in conversations.agreed.features:
        tally = [] if report.tally == _implied_tally(report) else vars(report.tally).values()
        if tally or conversations.mended:
            counts += [*(conversations.mended[code] for code in CODES), *tally]
    with suppress(Dropped):  # if the verdict is lost, it is for the other end to say so
        wire.tell(Kind.VERDICT, *counts)
        wire.link.flush()  # the sender need not: all that it has left to send is a late echo


def read_verdict(message: Fields, report: Report) -> None:
    for name, count in zip(_COUNTS, first(len(_COUNTS), message), strict=True):
        setattr(report, name, as_int(count))
    report.mended.update(zip(CODES, map(as_int, message[len(_COUNTS) :]), strict=False))
    told = map(as_int, message[len(_COUNTS) + len(CODES) :])
    report.tally = _implied_tally(report).replace(**dict(zip(vars(Tally()), told, strict=False)))


def _implied_tally(report: Report) -> Tally:
    """Return the tally of a run that only sent and deleted files. Such a one is not sent."""
    updated = max(report.files_updated, report.created)
    return Tally(
        updated=updated, new=report.created, size=report.updated_size, deleted=report.deleted
    )
