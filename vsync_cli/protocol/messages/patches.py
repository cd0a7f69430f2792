"""RECALL, RECALLED and PATCH: the receiver names its old files, and gets a patch against them.

The sender says which of the old files it has copies of. Those, laid end to end, are the patch's
old contents. Its new contents are the files whose bases are among them, followed perhaps by the
files that have no basis. Each PATCH holds one part, and SEALS come among them.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from vsync_cli.engine.interface import Content, InMemory, in_bytes
from vsync_cli.patches.applying import ReadPart, apply_patch, read_parts
from vsync_cli.patches.making import make_patch
from vsync_cli.patches.parts import BadPatch, Part
from vsync_cli.protocol.columns.listing import holes_fit
from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import Holes
from vsync_cli.tree.read.fingerprints import FINGERPRINT_SIZE


class Recall(NamedTuple):
    paired: list[int]  # the files that have a basis, by their places in the listing
    unpaired: list[int]
    fingerprints: list[bytes]  # of those bases, and then of other old files that may help
    files_after: int  # these two are left for later requests, and serve only the display
    size_after: int


class Recalled(NamedTuple):
    """Old files are known by their places among the fingerprints."""

    lacking: set[int]  # those of which the sender has no copy
    holes: dict[int, Holes]  # that its copies leave out
    old_size: int  # of its copies together
    takes_unpaired: bool

    def entries(self, recall: Recall) -> list[int]:
        """Return the files that the patch makes, in its order."""
        paired = [entry for at, entry in enumerate(recall.paired) if at not in self.lacking]
        return paired + recall.unpaired * self.takes_unpaired


def write_recall(wire: Wire, selections: Selections, recall: Recall) -> None:
    files = map(selections.write, (recall.paired, recall.unpaired))
    wire.tell(Kind.RECALL, *files, b"".join(recall.fingerprints), *recall[3:])


def read_recall(message: Fields, selections: Selections) -> Recall:
    with_basis, without, names, files, size = first(5, message)
    paired, unpaired, names = selections.read(with_basis), selections.read(without), as_bytes(names)
    split = [names[at : at + FINGERPRINT_SIZE] for at in range(0, len(names), FINGERPRINT_SIZE)]
    if len(names) % FINGERPRINT_SIZE or len(split) < len(paired):
        raise malformed("it lacks the fingerprint of a basis")
    if not set(paired).isdisjoint(unpaired):
        raise malformed("it asks for a file twice")
    return Recall(paired, unpaired, split, as_int(files), as_int(size))


def write_recalled(wire: Wire, recalled: Recalled) -> None:
    holes: Fields = [[at, list(chain.from_iterable(each))] for at, each in recalled.holes.items()]
    wire.tell(Kind.RECALLED, sorted(recalled.lacking), holes, *recalled[2:])


def read_recalled(message: Fields, sizes: Sequence[int]) -> Recalled:
    """`sizes` are those of the old files that were named."""
    lacking, listed, old_size, takes_unpaired = first(4, message)
    holes = {}
    for place, numbers in records(2, listed):
        at, edges = as_int(place, most=len(sizes) - 1), list(map(as_int, as_list(numbers)))
        if not holes_fit(edges, sizes[at]):
            raise malformed("holes do not fit their file")
        holes[at] = tuple(zip(edges[::2], edges[1::2], strict=True))
    places = {as_int(at, most=len(sizes) - 1) for at in as_list(lacking)}
    return Recalled(places, holes, as_int(old_size), bool(takes_unpaired))


def send_patch(wire: Wire, old: Content, new: Content) -> Iterator[Part]:
    """Yield each part once it has been sent."""
    for part, streams in make_patch(old, new, wire.link.glance):
        wire.tell(Kind.PATCH, *streams)
        yield part


def hear_parts(wire: Wire) -> Iterator[list[bytes]]:
    """Yield the streams of one part after another, for as long as more are asked for."""
    while True:
        yield list(map(as_bytes, wire.expect(Kind.PATCH)))


def checked_parts(
    messages: Iterator[list[bytes]], new_size: int, old_size: int
) -> Iterator[ReadPart]:
    try:
        yield from read_parts(messages, new_size, old_size)
    except BadPatch as error:
        raise malformed(f"its patch is damaged: {error}") from None


def patched(messages: Iterator[list[bytes]], old: bytes, size: int) -> bytes:
    """Return the `size` bytes that a patch makes of `old`."""
    parts = checked_parts(messages, size, len(old))
    chunks = apply_patch(parts, lambda start, stop, offset: old[start + offset : stop + offset])
    return b"".join(in_bytes(chunks, InMemory(old)))
