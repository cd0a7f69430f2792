"""WATCH: what a run of --watch adds. Each message begins with its step.

The near end *supervises*, for only it outlives a connection. The sender waits within a run until
there is something to do, so in a pull too a save needs only one flight.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, as_path, first, malformed
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import EARLIEST, MAX_PATH, Listing
from vsync_cli.tree.scan.focus import Focus, Reach

MOST_AHEAD = 16 << 20  # bytes of all the files that one run patches unasked, and of each basis
BASIS_MARK = 8  # bytes of a basis's digest


class _Step(IntEnum):
    WISH = 0  # in a pull, from the near end
    FOCUS = 1  # from the sender, before it scans
    PREFACE = 2  # and after, before LISTING
    OUTCOME = 3  # in a push, from the far end, before VERDICT


class Wish(NamedTuple):
    """What the sender is to look at after so many seconds, unless a change comes first."""

    seconds: float
    focus: Focus  # if it is empty, only a change starts the run


class Ahead(NamedTuple):
    """What the receiver would ask about a file, sent unasked."""

    digest: bytes
    basis: bytes = b""  # the beginning of its digest
    parts: Sequence[list[bytes]] = ()  # of a patch against that, or against nothing


class Preface(NamedTuple):
    may_delete: bool
    mounts: list[bytes]  # the folders on other disks than their parents, if the scan saw all
    ahead: dict[int, Ahead]  # by entry


class Outcome(NamedTuple):
    failed: list[int]  # entries
    replaced: dict[int, tuple[int, int]]  # the size and the time of what an entry has overwritten
    retimed: dict[int, int]  # the time that a file has at the destination, if not the listed one


class Supervisor(Protocol):
    def wish(self) -> Wish: ...

    def review(self, focus: Focus, listing: Listing, mounts: list[bytes]) -> bool:
        """Take a run's listing. Return whether the run may delete."""

    def conclude(self, outcome: Outcome) -> None: ...


def write_wish(wire: Wire, wish: Wish) -> None:
    wire.tell(Kind.WATCH, _Step.WISH, round(1000 * wish.seconds), _write_focus(wish.focus))


def read_wish(message: Fields) -> Wish:
    milliseconds, focus = _fields(message, _Step.WISH, 2)
    return Wish(as_int(milliseconds) / 1000, _read_focus(focus))


def write_focus(wire: Wire, focus: Focus) -> None:
    wire.tell(Kind.WATCH, _Step.FOCUS, _write_focus(focus))


def read_focus(message: Fields) -> Focus:
    return _read_focus(*_fields(message, _Step.FOCUS, 1))


def write_preface(wire: Wire, preface: Preface) -> None:
    ahead: Fields = [[entry, *each] for entry, each in preface.ahead.items()]
    wire.tell(Kind.WATCH, _Step.PREFACE, preface.may_delete, preface.mounts, ahead)


def read_preface(message: Fields) -> Preface:
    may_delete, mounts, files = _fields(message, _Step.PREFACE, 3)
    ahead = {}
    for entry, digest, basis, parts in (first(4, each) for each in as_list(files)):
        streams = [list(map(as_bytes, as_list(part))) for part in as_list(parts)]
        ahead[as_int(entry)] = Ahead(as_bytes(digest), as_bytes(basis), streams)
    return Preface(bool(may_delete), list(map(_path, as_list(mounts))), ahead)


def write_outcome(wire: Wire, outcome: Outcome) -> None:
    replaced: Fields = [[entry, *old] for entry, old in outcome.replaced.items()]
    wire.tell(Kind.WATCH, _Step.OUTCOME, outcome.failed, replaced, list(outcome.retimed.items()))


def read_outcome(message: Fields, entries: int) -> Outcome:
    def entry(value: Value) -> int:
        return as_int(value, most=entries - 1)

    failed, replaced, retimed = map(as_list, _fields(message, _Step.OUTCOME, 3))
    olds, times = (first(3, it) for it in replaced), (first(2, it) for it in retimed)
    return Outcome(
        list(map(entry, failed)),
        {entry(at): (as_int(size), as_int(time, EARLIEST)) for at, size, time in olds},
        {entry(at): as_int(time, EARLIEST) for at, time in times},
    )


def _fields(message: Fields, step: _Step, count: int) -> Fields:
    found, *fields = first(1 + count, message)
    if found != step:
        raise malformed("a step of --watch is out of turn")
    return fields


def _write_focus(focus: Focus) -> Fields:
    return sorted(focus.paths.items())


def _read_focus(value: Value) -> Focus:
    pairs = (first(2, pair) for pair in as_list(value))
    return Focus((_path(path), Reach(as_int(reach, most=max(Reach)))) for path, reach in pairs)


def _path(value: Value) -> bytes:
    path = as_path(value)
    if len(path) > 2 * MAX_PATH or (path and {b"", b".", b".."}.intersection(path.split(b"/"))):
        raise malformed("a watched path is absolute, too long, or climbs")
    return path
