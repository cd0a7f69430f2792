"""--verify-only: a file that either end cannot read is a failure, and not a difference."""

import os
from collections.abc import Iterator, Mapping

from vsync_cli.receiving.changes import Comparison, Notes
from vsync_cli.tree.read.digests import NO_DIGEST, UNREADABLE, digest_data
from vsync_cli.tree.read.file_sequence import File
from vsync_cli.tree.walk import Walker


def uncompared(
    questions: Mapping[int, File | None],
    answers: Mapping[int, Comparison],
    walker: Walker,
    notes: Notes,
) -> Iterator[int]:
    """Yield the entries that could not be compared. The sender has named its own."""
    for entry, old in questions.items():
        try:
            if old and answers[entry].old_digest == NO_DIGEST:
                _read_through(walker, old)
        except OSError as error:
            assert old
            notes.failed(f"cannot read {old.root.show(old.path)}", error)
            yield entry
        else:
            if answers[entry].digest == UNREADABLE:
                yield entry


def _read_through(walker: Walker, file: File) -> None:
    """Raise what keeps a file from being read. One that only lacks a hole has no digest either."""
    descriptor, status = walker.open_file(file.root, file.path)
    try:
        digest_data(descriptor, status.st_size, file.holes if status.st_size == file.size else ())
    finally:
        os.close(descriptor)
