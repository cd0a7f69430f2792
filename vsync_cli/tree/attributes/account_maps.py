"""--usermap, --groupmap and --chown: which account here stands for each of the sender's.

A map is pairs `FROM:TO` with commas between, and the first that matches decides. FROM is a name, a
pattern of names, a number or a range of numbers. An account that has no name matches as if its
name were empty.
"""

import os
import re
from collections.abc import Callable

from vsync_cli.errors import UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.attributes.accounts import Directory
from vsync_cli.tree.filters.globs import name_matcher

_LARGEST = 2**32 - 2  # 2**32 - 1 means "leave it as it is" to chown


class _Pair(NamedTuple):
    source: range | Callable[[bytes], object]  # numbers, or a test of names
    target: str

    def matches(self, number: int, name: str) -> bool:
        source = self.source
        return number in source if isinstance(source, range) else bool(source(os.fsencode(name)))


def parse_map(text: str, option: str) -> list[_Pair]:
    pairs = []
    for pair in text.split(","):
        source, _, target = pair.partition(":")
        numbers = re.fullmatch(r"([0-9]{1,10})(?:-([0-9]{1,10}))?", source)
        if not target or (source[:1].isdigit() and not numbers):
            raise UsageError(
                f"{option} needs pairs such as ann:bob, 0-99:nobody or *:www, "
                f"but was given {pair!r}."
            )
        if numbers:
            pairs.append(_Pair(range(int(numbers[1]), int(numbers[2] or numbers[1]) + 1), target))
        else:
            pairs.append(_Pair(name_matcher(os.fsencode(source)), target))
    return pairs


class AccountMap:
    """One option's map. A pair whose TO is no account here is skipped with a warning."""

    def __init__(
        self, text: str, option: str, directory: Directory, warn: Callable[[str], None]
    ) -> None:
        self._directory = directory
        self._pairs: list[tuple[_Pair, int]] = []
        for pair in parse_map(text, option):
            if re.fullmatch("[0-9]{1,10}", pair.target):
                number = int(pair.target)
            else:
                number = directory.resolve(-1, os.fsencode(pair.target))
            if 0 <= number <= _LARGEST:
                self._pairs.append((pair, number))
            else:
                warn(f"{option} names {pair.target}, whom the receiver does not know.")

    def resolve(self, number: int, name: bytes, *, by_name: bool) -> int:
        """Return the local number for a sender's account. Number 0 never comes with a name, so it
        is matched by the name that it has here.
        """
        known_as = self._directory.name(0) if by_name and not number else os.fsdecode(name)
        mapped = (target for pair, target in self._pairs if pair.matches(number, known_as))
        return next(mapped, self._directory.resolve(number, name))
