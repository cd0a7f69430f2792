"""The C extension. A call out of turn, or on an object that a thread is using, is a ValueError."""

from typing import TypeAlias, final

MOST_GOAL: int
MOST_PLAIN: int  # inflated bytes in a segment
MOST_PACKED: int  # packed bytes in a segment

def find_signatures(
    data: bytes, stop: int, signatures: tuple[bytes, ...], /
) -> list[tuple[int, int]]:
    """Each place before `stop` at which a signature begins, with the first such one's index."""

@final
class Inflater:
    """Reads streams in segments, which end with the first block that passes `goal` bytes.

    One that `skims` makes no inflated bytes, and has no methods but `read` and `reached`.
    """

    def __new__(cls, goal: int, skims: bool = False, /) -> Inflater: ...
    def read(self, data: bytes, bit: int, first: bool, /) -> tuple[int, int, int, bool] | None:
        """Takes in the segment at that bit, which is the `first` of its stream or the next.

        Returns its packed bits, its inflated bytes, its tokens, and whether it is the last; or
        None if it is damaged or `data` ends too soon.
        """

    def reached(self) -> int:
        """The bytes that the last `read` went through, also if it failed."""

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

# Programs. A layout is as `Layout.for_kernels` gives it. Targets, places, labels and the numbers of
# fields are arrays of 32-bit words in this machine's order.

_Program: TypeAlias = tuple[bytes, bytes, bytes, bytes]  # masked image, layout, places, kinds

def split_program(image: bytes, layout: bytes, /) -> tuple[bytes, bytes]:
    """The masked image and the targets. Only `join_program` shows that they give the image."""

def join_program(masked: bytes, layout: bytes, targets: bytes, /) -> bytes | None:
    """The image; None if the targets are not as many as the fields."""

def find_fields(masked: bytes, layout: bytes, /) -> tuple[bytes, bytes]:
    """Each field's place in the image, and a byte for its kind."""

def write_names(program: _Program, targets: bytes, /) -> tuple[bytes, bytes]:
    """The names and the distances that stand for the targets in a view."""

def read_names(program: _Program, names: bytes, distances: bytes, /) -> bytes:
    """The targets that `write_names` was given."""

def sketch_program(masked: bytes, /) -> bytes:
    """Some words, of which like programs have many in common."""

def label_fields(old: _Program, targets: bytes, new: _Program, /) -> tuple[bytes, bytes, bytes]:
    """Each new field's label or 2^32 - 1, a byte for its grade, and the labels."""

@final
class FieldList:
    """The fields of some programs, each with a target, a grade, and whether it is known.

    A selection of fields is their numbers, in rising order.
    """

    def __new__(cls, targets: bytes, /) -> FieldList: ...
    def postpone(self, mask: bytes, /) -> None:
        """Keeps the fields whose byte in `mask` is not 0 out of every sample."""

    def sample(self, share: int, /) -> bytes:
        """The fields that are not known or postponed, and whose lot is under `share` of 65,536."""

    def unknown(self) -> bytes: ...
    def targets(self, fields: bytes | None, /) -> bytes:
        """Those of some fields, or of all."""

    def grades(self, fields: bytes, /) -> bytes: ...
    def learn(self, fields: bytes, targets: bytes, /) -> None:
        """Sets their targets, and makes them known."""

    def predict(self, first: int, label_of: bytes, grades: bytes, labels: bytes, /) -> None:
        """Predicts and grades one program's fields from `first` on, as `label_fields` gave them."""

    def spell(self, fields: bytes, /) -> tuple[bytes, bytes, bytes, bytes]:
        """The four streams that spell the targets of some fields that are not known."""

    def read(self, fields: bytes, streams: tuple[bytes, ...], /) -> bytes:
        """The targets that `spell` was given, if the same fields are known here."""

def select_words(words: bytes, mask: bytes, /) -> tuple[bytes, bytes]:
    """The words whose byte in `mask` is 0, and the others."""
