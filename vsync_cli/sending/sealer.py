"""Makes the seals of one conversation as its literals go out, so that files are placed early."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from vsync_cli.limits import reason
from vsync_cli.protocol.messages.seals import Fate, Mishap, Seal
from vsync_cli.sending.source_digests import SourceDigests
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.read.digests import digest_of
from vsync_cli.tree.read.file_sequence import File

_GROUP_FILES = 64  # if a seal fails, all its files are asked for again
_GROUP_SIZE = 1 << 20
_GROUP_COST = 48 << 10  # bytes on the link, which a cut just before the seal would waste


class Sealer:
    def __init__(
        self,
        source_digests: SourceDigests,
        listing: Listing,
        indices: Sequence[int],
        files: Sequence[File],
        sizes: Sequence[int],
        *,
        singly: bool,
    ) -> None:
        """Take `sizes` as the sizes that the files have in the conversation."""
        self._source_digests, self._listing = source_digests, listing
        self._indices, self._files = indices, files
        self.on_sealed: Callable[[File, bytes], None] = lambda file, digest: None
        self._ends = [0, *accumulate(sizes)]
        self._most = 1 if singly else _GROUP_FILES
        self._sealed = 0  # files sealed so far
        self._reached, self._group_size = 0, _GROUP_SIZE

    def ahead_of(self, place: int, cost: int) -> Iterator[Seal]:
        """Yield the seals completed by a message of `cost` bytes that reaches `place`."""
        self._group_size = min(_GROUP_COST * (place - self._reached) // cost, _GROUP_SIZE)
        return self.seals(place)

    def seals(self, reached: int) -> Iterator[Seal]:
        """Yield the seals that are due once the contents have been sent up to `reached`."""
        self._reached = reached
        while self._sealed < len(self._files):
            start, ends = self._sealed, self._ends
            stop, last = start + 1, min(start + self._most, len(self._files))
            while stop < last and ends[stop + 1] - ends[start] <= self._group_size:
                stop += 1
            if ends[stop] > reached:
                return
            self._sealed = stop
            indices, files = self._indices[start:stop], self._files[start:stop]
            results = list(map(self._digest_or_mishap, indices, files))
            digest = digest_of(b"".join(each for each in results if isinstance(each, bytes)))
            mishaps = {at: each for at, each in enumerate(results) if isinstance(each, Mishap)}
            yield Seal(stop - start, digest, mishaps)

    def _digest_or_mishap(self, index: int, file: File) -> bytes | Mishap:
        try:
            if digest := self._source_digests.take(index, file):
                self.on_sealed(file, digest)
                return digest
        except FileNotFoundError:
            return Mishap(Fate.VANISHED, file.root.show(file.path))
        except OSError as error:
            return Mishap(Fate.UNREADABLE, file.root.show(file.path), reason(error))
        listing = self._listing
        state = listing.sizes[index], listing.times[index], listing.holes.get(index, ())
        return Mishap(Fate.CHANGED, file.root.show(file.path), "", *state)
