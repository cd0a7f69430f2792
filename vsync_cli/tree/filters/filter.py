"""Which names rsync's filter rules leave alone: hidden from the listing, or safe from deletion.

The first rule that matches decides. A filter never changes: entering a folder gives the filter
for its entries, with that folder's own rules ahead of those that it inherits.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import lru_cache, partial
from itertools import groupby
from typing import Literal, Self

from vsync_cli.errors import FileError, UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.filters.globs import Glob, rsync_globs
from vsync_cli.tree.filters.list_files import split_list
from vsync_cli.tree.filters.pattern_list import NO_MATCH, PatternList
from vsync_cli.tree.filters.rule_files import RuleFiles, is_above_root
from vsync_cli.tree.filters.rules import (
    CLEAR,
    EXCLUDE,
    FOLDER_MERGE,
    INCLUDE,
    SIDES,
    Rule,
    parse_rule,
    rules_in,
    since_last_clear,
    unfold,
)
from vsync_cli.tree.path_access import PathAccess

Side = Literal["sender", "receiver"]

_MAX_NESTING = 16  # of per-folder files that name further per-folder files


class _Traits(NamedTuple):
    """What decides whether a pattern is tried, and on which path."""

    folders_only: bool
    is_perishable: bool
    is_absolute: bool
    negated_rank: int | None  # a rule with the modifier `!` is tried alone


class _Block:
    """Consecutive include and exclude rules, matched together."""

    def __init__(self, rules: Iterable[Rule]) -> None:
        self._excludes: list[bool] = []
        alike: dict[_Traits, list[tuple[int, Glob]]] = {}
        for rank, (action, modifiers, pattern, base) in enumerate(rules):
            self._excludes.append(action == EXCLUDE)
            base = None if "/" in modifiers or not pattern.startswith(b"/") else base
            is_absolute = "/" in modifiers or base is not None
            negated_rank = rank if "!" in modifiers else None
            for glob in rsync_globs(pattern, base or b""):
                traits = _Traits(glob.folders_only, "p" in modifiers, is_absolute, negated_rank)
                alike.setdefault(traits, []).append((rank, glob))
        self._lists = [(traits, PatternList(ranked).first) for traits, ranked in alike.items()]

    def verdict(self, root: bytes, path: bytes, is_folder: bool, doomed: bool) -> bool | None:
        name, path = path.rpartition(b"/")[2], b"/" + path
        best = NO_MATCH
        negated: dict[int, bool] = {}  # by rank, whether none of the rule's globs matches
        for (folders_only, is_perishable, is_absolute, negated_rank), first in self._lists:
            if is_perishable and doomed:
                continue
            is_tried = is_folder or not folders_only
            rank = first(root + path if is_absolute else path, name) if is_tried else NO_MATCH
            if negated_rank is not None:
                negated[negated_rank] = negated.get(negated_rank, True) and rank == NO_MATCH
            elif rank < best:
                best = rank
        if negated:
            best = min([best, *filter(negated.get, negated)])
        return None if best == NO_MATCH else self._excludes[best]


class _MergePoint(NamedTuple):
    """The place of a dir-merge rule among the rules, and what its files have put there so far."""

    rule: Rule
    steps: "tuple[_Block | _MergePoint, ...]" = ()


_Steps = tuple[_Block | _MergePoint, ...]


class _Audience(NamedTuple):
    """The end for which rules are compiled, which decides the rules that apply."""

    side: str  # "s" or "r", as in a rule's modifiers
    takes_unsided: bool
    is_personal: bool  # `-C` may draw on the user's home folder and environment

    def is_bound_by(self, rule: Rule) -> bool:
        if rule.modifiers & SIDES:
            return self.side in rule.modifiers
        return self.takes_unsided or rule.action == FOLDER_MERGE

    @classmethod
    def of(cls, side: Side, *, delete_excluded: bool, is_personal: bool) -> "_Audience":
        return cls(side[0], side == "sender" or not delete_excluded, is_personal)


class Filter:
    """The filter rules that are in force in one folder.

    `root` is the absolute path of the transfer's root, and `access` says what may be read around
    it. `gitignore` and `access` are kept for `FolderFilters`, which does the reading.
    """

    def __init__(
        self,
        rules: Sequence[bytes] = (),
        *,
        side: Side = "sender",
        gitignore: bool = False,
        delete_excluded: bool = False,
        keeps_xattrs: bool = False,
        root: bytes = b"/",
        access: PathAccess | None = None,
    ) -> None:
        self.side, self.delete_excluded = side, delete_excluded
        self.access = access or PathAccess()
        self._audience = _Audience.of(
            side, delete_excluded=delete_excluded, is_personal=not self.access.is_confined
        )
        self.gitignore = gitignore and self._audience.takes_unsided
        self._root, self._keeps_xattrs = root.rstrip(b"/"), keeps_xattrs
        self._set(_compile_lines(tuple(rules), self._audience))

    def __bool__(self) -> bool:
        return bool(self._steps)

    def verdict(self, path: bytes, is_folder: bool, doomed: bool = False) -> bool | None:
        """Return whether the first rule that matches excludes, or None if none matches."""
        for block in self._blocks:
            if (verdict := block.verdict(self._root, path, is_folder, doomed)) is not None:
                return verdict
        return None

    def excludes(self, path: bytes, is_folder: bool, *, doomed: bool = False) -> bool:
        """Whether the rules exclude `path`. `doomed` says that its folder is being deleted."""
        return bool(self.verdict(path, is_folder, doomed))

    def enter(self, folder: bytes, files: RuleFiles) -> Self:
        """Return the filter within `folder`."""
        if not (taken := _merged_names(self._steps)):
            return self
        steps = self._fill_all(self._steps, folder, files, taken, 0)
        if steps == self._steps:
            return self
        inner = copy(self)
        inner._set(steps)
        return inner

    def _set(self, steps: _Steps) -> None:
        self._steps, self._blocks = steps, tuple(_blocks_in(steps))

    def _fill_all(
        self, steps: _Steps, folder: bytes, files: RuleFiles, taken: set[bytes], depth: int
    ) -> _Steps:
        return tuple(
            self._fill(step, folder, files, taken, depth) if isinstance(step, _MergePoint) else step
            for step in steps
        )

    def _fill(
        self, point: _MergePoint, folder: bytes, files: RuleFiles, taken: set[bytes], depth: int
    ) -> _MergePoint:
        """Return a merge point with the rules of `folder`'s file added.

        `taken` has the names of the files that have a merge point, so that none gets a second.
        """
        top, name = os.path.split(point.rule.pattern)
        if depth > _MAX_NESTING:
            raise UsageError(f"the filter files named {os.fsdecode(name)} nest without end.")
        if top:  # the first folder that such a rule meets also takes the files from `top` down
            point = _MergePoint(point.rule._replace(pattern=name))
            top = files.absolute(os.path.join(folder, top)) + b"/"
            for above in files.folders_above(folder):
                if (files.absolute(above) + b"/").startswith(top):
                    point = self._fill(point, above, files, taken, depth)
        rules = self._read(point.rule, folder, files)
        is_fresh = "n" in point.rule.modifiers or any(rule.action == CLEAR for rule in rules)
        inherited = () if is_fresh else point.steps
        taken.update(_merged_names(inherited))
        rules = since_last_clear(rules)
        rules = [rule for rule in rules if rule.action != FOLDER_MERGE or _take_name(rule, taken)]
        steps = _compile(rules, self._audience) + inherited
        return _MergePoint(point.rule, self._fill_all(steps, folder, files, taken, depth + 1))

    def _read(self, merge: Rule, folder: bytes, files: RuleFiles) -> list[Rule]:
        """Return the rules of a folder's own file, with the files that it merges read in."""
        if not (data := files.read(folder, merge.pattern)):
            return []
        name, base = files.show(folder, merge.pattern), files.absolute(folder)
        # As in rsync, the patterns of the merged files are anchored at the transfer's root.
        own = (rule._replace(base=base) for rule in rules_in(merge, _entries(data, name), name))
        read = partial(_read_merged, files, folder, name)
        rules = list(map(_with_sides, unfold(own, read, self._audience.is_personal)))
        if self._keeps_xattrs and any("x" in rule.modifiers for rule in rules):
            raise UsageError(
                f"{name} has a rule for extended attributes, which a per-folder file cannot.\n"
                "Give that rule with --filter."
            )
        return rules


