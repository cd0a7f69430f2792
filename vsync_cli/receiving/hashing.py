"""Hashes a file's new contents as they are written, without rereading what a large file kept."""

from functools import partial
from typing import TYPE_CHECKING

from blake3 import blake3

from vsync_cli.engine.interface import Kept, in_bytes
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.read.digests import DIGEST_SIZE
from vsync_cli.tree.read.file_sequence import File, Files
from vsync_cli.worker import Worker

if TYPE_CHECKING:
    from vsync_cli.tree.read.mended_digest import MendedDigest
    from vsync_cli.tree.read.summaries import Summary


class SummarizedBasis(NamedTuple):
    file: File
    summary: "Summary"
    start: int  # of the file's data in the old sequence


class Hasher:
    def __init__(
        self, size: int, basis: SummarizedBasis | None, worker: Worker | None = None
    ) -> None:
        """Prepare to hash `size` bytes of new data. A `worker` hashes while the caller goes on."""
        self._mended: MendedDigest | None = None
        if basis:
            from vsync_cli.tree.read import mended_digest

            if mended_digest.can_mend(basis.summary, size):
                self._mended = mended_digest.MendedDigest(basis.summary, basis.start)
        self.trusted_basis = basis if self._mended else None  # must not change until the end
        self._state = self._mended or blake3()
        self._worker = None if self._mended else worker

    def update(self, data: bytes | memoryview) -> None:
        if self._worker:
            self._worker.give(partial(self._state.update, data))
        else:
            self._state.update(data)

    def keep(self, old: Files, kept: Kept) -> None:
        """Take a range of the old sequence."""
        if self._mended and self._mended.has(kept):
            self._mended.keep(kept, old.read)
        else:
            for data in in_bytes([kept], old):
                self.update(data)

    def digest(self) -> bytes:
        if self._worker:
            self._worker.finish()
        return self._state.digest(DIGEST_SIZE)
