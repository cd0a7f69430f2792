"""Audits: find the few ranges that short checks settled wrongly, for 32 bits each.

Each settled range stands for one word: 16 bits of its check that were never asked for. The words
differ at the two ends just where a check was fooled, so Reed-Solomon syndromes locate those.
"""

from collections.abc import Callable, Iterable

from vsync_cli.codes import reed_solomon
from vsync_cli.codes.tape import AUDIT_SHIFT
from vsync_cli.named_tuples import NamedTuple

Check = Callable[[int, int], int]


class Audit(NamedTuple):
    """The syndromes `first` up to `stop` of these ranges' words are due."""

    ranges: list[tuple[int, int]]
    first: int
    stop: int


class Words:
    """One end's words. They are kept between instalments, for to find them is to read it all."""

    def __init__(self, check: Check) -> None:
        self._check, self._block = check, b""

    def syndromes(self, audit: Audit) -> list[int]:
        if not audit.first:
            words = (self._check(start, stop) >> AUDIT_SHIFT for start, stop in audit.ranges)
            self._block = reed_solomon.block_of(words)
        return reed_solomon.syndromes(self._block, audit.first, audit.stop)


class Auditor:
    """The receiver's side of one audit, over its instalments."""

    def __init__(self, risk: float, check: Check) -> None:
        self.risk = risk  # how many checks were expected to be fooled
        self.fooled: list[int] | None = None  # which ranges, once that is known
        self._words = Words(check)
        self._difference: list[int] = []

    def hear(self, audit: Audit, theirs: Iterable[int]) -> None:
        ours = self._words.syndromes(audit)
        self._difference += (a ^ b for a, b in zip(ours, theirs, strict=True))
        errors = reed_solomon.errors(self._difference, 2 * len(audit.ranges))
        if errors is not None and 2 * len(errors) < audit.stop:  # one to spare vouches for them
            self.fooled = [index for index, _ in errors]
