"""Pairs each program of a view that has come with an old one, and its fields with their twins.

Programs are paired by likeness alone, since names within an archive are not known.
"""

import sys
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.views._kernels import find_fields, label_fields, sketch_program
from vsync_cli.views.programs.layout import read_layout
from vsync_cli.views.sections import ViewReader
from vsync_cli.views.sources import BadView, Source, read_exactly

_LONGEST_LAYOUT = 1 << 13
_MOST_ALIKE = 32  # old programs with one word of their sketches in common; more tell nothing


class Labelled(NamedTuple):
    """A new program's fields, as `label_fields` gives them."""

    label_of: bytes
    grades: bytes
    labels: bytes

    @classmethod
    def without_twins(cls, count: int) -> "Labelled":
        return cls(b"\xff" * 4 * count, bytes(count), b"")

    @property
    def field_count(self) -> int:
        return len(self.grades)

    def lacks_twin(self) -> bytes:
        """Return a byte for each field, which is 1 if it has no label."""
        highest = self.label_of[3 if sys.byteorder == "little" else 0 :: 4]
        return highest.translate(bytes(255) + b"\1")


class Basis:
    """The programs in a basis's view, each by its place there, with its withheld targets."""

    def __init__(self, view: Source, withheld: Mapping[int, bytes]) -> None:
        self._view, self._withheld = view, withheld

    def label(self, masked: bytes, layout: bytes, count: int) -> Labelled:
        places, kinds = find_fields(masked, layout)
        if len(kinds) != count or (place := self._likest(masked)) is None:
            return Labelled.without_twins(count)
        old = _program_at(self._view, place)[:2]
        old_fields, new = find_fields(*old), (masked, layout, places, kinds)
        if len(old_fields[0]) != len(self._withheld[place]):
            return Labelled.without_twins(count)
        return Labelled(*label_fields((*old, *old_fields), self._withheld[place], new))

    def _likest(self, masked: bytes) -> int | None:
        if len(self._withheld) <= 1:
            return next(iter(self._withheld), None)
        owners = (self._by_word.get(word, []) for word in array("I", sketch_program(masked)))
        votes = Counter(place for each in owners for place in each[:_MOST_ALIKE])
        return votes.most_common(1)[0][0] if votes else None

    @cached_property
    def _by_word(self) -> dict[int, list[int]]:
        found = defaultdict(list)
        for place in self._withheld:
            for word in array("I", sketch_program(_program_at(self._view, place)[0])):
                found[word].append(place)
        return found


def labelled_programs(
    view: Source, counts: Mapping[int, int], basis: Basis, meanwhile: Callable[[], None]
) -> Iterator[Labelled]:
    """Yield one for each of a view's programs, whose places and numbers of fields are `counts`.

    The view is not trusted. A program that is not where it should be has no twins.
    """
    done = 0
    for place, count in counts.items():
        labelled = Labelled.without_twins(count)
        with suppress(BadView, MemoryError):
            if done <= place < view.size:
                masked, layout, done = _program_at(view, place)
                labelled = basis.label(masked, layout, count)
        meanwhile()
        yield labelled


def _program_at(view: Source, place: int) -> tuple[bytes, bytes, int]:
    """Return a program's masked image, its layout for the kernels, and where it ends."""
    head = read_exactly(view, place, min(place + _LONGEST_LAYOUT, view.size))
    layout = read_layout(ViewReader([head], len(head)))
    start = place + len(layout.written())
    if (stop := start + layout.size) > view.size:
        raise BadView("the view is cut within a program")
    return read_exactly(view, start, stop), layout.for_kernels(), stop
