"""RECALL and RECALLED: the receiver names its old files, and gets a patch against them.

The sender says which of the old files it has copies of. Those, laid end to end, are the patch's
old contents. Its new contents are the files whose bases are among them, followed perhaps by the
files that have no basis. PATCH and SEALS follow.
"""

from collections.abc import Sequence
from itertools import chain

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.columns.listing import holes_fit
from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.fingerprints import FINGERPRINT_SIZE
from vsync_cli.views.codec import Manner


class Recall(NamedTuple):
    paired: list[int]  # the files that have a basis, by their places in the listing
    unpaired: list[int]
    fingerprints: list[bytes]  # of those bases, and then of other old files that may help
    files_after: int  # these two are left for later requests, and serve only the display
    size_after: int
    viewing: "Viewing | None" = None


class Viewing(NamedTuple):
    """Which of the paired files may be patched through their views, and on what terms."""

    entries: list[int]
    codecs: dict[int, int]  # with their versions
    bandwidth: int
    room: int  # for the old views


class ViewPair(NamedTuple):
    """A file's view stands in its place in the patch, and so does the view of its basis."""

    size: int
    manner: Manner
    packed: int  # the size of the members that were opened
    unpacked: int
    old_members: list[int]  # the numbers of those that are opened
    old_digest: bytes  # of the old view


class Recalled(NamedTuple):
    """Old files are known by their places among the fingerprints."""

    lacking: set[int]  # those of which the sender has no copy
    holes: dict[int, Holes]  # that its copies leave out
    old_size: int  # of its copies together
    takes_unpaired: bool
    codecs: list[int]  # those of the receiver's that the sender has too
    views: dict[int, ViewPair]

    def entries(self, recall: Recall) -> list[int]:
        """Return the files that the patch makes, in its order."""
        paired = [entry for at, entry in enumerate(recall.paired) if at not in self.lacking]
        return paired + recall.unpaired * self.takes_unpaired


def write_recall(wire: Wire, selections: Selections, recall: Recall) -> None:
    files = map(selections.write, (recall.paired, recall.unpaired))
    terms: Fields = []
    if viewing := recall.viewing:
        terms = [selections.write(viewing.entries), list(viewing.codecs.items()), *viewing[2:]]
    wire.tell(Kind.RECALL, *files, b"".join(recall.fingerprints), *recall[3:5], *terms)


def read_recall(message: Fields, selections: Selections) -> Recall:
    with_basis, without, names, files, size = first(5, message)
    paired, unpaired, names = selections.read(with_basis), selections.read(without), as_bytes(names)
    split = [names[at : at + FINGERPRINT_SIZE] for at in range(0, len(names), FINGERPRINT_SIZE)]
    if len(names) % FINGERPRINT_SIZE or len(split) < len(paired):
        raise malformed("it lacks the fingerprint of a basis")
    if not set(paired).isdisjoint(unpaired):
        raise malformed("it asks for a file twice")
    viewing = None
    if message[5:]:
        viewed, listed, bandwidth, room = first(9, message)[5:]
        codecs = {as_int(codec): as_int(version) for codec, version in records(2, listed)}
        viewing = Viewing(selections.read(viewed), codecs, as_int(bandwidth), as_int(room))
    return Recall(paired, unpaired, split, as_int(files), as_int(size), viewing)


def write_recalled(wire: Wire, recalled: Recalled) -> None:
    holes: Fields = [[at, list(chain.from_iterable(each))] for at, each in recalled.holes.items()]
    views: Fields = [[at, *pair] for at, pair in recalled.views.items()]
    wire.tell(Kind.RECALLED, sorted(recalled.lacking), holes, *recalled[2:5], views)


def read_recalled(message: Fields, sizes: Sequence[int]) -> Recalled:
    """`sizes` are those of the old files that were named."""
    lacking, listed, old_size, takes_unpaired, codecs, pairs = first(6, message)
    holes = {}
    for place, numbers in records(2, listed):
        at, edges = as_int(place, most=len(sizes) - 1), list(map(as_int, as_list(numbers)))
        if not holes_fit(edges, sizes[at]):
            raise malformed("holes do not fit their file")
        holes[at] = tuple(zip(edges[::2], edges[1::2], strict=True))
    places = {as_int(at, most=len(sizes) - 1) for at in as_list(lacking)}
    views = {as_int(at): _read_view_pair(pair) for at, *pair in records(7, pairs)}
    shared = list(map(as_int, as_list(codecs)))
    return Recalled(places, holes, as_int(old_size), bool(takes_unpaired), shared, views)


def _read_view_pair(record: Fields) -> ViewPair:
    size, how, packed, unpacked, members, digest = record
    method, has_long_recipe = first(2, how)
    if not (manner := Manner(as_int(method), bool(has_long_recipe))).is_known:
        raise malformed("a view has an unknown method")
    numbers = list(map(as_int, as_list(members)))
    return ViewPair(
        as_int(size, 1), manner, as_int(packed), as_int(unpacked), numbers, as_bytes(digest)
    )
