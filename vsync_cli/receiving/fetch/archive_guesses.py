"""Which wanted files may have views, by what the receiver has that they could be made from.

Only the sender can tell, from the contents. A guess decides whether it is asked, and what the
basis would be: an old file that has a view, or a plain one that could be the new one unpacked.
"""

from collections.abc import Iterable

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.read.file_sequence import File, sequence_of
from vsync_cli.tree.walk import Walker
from vsync_cli.views.glance import ANY_WRAPPER, Hint, glance

_LEAST_RATIO = 1.5  # at which people bother to compress


class ArchiveGuess(NamedTuple):
    basis: File
    hint: Hint
    is_plain: bool = False  # the basis is; the hint is then only of what the new file may be

    def view_size(self, size: int, opened: int) -> int:
        """Guess the length of a new file's view, from that of the basis's."""
        if self.is_plain:
            return self.basis.size
        if self.hint.is_wrapper and opened / _LEAST_RATIO < size < opened * _LEAST_RATIO:
            return size  # the new file is plain
        return max(size, opened * size // self.basis.size)


def guess_archive(
    files: Iterable[File], size: int, walker: Walker, *, scans: bool, samples: bool
) -> ArchiveGuess | None:
    """Return a guess from the first of `files` that a new file's view could be made from."""
    for file in files:
        if not file.holes:
            with sequence_of(file, walker) as source:
                if hint := glance(source, scans=scans, samples=samples):
                    return ArchiveGuess(file, hint)
            if file.size >= _LEAST_RATIO * size:
                return ArchiveGuess(file, ANY_WRAPPER, is_plain=True)
    return None
