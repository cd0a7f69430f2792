"""The source's files that have no name at the destination yet.

An old file may be the only copy here of one of them, under the name that it had before. So this is
asked before any old file is deleted or replaced. Sizes settle most cases, and digests the rest.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from stat import S_ISREG

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.deciding.digest_comparison import Comparer
from vsync_cli.receiving.steps import Act, State, Step
from vsync_cli.tree.digests import NO_DIGEST, digest_and_stamp
from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Holes, Listing, Location
from vsync_cli.tree.timestamps import SECOND

_BRING_CONTENTS = Act.FETCH, Act.COPY, Act.MOVE, Act.SHARE

_Steps = dict[Step, None]  # an ordered set


class MissingFiles:
    def __init__(self, context: Context, steps: Iterable[Step], sizes: set[int]) -> None:
        """Only files that have one of these `sizes`, those of old files that go, are followed."""
        self._context, self._listing, self._sizes = context, context.listing, sizes - {0}
        self._filed: dict[Step, tuple[int, Holes, bytes | None]] = {}
        self._by_size: dict[int, dict[Holes, dict[bytes | None, _Steps]]] = {}
        self._digests: dict[tuple[Location, Holes], tuple[bytes, int]] = {}
        self._arrived: dict[bytes | None, Step] = {}  # by digest
        for step in steps if self._sizes else ():
            self.add(step)

    def add(self, step: Step) -> None:
        """Follows a step as it now is, or no longer if it brings no contents."""
        self.remove(step)
        listing, size = self._listing, self._listing.sizes[step.index]
        if (
            size in self._sizes
            and step.act in _BRING_CONTENTS
            and S_ISREG(listing.modes[step.index])
        ):
            holes = listing.holes.get(step.index, ())
            self._filed[step] = size, holes, step.digest
            by_digest = self._by_size.setdefault(size, {}).setdefault(holes, {})
            by_digest.setdefault(step.digest, {})[step] = None
            if step.digest and step.act in (Act.COPY, Act.MOVE) and step.basis and step.stamp:
                self._digests[step.basis.location, holes] = step.digest, step.stamp

    def remove(self, step: Step) -> None:
        if filed := self._filed.pop(step, None):
            size, holes, digest = filed
            by_holes = self._by_size[size]
            del by_holes[holes][digest][step]
            if not by_holes[holes][digest]:
                del by_holes[holes][digest]
            if not by_holes[holes]:
                del by_holes[holes]
            if not by_holes:
                del self._by_size[size]

    def note_arrival(self, step: Step) -> None:
        if self._listing.sizes[step.index] in self._sizes:
            self._arrived[step.digest] = step

    def has_size(self, size: int) -> bool:
        return size in self._by_size

    def learn(self, sizes: Iterable[int]) -> None:
        """Asks the sender for the digests of the files of these sizes, where they are not known."""
        unknown = [
            step
            for size in set(sizes)
            for by_digest in self._by_size.get(size, {}).values()
            for step in by_digest.get(None, ())
        ]
        unknown.sort(key=lambda step: step.index)
        Comparer(self._context).ask(unknown)
        for step in unknown:
            self.add(step)

    def duplicates(self, location: Location, size: int) -> Iterator[tuple[Step, File, int]]:
        """The steps whose contents an old file has for certain, with that file and its stamp."""
        for holes, by_digest in list(self._by_size.get(size, {}).items()):
            digest, stamp = self._digest(location, size, holes)
            if digest != NO_DIGEST:
                file = File(self._context.root, location, size, holes)
                yield from ((step, file, stamp) for step in list(by_digest.get(digest, ())))

    def is_copy(self, location: Location, step: Step) -> bool:
        """Whether an old file of a step's size has its contents."""
        size, holes = self._listing.sizes[step.index], self._listing.holes.get(step.index, ())
        return self._digest(location, size, holes)[0] == step.digest

    def may_be(self, location: Location, size: int) -> bool:
        """Whether an old file may hold the contents of one of them."""
        for holes, by_digest in self._by_size.get(size, {}).items():
            if None in by_digest or self._has_time_of(location, by_digest.get(NO_DIGEST, {})):
                return True
            if len(by_digest) > (NO_DIGEST in by_digest):
                digest, _ = self._digest(location, size, holes)
                if self._is_needed(digest, by_digest) if digest != NO_DIGEST else not holes:
                    return True
        return False

    def _is_needed(self, digest: bytes, by_digest: dict[bytes | None, _Steps]) -> bool:
        """Contents that have arrived under one name are needed only to make the others from."""
        has_name = digest in self._arrived and self._arrived[digest].state is State.DONE
        steps = by_digest.get(digest, ())
        return any(not has_name or step.state is not State.FAILED for step in steps)

    def _has_time_of(self, location: Location, unreadable: _Steps) -> bool:
        """Where the sender could give no digest, only times can tell two files apart."""
        if not unreadable or not self._context.options.times:
            return bool(unreadable)
        try:
            time = self._context.walker.status(self._context.root, location.path).st_mtime_ns
        except OSError:
            return True
        return any(abs(self._listing.times[step.index] - time) < 2 * SECOND for step in unreadable)

    def _digest(self, location: Location, size: int, holes: Holes) -> tuple[bytes, int]:
        if (location, holes) not in self._digests:
            file = File(self._context.root, location, size, holes)
            self._digests[location, holes] = digest_and_stamp(self._context.walker, file)
        return self._digests[location, holes]


class Resemblance:
    """Whether an old file is a likely old self of one of these, by its name or its size."""

    _FACTOR = 4  # an edit seldom changes a size by more
    _TELLING_SIZE = 4096  # smaller files are all of a like size

    def __init__(self, listing: Listing, steps: Iterable[Step]) -> None:
        files = [step for step in steps if S_ISREG(listing.modes[step.index])]
        self._names = {step.location.name.lower() for step in files}
        self._sizes = sorted(listing.sizes[step.index] for step in files)

    def __call__(self, location: Location, size: int) -> bool:
        at = bisect_left(self._sizes, size / self._FACTOR)
        is_like = at < len(self._sizes) and self._sizes[at] <= size * self._FACTOR
        return bool(size) and (
            location.name.lower() in self._names or (is_like and size >= self._TELLING_SIZE)
        )
