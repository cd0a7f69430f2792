"""The files of one conversation in their order, each with what it is to be worked from."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from vsync_cli.engine.interface import Pair
from vsync_cli.receiving.basis_surveys import BasisSurveys, Surveyed
from vsync_cli.receiving.steps import Step
from vsync_cli.tree.file_sequence import File, Files

if TYPE_CHECKING:
    from vsync_cli.protocol.views_message import View


class Wanted(NamedTuple):
    step: Step
    size: int  # in the conversation
    leftovers: list[File]  # what an earlier run or attempt wrote of it
    bases: list[File]
    view: "View | None" = None  # if that comes in its place


class Lineup(NamedTuple):
    first: list[Wanted]
    last: list[Wanted]  # those that come as views, or may, and so have no places known beforehand

    @property
    def files(self) -> list[Wanted]:
        return self.first + self.last

    def lay_out(self, old: Files) -> list[Pair]:
        """Puts what each file is worked from into the old sequence."""
        return list(self._pairs(old))

    def resize(self, pairs: list[Pair]) -> list[Pair]:
        """Those that were laid out when the sizes were guesses."""
        sizes = [wanted.size for wanted in self.files if wanted.size]
        return [pair._replace(size=size) for pair, size in zip(pairs, sizes, strict=True)]

    def survey(self, pairs: list[Pair], surveys: BasisSurveys) -> dict[Step, Surveyed]:
        """The large bases, of those that were laid out as `pairs`."""
        found = {}
        for wanted, pair in zip((each for each in self.first if each.size), pairs, strict=False):
            for basis in wanted.bases[-1:]:
                if survey := surveys.take(basis):
                    found[wanted.step] = Surveyed(basis, survey, pair.old_stop - survey.size)
        return found

    def _pairs(self, old: Files) -> Iterator[Pair]:
        for wanted in self.files:
            if wanted.size:
                start = old.size
                for file in wanted.leftovers + wanted.bases:
                    old.append(file)
                yield Pair(wanted.size, start, old.size)
