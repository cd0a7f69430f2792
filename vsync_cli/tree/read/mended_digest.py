"""The digest of a new version of a summarized file, which hashes only the branches that changed."""

from collections.abc import Callable

from vsync_cli.codes.digest_tree import VALUE_SIZE, branches, root
from vsync_cli.tree.read.summaries import Summary

_MOST_GROWTH = 4  # bounds the memory, as the branches keep their length


def can_mend(summary: Summary, size: int) -> bool:
    return bool(summary.values) and summary.branch < size <= _MOST_GROWTH * summary.size


class MendedDigest:
    """A hasher that reuses a summary, whose file begins at `start` in the old sequence."""

    def __init__(self, summary: Summary, start: int) -> None:
        self.summary, self._start = summary, start
        self._values, self._pending = bytearray(), bytearray()
        self._hashed = 0  # the bytes that `_values` stand for

    def update(self, data: bytes | memoryview) -> None:
        self._pending += data
        self._hash(len(self._pending) - len(self._pending) % self.summary.branch)

    def has(self, kept: range) -> bool:
        """Whether a range of the old sequence, coming next, would keep its place in the file."""
        at = self._hashed + len(self._pending)
        return kept.start == self._start + at and at + len(kept) <= self.summary.size

    def keep(self, kept: range, read: Callable[[int, int], bytes]) -> None:
        """Hash a range for which `has` is true. Only its partial first and last branch are read."""
        branch = self.summary.branch
        head, kept = kept[: (lead := -len(self._pending) % branch)], kept[lead:]
        self.update(read(head.start, head.stop))
        first, count = self._hashed // branch, len(kept) // branch
        self._values += self.summary.values[first * VALUE_SIZE : (first + count) * VALUE_SIZE]
        self._hashed += count * branch
        self.update(read(kept.start + count * branch, kept.stop))

    def digest(self, length: int) -> bytes:
        self._hash(len(self._pending))
        return root(self._values)[:length]

    def _hash(self, size: int) -> None:
        if size:
            self._values += branches(self._pending[:size], self._hashed, self.summary.branch)
            self._hashed += size
            del self._pending[:size]
