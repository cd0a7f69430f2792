"""A program's layout: which regions of its image hold what, and at which addresses.

It is the whole recipe of a program's view, so that joining parses nothing of the file.
"""

from array import array
from enum import IntEnum

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views.sections import ViewReader, numbers
from vsync_cli.views.sources import BadView

MOST_IMAGE = 256 << 20  # each end holds a few copies of one image in memory
MOST_REGIONS = 256
WORD = 1 << 32


class Machine(IntEnum):
    X86_64 = 0
    AARCH64 = 1


class Holds(IntEnum):
    """What a region holds, as programs.h numbers it."""

    CODE = 0
    CONSTANTS = 1
    VARIABLES = 2
    POINTERS = 3  # data that holds addresses as they are, even if the program may be moved
    RELOCATIONS = 4
    SYMBOLS = 5
    FRAMES = 6
    FRAME_INDEX = 7
    GO_FUNCTIONS = 8
    GO_TYPES = 9
    GO_TYPE_LINKS = 10
    OTHER = 11


class Region(NamedTuple):
    holds: int
    start: int  # in the image
    size: int
    address: int  # modulo 2^32; 0 if it is not loaded


class Layout(NamedTuple):
    machine: int
    is_fixed: int  # whether it is loaded at its own addresses, so that code and data hold those
    low: int  # its addresses are the `span` from here on
    span: int
    upper: int  # the high half of each
    regions: list[Region]  # in order and apart; the last ends the image

    @property
    def size(self) -> int:
        return self.regions[-1].start + self.regions[-1].size

    def for_kernels(self) -> bytes:
        words = [*self[:5], len(self.regions), *(word for each in self.regions for word in each)]
        return array("I", words).tobytes()

    def written(self) -> bytes:
        """Return the layout as numbers, few of which change when one region grows."""
        values, done, shift = [*self[:5], len(self.regions)], 0, 0
        for holds, start, size, address in self.regions:
            values += holds, start - done, size, (address - start - shift) % WORD
            done, shift = start + size, address - start
        return numbers(*values)


def read_layout(view: ViewReader) -> Layout:
    """Raises BadView."""
    machine, is_fixed = view.number(max(Machine)), view.number(1)
    low, span, upper = (view.number(WORD - 1) for _ in range(3))
    regions, done, shift = [], 0, 0
    for _ in range(view.number(MOST_REGIONS)):
        holds, start = view.number(max(Holds)), done + view.number(MOST_IMAGE - done)
        size, shift = view.number(MOST_IMAGE - start), shift + view.number(WORD - 1)
        regions.append(Region(holds, start, size, (start + shift) % WORD))
        done = start + size
    if not regions:
        raise BadView("the view has a program with no regions")
    return Layout(machine, is_fixed, low, span, upper, regions)
