"""LOOK and VIEWS: the receiver asks whether some files are archives, and the sender opens them."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.view_probes import MOST_PROBES, PROBE_SIZE
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.report import Report
from vsync_cli.views.archive import largest_view
from vsync_cli.views.member_sums import MOST_BUCKETS, SUM_SIZE, marks_size
from vsync_cli.views.methods import is_method


class Basis(IntEnum):
    """What the receiver would work from."""

    PLAIN = 0
    ARCHIVE = 1
    ONE_FILE = 2  # an archive whose plain view would also serve a file that is none


class Look(NamedTuple):
    basis: Basis
    sums: bytes = b""  # of the basis's members; without them, all members are opened
    method: int | None = None  # of the basis, if the receiver is going ahead on that
    probes: bytes = b""  # of the basis's tokens, likewise


class Looks(NamedTuple):
    by_index: dict[int, Look]
    bandwidth: int  # bytes a second
    is_ahead: bool  # FETCH follows without waiting for VIEWS
    room: int | None = None  # for the receiver's opened bases, if they may not all fit


class Unopened(IntEnum):
    NO_ARCHIVE = 0
    LEFT_PACKED = 1


class View(NamedTuple):
    size: int
    method: int
    packed: int  # the size of the members that were opened
    unpacked: int
    has_long_recipe: bool = False
    marks: bytes = b""  # the buckets of those, if there were sums
    probes: bytes = b""  # of the view's tokens, unless the receiver sent its own


class Views(NamedTuple):
    answers: list[View | Unopened]
    drops_ahead: bool  # a FETCH that was sent ahead of this message is not served


def write_look(wire: Wire, selections: Selections, looks: Looks) -> None:
    by_index, bandwidth, is_ahead, room = looks
    fields = selections.write(by_index), list(by_index.values()), bandwidth, is_ahead
    wire.tell(Kind.LOOK, *fields, *([] if room is None else [room]))


def read_look(message: Fields, selections: Selections) -> Looks:
    runs, listed, bandwidth, is_ahead = first(4, message)
    indices = selections.read_some(runs)
    if len(as_list(listed)) != len(indices):
        raise malformed("it does not tell of each file that it asks about")
    looks = (_read_one_look(*record) for record in records(4, listed))
    room = next(map(as_int, message[4:]), None)
    return Looks(dict(zip(indices, looks, strict=True)), as_int(bandwidth), bool(is_ahead), room)


def _read_one_look(basis: Value, sums: Value, method: Value, probes: Value) -> Look:
    return Look(
        Basis(as_int(basis, most=max(Basis))),
        _in_units(sums, SUM_SIZE, MOST_BUCKETS),
        None if method is None else _as_method(method),
        _in_units(probes, PROBE_SIZE, MOST_PROBES),
    )


def write_views(wire: Wire, views: Views) -> None:
    wire.tell(Kind.VIEWS, *views)


def read_views(message: Fields, looks: Sequence[Look], sizes: Sequence[int]) -> Views:
    """`sizes` are those of the files that were asked about."""
    answers, drops_ahead = first(2, message)
    if len(as_list(answers)) != len(looks):
        raise malformed("it does not tell of each file that was asked about")
    return Views(list(map(_read_answer, as_list(answers), looks, sizes)), bool(drops_ahead))


def _read_answer(answer: Value, look: Look, file_size: int) -> View | Unopened:
    if isinstance(answer, int):
        return Unopened(as_int(answer, most=max(Unopened)))
    size, method, packed, unpacked, has_long_recipe, marks, probes = first(7, answer)
    if len(as_bytes(marks)) != marks_size(len(look.sums) // SUM_SIZE):
        raise malformed("its marks are not one for each sum")
    return View(
        as_int(size, 1, largest_view(file_size)),
        _as_method(method),
        as_int(packed, most=file_size),
        as_int(unpacked),
        bool(has_long_recipe),
        as_bytes(marks),
        _in_units(probes, PROBE_SIZE, MOST_PROBES),
    )


def _as_method(value: Value) -> int:
    if not is_method(method := as_int(value)):
        raise malformed("it names no known method of unpacking")
    return method


def _in_units(value: Value, size: int, most: int) -> bytes:
    if len(data := as_bytes(value)) % size or len(data) > size * most:
        raise malformed("its sums or probes are cut, or too many")
    return data


def count_views(report: Report, views: Sequence[View], exchanged_bits: int) -> None:
    """Enters a conversation in the report. All its bits are laid to the views' charge."""
    packed = sum(view.packed for view in views)
    report.files_unpacked += len(views)
    report.packed_size += packed
    report.unpacking_saved = max(report.unpacking_saved + packed - exchanged_bits // 8, 0)
