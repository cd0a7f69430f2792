"""Lays the files of one conversation end to end, each opposite what it is worked from."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from vsync_cli.engine.interface import Pair, Range, Stretch
from vsync_cli.engine.literals import MAX_PRIMER
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.receiving.changes import Change
from vsync_cli.receiving.fetch.basis_summaries import BasisSummaries
from vsync_cli.receiving.hashing import SummarizedBasis
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.tree.walk import Root

if TYPE_CHECKING:
    from vsync_cli.protocol.messages.views import View


class Pairing(NamedTuple):
    """A file to fetch, with the old data that it is worked from."""

    change: Change
    size: int  # in the conversation
    leftovers: list[File]  # what an earlier run or attempt wrote of it
    bases: list[File]
    view: "View | None" = None  # the view that comes in the file's place


class Layout(NamedTuple):
    first: list[Pairing]
    last: list[Pairing]  # files that come as views, or may, so their places are not yet known

    @property
    def files(self) -> list[Pairing]:
        return self.first + self.last

    def lay_out(self, old: Files) -> list[Pair]:
        """Append each file's old data to the old sequence, and return the pairs."""
        pairs = []
        for each in self.files:
            if each.size:
                start = old.size
                for file in each.leftovers + each.bases:
                    old.append(file)
                pairs.append(Pair(each.size, start, old.size))
        return pairs

    def resize(self, pairs: list[Pair]) -> list[Pair]:
        """Return `pairs`, which were laid out with guessed sizes, with the true sizes."""
        sizes = [each.size for each in self.files if each.size]
        return [pair._replace(size=size) for pair, size in zip(pairs, sizes, strict=True)]

    def summarize(self, pairs: list[Pair], summaries: BasisSummaries) -> dict[int, SummarizedBasis]:
        """Return the summaries of the large bases by entry, with their places in `pairs`."""
        found = {}
        for each, pair in zip((each for each in self.first if each.size), pairs, strict=False):
            if each.bases and (summary := summaries.take(each.bases[-1])):
                start = pair.old_stop - summary.size
                found[each.change.entry] = SummarizedBasis(each.bases[-1], summary, start)
        return found


class OpenFiles:
    """The old files that a conversation may still read, and that must not be replaced yet."""

    def __init__(self, old: Files, root: Root) -> None:
        self._old = old
        self.locations = {file.location for file in old.files if file.root is root}
        self._closing: list[tuple[int, Location]] = []  # by place in the new sequence, last first

    def schedule(self, stretches: Iterable[Stretch], literals: Sequence[Range]) -> None:
        """Work out each file's last use, once the engine has no question left.

        A stretch is read where it belongs, and again to prime the literals that follow it.
        """
        starts, last_uses = sorted(start for start, _ in literals), dict.fromkeys(self.locations, 0)
        for start, stop, offset in stretches:
            following = starts[(at := bisect_left(starts, stop)) : at + 1]
            last_use = following[0] + 1 if following and following[0] < stop + MAX_PRIMER else stop
            for file, _, _ in self._old.extents(start + offset, stop + offset):
                if file.location in last_uses:
                    last_uses[file.location] = last_use
        self._closing = sorted(((place, file) for file, place in last_uses.items()), reverse=True)

    def close_up_to(self, place: int) -> list[Location]:
        """Return the files that are no longer read once the new sequence is written to `place`."""
        closed = []
        while self._closing and self._closing[-1][0] <= place:
            closed.append(self._closing.pop()[1])
        self.locations.difference_update(closed)
        return closed
