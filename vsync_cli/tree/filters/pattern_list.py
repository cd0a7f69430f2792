"""Finds the first of many patterns that a path matches, in a time that hardly grows with them.

Plain patterns are looked up. A few wildcards are tried as one regular expression. Each further one
is filed under three bytes that its matches must hold, and is tried only on paths that hold them.
"""

import re
import sys
from collections.abc import Callable, Iterable
from functools import cached_property

from vsync_cli.tree.filters.globs import Glob

NO_MATCH = sys.maxsize  # ranks after every pattern

_FEW = 32  # wildcards that one expression tries as fast as the index finds its candidates
_KEY = 3  # bytes; shorter keys are in too many paths, and longer ones in too few patterns


class PatternList:
    """Globs that are matched together. They are given with their ranks, in rising order."""

    def __init__(self, ranked: Iterable[tuple[int, Glob]]) -> None:
        self._plain: dict[str, dict[bytes, int]] = {"name": {}, "path": {}, "tail": {}}
        self._wild: dict[str, _Wildcards] = {}
        for rank, glob in ranked:
            if glob.is_plain:
                self._plain[glob.subject].setdefault(glob.text, rank)
            else:
                self._wild.setdefault(glob.subject, _Wildcards()).add(rank, glob)
        self._names, self._paths, self._tails = self._plain.values()
        self._longest_tail = max(map(len, self._tails), default=0)

    def first(self, path: bytes, name: bytes) -> int:
        """Return the lowest rank that matches, or NO_MATCH. `path` begins with a slash."""
        rank = self._names.get(name, NO_MATCH)
        if self._paths:
            rank = min(rank, self._paths.get(path, NO_MATCH))
        if self._tails:
            slash = max(len(path) - self._longest_tail, 0) - 1
            while (slash := path.find(b"/", slash + 1)) >= 0:
                rank = min(rank, self._tails.get(path[slash:], NO_MATCH))
        for subject, wildcards in self._wild.items():
            rank = wildcards.first(name if subject == "name" else path, rank)
        return rank


class _Indexed:
    """A wildcard in the index. Most are never tried, so each is compiled on first use."""

    def __init__(self, rank: int, glob: Glob) -> None:
        self.rank, self._glob = rank, glob

    def matches(self, text: bytes) -> bool:
        return all(map(text.__contains__, self._glob.clues)) and bool(self._match(text))

    @cached_property
    def _match(self) -> Callable[[bytes], object]:
        return re.compile(self._glob.text, re.DOTALL).match


class _Wildcards:
    def __init__(self) -> None:
        self._ranks: list[int] = []  # of the wildcards in `_expressions`, which are tried together
        self._expressions: list[bytes] = []
        self._index: dict[bytes, list[_Indexed]] = {}

    def add(self, rank: int, glob: Glob) -> None:
        keys = [key for clue in glob.clues for key in _keys(clue)]
        if len(self._ranks) < _FEW or not keys:
            self._ranks.append(rank)
            self._expressions.append(glob.text + b"()")  # the group tells which one matched
        else:
            rarest = min(keys, key=lambda key: len(self._index.get(key, ())))
            self._index.setdefault(rarest, []).append(_Indexed(rank, glob))

    def first(self, text: bytes, best: int) -> int:
        """Return the lowest rank that matches, or `best` if that is lower."""
        if match := self._match_any(text):
            best = min(best, self._ranks[(match.lastindex or 0) - 1])
        for key in self._index.keys() & _keys(text) if self._index else ():
            for filed in self._index[key]:
                if filed.rank >= best:
                    break
                if filed.matches(text):
                    best = filed.rank
        return best

    @cached_property
    def _match_any(self) -> Callable[[bytes], re.Match[bytes] | None]:
        return re.compile(b"|".join(self._expressions), re.DOTALL).match


def _keys(text: bytes) -> list[bytes]:
    return [text[at : at + _KEY] for at in range(len(text) - _KEY + 1)]
