"""LOOK and VIEWS: the receiver asks whether some files have views, and the sender opens them."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from itertools import accumulate, pairwise
from types import MappingProxyType

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.fields import Value, as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.view_probes import MOST_PROBES, PROBE_SIZE
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.report import Report
from vsync_cli.views.codec import Manner
from vsync_cli.views.member_sums import MOST_BUCKETS, SUM_SIZE, marks_size
from vsync_cli.views.sources import largest_view
from vsync_cli.views.unpacking import MOST_WITHHELD

_MOST_CODECS = 256


class Basis(IntEnum):
    """What the receiver would work from."""

    PLAIN = 0
    ARCHIVE = 1
    ONE_FILE = 2  # an archive whose plain view would also serve a file that is none


class Look(NamedTuple):
    basis: Basis
    sums: bytes = b""  # of the basis's members; without them, all members are opened
    manner: Manner | None = None  # of the basis, if the receiver is going ahead on that
    probes: bytes = b""  # of the basis's view, likewise, if such a view is dear


class Looks(NamedTuple):
    by_index: dict[int, Look]
    bandwidth: int  # bytes a second
    is_ahead: bool  # FETCH follows without waiting for VIEWS
    room: int | None = None  # for the receiver's opened bases, if they may not all fit
    codecs: Mapping[int, int] | None = None  # their versions by id; None for those of 0.2.0
    withholds: bool = False  # addresses may be withheld from the views


class Unopened(IntEnum):
    NO_ARCHIVE = 0
    LEFT_PACKED = 1


class View(NamedTuple):
    size: int
    manner: Manner
    packed: int  # the size of the members that were opened
    unpacked: int
    marks: bytes = b""  # the buckets of those, if there were sums
    probes: bytes = b""  # of a dear view, unless the receiver sent its own
    withheld: Mapping[int, int] = MappingProxyType({})  # addresses, by their program's place


class Views(NamedTuple):
    answers: list[View | Unopened]
    drops_ahead: bool  # a FETCH that was sent ahead of this message is not served
    codecs: list[int] | None = None  # those of LOOK's that the sender has too


def write_look(wire: Wire, selections: Selections, looks: Looks) -> None:
    by_index, bandwidth, is_ahead, room, codecs, withholds = looks
    listed: Fields = [
        [basis, sums, manner and manner.method, probes]
        for basis, sums, manner, probes in by_index.values()
    ]
    later: Fields = [] if room is None else [room]
    if codecs is not None:
        later = [room, list(codecs), list(codecs.values()), withholds]
    wire.tell(Kind.LOOK, selections.write(by_index), listed, bandwidth, is_ahead, *later)


def read_look(message: Fields, selections: Selections) -> Looks:
    runs, listed, bandwidth, is_ahead = first(4, message)
    indices = selections.read_some(runs)
    if len(as_list(listed)) != len(indices):
        raise malformed("it does not tell of each file that it asks about")
    each = (_read_one_look(*record) for record in records(4, listed))
    room = next((as_int(it) for it in message[4:5] if it is not None), None)
    looks = Looks(dict(zip(indices, each, strict=True)), as_int(bandwidth), bool(is_ahead), room)
    if len(message) <= 5:
        return looks
    ids, versions, withholds = first(3, message[5:])
    codecs = dict(zip(_as_codecs(ids), map(as_int, as_list(versions)), strict=False))
    return looks._replace(codecs=codecs, withholds=bool(withholds))


def _read_one_look(basis: Value, sums: Value, method: Value, probes: Value) -> Look:
    return Look(
        Basis(as_int(basis, most=max(Basis))),
        _in_units(sums, SUM_SIZE, MOST_BUCKETS),
        None if method is None else _as_manner(method),
        _in_units(probes, PROBE_SIZE, MOST_PROBES),
    )


def write_views(wire: Wire, views: Views) -> None:
    answers = [_written(it) if isinstance(it, View) else it for it in views.answers]
    later: Fields = [] if views.codecs is None else [views.codecs]
    wire.tell(Kind.VIEWS, answers, views.drops_ahead, *later)


def _written(view: View) -> Fields:
    size, (method, has_long_recipe), packed, unpacked, marks, probes, withheld = view
    steps = [place - before for before, place in pairwise([0, *withheld])]
    later: Fields = [steps, list(withheld.values())] if withheld else []
    return [size, method, packed, unpacked, has_long_recipe, marks, probes, *later]


def read_views(
    message: Fields, looks: Sequence[Look], sizes: Sequence[int], *, withholds: bool = False
) -> Views:
    """`sizes` are those of the files that were asked about."""
    listed, drops_ahead = first(2, message)
    if len(as_list(listed)) != len(looks):
        raise malformed("it does not tell of each file that was asked about")
    answers = list(map(_read_answer, as_list(listed), looks, sizes))
    withheld = sum(sum(it.withheld.values()) for it in answers if isinstance(it, View))
    if withheld > MOST_WITHHELD * withholds:
        raise malformed("it withholds more addresses than it may")
    return Views(answers, bool(drops_ahead), next(map(_as_codecs, message[2:]), None))


def _read_answer(answer: Value, look: Look, file_size: int) -> View | Unopened:
    if isinstance(answer, int):
        return Unopened(as_int(answer, most=max(Unopened)))
    size, method, packed, unpacked, has_long_recipe, marks, probes = first(7, answer)
    if len(as_bytes(marks)) != marks_size(len(look.sums) // SUM_SIZE):
        raise malformed("its marks are not one for each sum")
    steps, counts = first(2, [*as_list(answer)[7:], [], []])
    places = accumulate(as_int(step, least=1) for step in as_list(steps))
    return View(
        as_int(size, 1, largest_view(file_size)),
        _as_manner(method)._replace(has_long_recipe=bool(has_long_recipe)),
        as_int(packed, most=file_size),
        as_int(unpacked),
        as_bytes(marks),
        _in_units(probes, PROBE_SIZE, MOST_PROBES),
        dict(zip(places, (as_int(count, least=1) for count in as_list(counts)), strict=False)),
    )


def _as_manner(method: Value) -> Manner:
    if not (manner := Manner(as_int(method))).is_known:
        raise malformed("it names no known method of unpacking")
    return manner


def _as_codecs(ids: Value) -> list[int]:
    return [as_int(each) for each in as_list(ids)[:_MOST_CODECS]]


def _in_units(value: Value, size: int, most: int) -> bytes:
    if len(data := as_bytes(value)) % size or len(data) > size * most:
        raise malformed("its sums or probes are cut, or too many")
    return data


def exchanged_bits(session: Session) -> int:
    """Return the bits that the run has spent on contents so far."""
    return session.conversations.bits.total() + 8 * session.wire.sizes[Kind.ADDRESSES]


def count_views(report: Report, views: Sequence[View], bits: int) -> None:
    """Enters a conversation in the report. All its bits are laid to the views' charge."""
    packed = sum(view.packed for view in views)
    report.files_unpacked += len(views)
    report.packed_size += packed
    report.unpacking_saved = max(report.unpacking_saved + packed - bits // 8, 0)