def xattr_filter(
    lines: Sequence[bytes], side: Side, *, delete_excluded: bool
) -> Callable[[bytes], bool] | None:
    """Return a test of whether an extended attribute is excluded, or None without `x` rules."""
    rules = [rule for rule in since_last_clear([*map(parse_rule, lines)]) if "x" in rule.modifiers]
    if not rules:
        return None
    audience = _Audience.of(side, delete_excluded=delete_excluded, is_personal=False)
    patterns = (rule for rule in rules if rule.action in (INCLUDE, EXCLUDE))
    block = _Block(filter(audience.is_bound_by, patterns))
    return lambda name: bool(block.verdict(b"", name, False, False))


@lru_cache(maxsize=4)  # each source's folder asks for a filter of its own
def _compile_lines(lines: tuple[bytes, ...], audience: _Audience) -> _Steps:
    rules = unfold(map(parse_rule, lines), _refuse_merge, audience.is_personal)
    return _compile(since_last_clear(list(rules)), audience)


def _compile(rules: Iterable[Rule], audience: _Audience) -> _Steps:
    binding = (
        rule
        for rule in filter(audience.is_bound_by, rules)
        if rule.action == FOLDER_MERGE or "x" not in rule.modifiers
    )
    steps: list[_Block | _MergePoint] = []
    for are_merges, group in groupby(binding, lambda rule: rule.action == FOLDER_MERGE):
        run = list(group)
        steps += map(_MergePoint, run) if are_merges else [_Block(run)]
    return tuple(steps)


