"""VERDICT: the receiver has finished. In a push it says what it did, for the report."""

from vsync_cli.protocol.fields import as_int, first
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.report import Report

_COUNTS = "created", "deleted", "files_updated", "updated_size", "files_reused", "files_repaired"


def write_verdict(wire: Wire, report: Report | None = None) -> None:
    wire.tell(Kind.VERDICT, *(getattr(report, name) for name in _COUNTS if report))
    wire.link.flush()  # the sender need not: all that it has left to send is a late echo


def read_verdict(message: Fields, report: Report) -> None:
    for name, count in zip(_COUNTS, first(len(_COUNTS), message), strict=True):
        setattr(report, name, as_int(count))
