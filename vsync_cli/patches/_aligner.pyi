"""Lists of numbers are passed as the bytes of an `array("q")`."""

from collections.abc import Callable

MOST_WINDOW: int

class Aligner:
    def __init__(self, read: Callable[[int, int], bytes], size: int, /) -> None:
        """Index the old contents. It takes at most 131 MB, whatever their size."""

    def align(self, window: bytes, start: int, /) -> tuple[bytes, bytes, bytes]:
        """Align the next window of the new contents, which begins at `start`.

        Return the runs, each as a start, a stop and an offset; the places of the bytes that they
        get wrong, counted among the bytes that they copy; and what must be added to those bytes.
        """

def pack_numbers(numbers: bytes, /) -> bytes:
    """Write each number in groups of seven bits, the lowest first."""

def unpack_numbers(packed: bytes, /) -> bytes:
    """Undo `pack_numbers`. Raise ValueError if a number is cut short or has over 63 bits."""

def corrected(data: bytes, start: int, places: bytes, differences: bytes, /) -> bytes:
    """Return `data`, whose first byte has the place `start`, with the differences added."""
