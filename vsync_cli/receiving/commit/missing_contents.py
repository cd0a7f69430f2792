"""The contents that the source has, and that have no name at the destination yet.

An old file may be the only copy here of some of them. Sizes settle most cases, and digests the
rest. Each question takes constant time, however many files have one size.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from vsync_cli.receiving.wanted import Wanted
from vsync_cli.tree.attributes.timestamps import SECOND
from vsync_cli.tree.listing import Holes, Location
from vsync_cli.tree.read.digests import NO_DIGEST, digest_file
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.walk import Root, Walker

# A size and a digest. The digest is None where the sender has not been asked, and NO_DIGEST where
# one of the two files cannot be read.
Contents = tuple[int, bytes | None]

_Entries = dict[int, None]  # an ordered set


class MissingContents:
    def __init__(
        self, wanted: Wanted, root: Root, walker: Walker, known: Mapping[File, tuple[bytes, int]]
    ) -> None:
        """Take from `known` the digests of the old files that were hashed already."""
        self._wanted, self._root, self._walker = wanted, root, walker
        self._old_digests = {file: digest for file, (digest, _) in known.items()}
        self._filed: dict[int, tuple[int, Holes, bytes | None]] = {}  # by entry
        self._by_size: dict[int, dict[Holes, dict[bytes | None, _Entries]]] = {}
        self._named: set[bytes | None] = set()

    def __contains__(self, entry: int) -> bool:
        return entry in self._filed

    def add(self, entry: int, digest: bytes | None) -> None:
        size, holes = self._wanted.listing.sizes[entry], self._wanted.holes(entry)
        self._filed[entry] = size, holes, digest
        by_digest = self._by_size.setdefault(size, {}).setdefault(holes, {})
        by_digest.setdefault(digest, {})[entry] = None

    def remove(self, entry: int, *, is_named: bool) -> list[Contents]:
        """Remove an entry. Return the contents for which old files may no longer have to stay."""
        size, holes, digest = self._filed.pop(entry)
        by_digest = (by_holes := self._by_size[size])[holes]
        del by_digest[digest][entry]
        has_few_unknown = len(by_digest.get(None, ())) <= 1  # the last may be the replacer
        if not by_digest[digest]:
            del by_digest[digest]
        if not by_digest:
            del by_holes[holes]
        if not by_holes:
            del self._by_size[size]
        if is_named:
            self._named.add(digest)
        return [
            (size, NO_DIGEST),
            *[(size, None)] * has_few_unknown,
            *[(size, digest)] * bool(digest),
        ]

    def has_size(self, size: int) -> bool:
        return size in self._by_size

    def entries_with(self, size: int, digest: bytes | None) -> Iterator[int]:
        """Yield the entries that wait for these contents. NO_DIGEST matches all of the size."""
        for by_digest in self._by_size.get(size, {}).values():
            for each in by_digest if digest == NO_DIGEST else [digest]:
                yield from by_digest.get(each, ())

    def held_by(self, location: Location, size: int, replacer: int | None) -> Contents | None:
        """Return the missing contents of which an old file may be the only copy, if there are any.

        The contents of `replacer`, the entry that is about to take the file's name, do not count.
        """
        for holes, by_digest in self._by_size.get(size, {}).items():
            if any(entry != replacer for entry in by_digest.get(None, ())):
                return size, None
            if self._may_be_unreadable_source(location, by_digest.get(NO_DIGEST, ())):
                return size, NO_DIGEST
            known = (each for each in by_digest if each not in (None, NO_DIGEST))
            if any(replacer not in by_digest[each] for each in known):
                digest = self._old_digest(File(self._root, location, size, holes))
                is_missing = digest in by_digest and digest not in self._named
                if digest == NO_DIGEST:
                    if not holes:  # with holes, the old file may only have data there
                        return size, NO_DIGEST
                elif is_missing and replacer not in by_digest[digest]:
                    return size, digest
        return None

    def _may_be_unreadable_source(self, location: Location, entries: Iterable[int]) -> bool:
        """Whether an old file has the time of a source for which the sender gave no digest."""
        times = [self._wanted.listing.times[entry] for entry in entries]
        if times and self._wanted.options.times:
            with suppress(OSError):
                old = self._walker.status(self._root, location.path).st_mtime_ns
                return any(abs(time - old) < 2 * SECOND for time in times)
        return bool(times)

    def _old_digest(self, file: File) -> bytes:
        if file not in self._old_digests:
            self._old_digests[file] = digest_file(self._walker, file)
        return self._old_digests[file]
