"""The C extension. A call out of turn, or on an object that a thread is using, is a ValueError."""

from typing import final

MOST_GOAL: int
MOST_PLAIN: int  # inflated bytes in a segment
MOST_PACKED: int  # packed bytes in a segment

@final
class Inflater:
    """Reads streams in segments, which end with the first block that passes `goal` bytes.

    One that `skims` makes no inflated bytes, and has no method but `read`.
    """

    def __new__(cls, goal: int, skims: bool = False, /) -> Inflater: ...
    def read(self, data: bytes, bit: int, first: bool, /) -> tuple[int, int, int, bool] | None:
        """Takes in the segment at that bit, which is the `first` of its stream or the next.

        Returns its packed bits, its inflated bytes, its tokens, and whether it is the last; or
        None if it is damaged or `data` ends too soon.
        """

    def pieces(self) -> bytes: ...
    def plain(self) -> bytes: ...
    def tokens(self) -> bytes: ...
    def corrections(self, method: int, most: int, /) -> tuple[bytes, int] | None:
        """The corrections and their number; None if over `most`, or past the limit on work.

        A method starts the matcher afresh, and any number may be tried. AS_BEFORE goes on from
        the last call, which must have succeeded on the stream's segment before this one.
        """

@final
class Rebuilder:
    """Writes streams. One begins after the last segment of another, or after a malformed one."""

    def write(
        self, method: int, pieces: bytes, corrections: bytes, body: bytes, /
    ) -> tuple[bytes, bool] | None:
        """The bytes that a segment completes, and whether it is the last; None if malformed."""