def _with_sides(rule: Rule) -> Rule:
    """Bind both sides by a rule from a file that a per-folder file merges.

    As in rsync, such a rule then protects even under --delete-excluded.
    """
    is_settled = rule.base is not None or rule.action == FOLDER_MERGE or rule.modifiers & SIDES
    return rule if is_settled else rule._replace(modifiers=rule.modifiers | SIDES)


def _read_merged(files: RuleFiles, folder: bytes, merged_by: str, path: bytes) -> list[bytes]:
    """Return the entries of a file that a per-folder file merges.

    rsync seeks a bare name in the transfer's root, and a path from the folder. Where it would
    fail, the other place is tried.
    """
    starts = (folder, b"") if b"/" in path or is_above_root(folder) else (b"", folder)
    for start in starts:
        if files.is_forbidden(start, path):
            raise UsageError(f"{merged_by} merges {os.fsdecode(path)}, which --root forbids.")
        if (data := files.read(start, path)) is not None:
            return _entries(data, files.show(start, path))
    raise FileError(f"{merged_by} merges {os.fsdecode(path)}, but there is no such file.")


def _entries(data: bytes, name: str) -> list[bytes]:
    return split_list(data, os.fsencode(name), advice="Put each of its rules on a line.")


def _merged_names(steps: _Steps) -> set[bytes]:
    return {os.path.basename(step.rule.pattern) for step in steps if isinstance(step, _MergePoint)}


def _take_name(rule: Rule, taken: set[bytes]) -> bool:
    name = os.path.basename(rule.pattern)
    is_free = name not in taken
    taken.add(name)
    return is_free


def _blocks_in(steps: _Steps) -> Iterator[_Block]:
    for step in steps:
        yield from _blocks_in(step.steps) if isinstance(step, _MergePoint) else [step]


def _refuse_merge(path: bytes) -> list[bytes]:
    raise UsageError(f"the rule that merges {os.fsdecode(path)} was not read in by its own end.")
