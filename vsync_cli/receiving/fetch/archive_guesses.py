"""Which wanted files may be archives, by what the receiver has that they could be made from.

Only the sender can tell, from the contents. A guess decides whether it is asked, and what the
basis would be: an old archive, or a plain file that is large enough to be the new one unpacked.
"""

from collections.abc import Iterable
from typing import NamedTuple

from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.walk import Walker
from vsync_cli.views.formats import Look, look

_LEAST_RATIO = 1.5  # at which people bother to compress


class ArchiveGuess(NamedTuple):
    basis: File
    archive: Look | None  # what the basis is, unless it is plain

    def unpacked(self, size: int) -> int:
        """Guess the unpacked size of a new file, which is plain if the basis holds as much."""
        if not self.archive:
            return self.basis.size
        inside = max(self.archive.unpacked, 1)
        if self.archive.is_one_file and inside / _LEAST_RATIO < size < inside * _LEAST_RATIO:
            return size
        return max(size, inside * size // self.basis.size)


def guess_archive(files: Iterable[File], size: int, walker: Walker) -> ArchiveGuess | None:
    """Return a guess from the first of `files` that a new archive of `size` could be made from."""
    for file in files:
        if not file.holes:
            with sequence_of(file, walker) as source:
                archive = look(source)
            if archive or file.size >= _LEAST_RATIO * size:
                return ArchiveGuess(file, archive)
    return None
