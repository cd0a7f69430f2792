"""Keeps the summaries of large old files, so that comparing and fetching read each only once."""

import os
from contextlib import suppress
from typing import TYPE_CHECKING

from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.devices import file_status
from vsync_cli.tree.read.digests import LARGE, NO_DIGEST, digest_and_stamp, has_stamp, open_as
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.tree.read.summaries import Summarizer, Summary


class BasisSummaries:
    def __init__(self, modulus: int | None, walker: Walker) -> None:
        self._modulus, self._walker = modulus, walker
        self._summarizer: Summarizer | None = None
        self._kept: dict[tuple[Root, Location], Summary] = {}

    def digest_and_stamp(self, file: File) -> tuple[bytes, int]:
        """Hash a file that may yet serve as a basis. Call `forget` if it will not."""
        if file.data_size <= LARGE:
            return digest_and_stamp(self._walker, file)
        if not (summary := self._summarize(file)):
            return NO_DIGEST, 0
        self._kept[file.root, file.location] = summary
        return summary.digest, summary.stamp

    def forget(self, file: File) -> None:
        self._kept.pop((file.root, file.location), None)

    def as_summarized(self, file: File) -> File:
        """Return a file with the holes of its kept summary, if that summary is still good."""
        summary = self._kept.get((file.root, file.location))
        is_good = summary and has_stamp(self._walker, file, summary.stamp)
        return file._replace(holes=summary.holes) if summary and is_good else file

    def take(self, file: File) -> "Summary | None":
        """Return a large basis's summary, which is made now unless one was kept."""
        summary = self._kept.pop((file.root, file.location), None)
        if summary and summary.holes == file.holes and has_stamp(self._walker, file, summary.stamp):
            return summary
        return self._summarize(file) if file.data_size > LARGE else None

    def _summarize(self, file: File) -> "Summary | None":
        from vsync_cli.tree.read.summaries import Summarizer

        self._summarizer = self._summarizer or Summarizer(self._modulus, keeps_values=True)
        with suppress(OSError):
            if isinstance(file.pinned, int):  # a device; only its first bytes may count
                return self._summarizer.summarize(
                    file.pinned, file_status(file.pinned, file.size), ()
                )
            descriptor, status = open_as(self._walker, file)
            try:
                return self._summarizer.summarize(descriptor, status, file.holes)
            finally:
                os.close(descriptor)
        return None
