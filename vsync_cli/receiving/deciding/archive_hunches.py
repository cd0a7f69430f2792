"""Which wanted files may be archives, by what the receiver has that they could be made from.

Only the sender can tell, from the contents. A hunch decides whether it is asked, and what the
basis would be: an old archive, or a plain file that is large enough to be the new one unpacked.
"""

from collections.abc import Iterator
from typing import NamedTuple

from vsync_cli.receiving.deciding.basis_choice import BasisChooser
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.file_sequence import File, sequence_of
from vsync_cli.tree.walk import Walker
from vsync_cli.views.formats import Look, look

_LEAST_RATIO = 1.5  # at which people bother to compress


class Hunch(NamedTuple):
    basis: File
    archive: Look | None  # what the basis is, unless it is plain

    def unpacked(self, size: int) -> int:
        """A guess for a new file of that size, which is plain if the basis holds about as much."""
        if not self.archive:
            return self.basis.size
        inside = max(self.archive.unpacked, 1)
        if self.archive.is_one_file and inside / _LEAST_RATIO < size < inside * _LEAST_RATIO:
            return size
        return max(size, inside * size // self.basis.size)


def find_hunch(
    step: Step, size: int, basis: File | None, chooser: BasisChooser, walker: Walker
) -> Hunch | None:
    """`basis` is what the step would be worked from plainly."""
    for file in _bases(step, basis, chooser):
        if not file.holes:
            with sequence_of(file, walker) as source:
                archive = look(source)
            if archive or file.size >= _LEAST_RATIO * size:
                return Hunch(file, archive)
    return None


def _bases(step: Step, basis: File | None, chooser: BasisChooser) -> Iterator[File]:
    """An old self that has only passed its contents to another name is a poor guess."""
    if (not step.basis or chooser.is_duplicate(step.basis)) and (kin := chooser.kin(step)):
        yield kin
    if basis:
        yield basis
