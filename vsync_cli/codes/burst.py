"""The paper's single-burst algorithm: two VT syndromes locate a burst of B bits.

Written in rows of B bits, a sequence that loses or gains a burst of B loses or gains one bit in
each column. Going right, the row of that edit never rises, and falls at most once. So the runs in
which VT finds the edits of the first and last columns bound the rows of all the others, and the
sender gives those rows of the columns between.
"""

from vsync_cli.codes import vt
from vsync_cli.codes.patch import Patch
from vsync_cli.named_tuples import NamedTuple


class Window(NamedTuple):
    """The rows that hold the burst, and the two outer columns, mended."""

    row: int
    rows: int
    first: bytes
    last: bytes


def syndromes(bits: bytes, width: int) -> tuple[int, int]:
    return vt.bit_syndrome(bits[::width]), vt.bit_syndrome(bits[width - 1 :: width])


def locate(had: bytes, size: int, given: tuple[int, int]) -> Window | None:
    width = abs(size - len(had))
    first = _mend_column(had[::width], len(range(0, size, width)), given[0])
    last = _mend_column(had[width - 1 :: width], size // width, given[1])
    if first is None or last is None:
        return None
    row, stop = max(first[1] - 1, last[1]), min(first[2], last[2] + 1)
    if row >= stop:
        return None
    # The rows are those of the longer sequence. If that is the old one, the new has one fewer.
    return Window(row, stop - row - (len(had) > size), first[0], last[0])


def _mend_column(had: bytes, size: int, syndrome: int) -> tuple[bytes, int, int] | None:
    """The column as the sender has it, and the rows in which its edit may have been."""
    patch = vt.mend_bits(had, size, syndrome)
    if patch is None:
        return None
    column = had[: patch.place] + patch.symbols + had[patch.place + (len(had) > size) :]
    longer = max(column, had, key=len)
    return column, *vt.run_around(longer, patch.place, longer[patch.place])


def inner(bits: bytes, width: int, row: int, rows: int) -> bytes:
    """The given rows without their outer columns, with zeros past the end."""
    block = bits[row * width : (row + rows) * width].ljust(rows * width, b"\0")
    return b"".join(block[at + 1 : at + width - 1] for at in range(0, len(block), width))


def mend(window: Window, width: int, size: int, given: bytes) -> Patch:
    block = bytearray()
    for count, row in enumerate(range(window.row, window.row + window.rows)):
        between = given[count * (width - 2) : (count + 1) * (width - 2)]
        block += window.first[row : row + 1] + between + window.last[row : row + 1]
    place = min(window.row * width, size)
    return Patch(place, bytes(block[: size - place]))
