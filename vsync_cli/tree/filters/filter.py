"""Which names a run leaves alone: hidden from the listing, or protected from deletion.

The first rule that matches decides. A filter never changes: entering a folder gives the filter
for its children, with that folder's own rules ahead of those it inherits.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from itertools import groupby
from typing import Literal, NamedTuple, Self

from vsync_cli.errors import UsageError
from vsync_cli.tree.filters.globs import Glob, any_of, git_glob, rsync_globs
from vsync_cli.tree.filters.list_files import split_list
from vsync_cli.tree.filters.rules import (
    CLEAR,
    EXCLUDE,
    FOLDER_MERGE,
    INCLUDE,
    MAX_PATTERN,
    MAX_RULE_FILE,
    MERGE,
    Rule,
    parse_rule,
    unfold,
)

Read = Callable[[bytes], bytes | None]  # a file's contents, or None if there is no such file

_MAX_NESTING = 16  # of per-folder files that name further per-folder files
_GITIGNORE = Rule(FOLDER_MERGE, frozenset("g"), b".gitignore")  # no typed rule has a `g`


class _Test(NamedTuple):
    """Neighbouring rules that differ only in their patterns."""

    excludes: bool
    negated: bool
    absolute: bool
    perishable: bool
    fits_file: Callable[[bytes, bytes], bool]
    fits_folder: Callable[[bytes, bytes], bool]


class _Slot(NamedTuple):
    """The place of a per-folder rule, and what its files have put there so far."""

    rule: Rule
    steps: "tuple[_Test | _Slot, ...]" = ()


_Steps = tuple[_Test | _Slot, ...]


class _Location(NamedTuple):
    """A folder whose files of rules are being read."""

    base: bytes  # where its anchored patterns start: empty, or with a leading slash
    read: Read
    taken: set[bytes]  # the names of such files that have a slot, so that none gets a second
    absolute: bool = False  # `base` starts at the file system's root, not the transfer's


class Filter:
    """`root` is the absolute path of the transfer's root. If `confined`, no file of rules is
    read except through the `read` that `enter` is given. `for_xattrs` takes the rules that have
    the modifier `x`, in place of all others."""

    def __init__(
        self,
        rules: Sequence[bytes] = (),
        *,
        side: Literal["sender", "receiver"] = "sender",
        gitignore: bool = False,
        delete_excluded: bool = False,
        root: bytes = b"/",
        confined: bool = False,
        for_xattrs: bool = False,
    ) -> None:
        self._side, self._confined = side[0], confined
        self._unsided = side == "sender" or not delete_excluded  # whether such rules apply here
        self._root = root.rstrip(b"/")
        self._for_xattrs = for_xattrs
        parsed = [
            each for line in rules for each in unfold(parse_rule(line), _refuse_merge, not confined)
        ]
        if gitignore and self._unsided:
            parsed.append(_GITIGNORE)
        steps = self._compile(parsed, _Location(b"", lambda _: None, set()))
        self._set(tuple(self._from_above(step) for step in steps))

    def __bool__(self) -> bool:
        return bool(self._steps)

    def excludes(self, path: bytes, is_folder: bool, *, doomed: bool = False) -> bool:
        """`doomed` says that the folder holding `path` is itself being deleted."""
        name, path = path.rpartition(b"/")[2], b"/" + path
        for excludes, negated, absolute, perishable, fits_file, fits_folder in self._tests:
            fits = fits_folder if is_folder else fits_file
            if fits(self._root + path if absolute else path, name) != negated and not (
                perishable and doomed
            ):
                return excludes
        return False

    def enter(self, folder: bytes, read: Read, *, above: bool = False) -> Self:
        """The filter within `folder`, whose files `read` gives by name.

        `above` says that the folder is not itself being sent, as the root is not for `src`
        without a slash. Only rules that look into parent folders apply to it.
        """
        if not self.per_folder:
            return self
        place = _Location(b"/" + folder if folder else b"", read, _slot_names(self._steps))
        inner = copy(self)
        inner._set(
            tuple(
                step if above and not self._top(step) else self._fill(step, place)
                for step in self._steps
            )
        )
        return inner

    def _set(self, steps: _Steps) -> None:
        self._steps = steps
        self._tests = tuple(_flatten(steps))
        self.per_folder = any(isinstance(step, _Slot) for step in steps)

    def _top(self, step: _Test | _Slot) -> bytes | None:
        """The highest folder in which a step looks for its file, if it looks upwards."""
        if isinstance(step, _Test):
            return None
        if step.rule is _GITIGNORE:
            checkouts = (top for top in _lineage(self._root) if os.path.lexists(top + b"/.git"))
            return next((top + b"/" for top in checkouts), None)
        folder = os.path.dirname(step.rule.pattern)
        return os.path.normpath(os.path.join(self._root + b"/", folder)) if folder else None

    def _from_above(self, step: _Test | _Slot) -> _Test | _Slot:
        top, parents = self._top(step), _lineage(self._root)[1:]
        if top and not self._confined and top.rstrip(b"/") in parents:
            for folder in reversed(parents[: parents.index(top.rstrip(b"/")) + 1]):
                step = self._fill(
                    step, _Location(folder, _reader(folder), _slot_names([step]), absolute=True)
                )
        return step

    def _fill(self, step: _Test | _Slot, place: _Location, depth: int = 0) -> _Test | _Slot:
        """A step as it stands within a folder."""
        if isinstance(step, _Test):
            return step
        name = os.path.basename(step.rule.pattern)
        if depth > _MAX_NESTING:
            raise UsageError(f"the filter files named {os.fsdecode(name)} nest without end.")
        inherited = () if "n" in step.rule.modifiers else step.steps
        if step.rule is _GITIGNORE:
            return _Slot(step.rule, _git_tests(self._lines(name, place), place) + inherited)
        merge = Rule(MERGE, step.rule.modifiers, name)
        rules = list(unfold(merge, lambda path: self._lines(path, place), not self._confined))
        if any(rule.action == CLEAR for rule in rules):
            inherited = ()
        place.taken.update(_slot_names(inherited))
        rules = [rule for rule in rules if rule.action != FOLDER_MERGE or _claim(rule, place.taken)]
        steps = self._compile(rules, place) + inherited
        return _Slot(step.rule, tuple(self._fill(inner, place, depth + 1) for inner in steps))

    def _lines(self, path: bytes, place: _Location) -> list[bytes]:
        if b"/" not in path:
            data = place.read(path)
        elif self._confined:
            raise UsageError(f"a filter file merges {os.fsdecode(path)}, which --root forbids.")
        else:
            data = _reader(self._root)(path)
        return split_list(data, path) if data else []

    def _compile(self, rules: Sequence[Rule], place: _Location) -> _Steps:
        start = max((at + 1 for at, rule in enumerate(rules) if rule.action == CLEAR), default=0)
        steps: list[_Test | _Slot] = []
        for (action, modifiers), alike in groupby(
            filter(self._applies, rules[start:]), lambda rule: rule[:2]
        ):
            if action == FOLDER_MERGE:
                steps += map(_Slot, alike)
            elif "!" in modifiers or place.absolute:
                steps += (_rule_test([rule], place) for rule in alike)
            else:
                steps.append(_rule_test(list(alike), place))
        return tuple(steps)

    def _applies(self, rule: Rule) -> bool:
        if ("x" in rule.modifiers) != self._for_xattrs:
            return False
        if rule.modifiers & {"s", "r"}:
            return self._side in rule.modifiers
        return self._unsided or rule.action == FOLDER_MERGE


def xattr_filter(
    rules: Sequence[bytes], side: Literal["sender", "receiver"], *, delete_excluded: bool
) -> Callable[[bytes], bool] | None:
    """Whether the name of an extended attribute is excluded. None if no rule is about those."""
    if not any("x" in parse_rule(line).modifiers for line in rules):
        return None
    names = Filter(
        rules, side=side, delete_excluded=delete_excluded, confined=True, for_xattrs=True
    )
    return lambda name: names.excludes(name, False)


def _rule_test(rules: list[Rule], place: _Location) -> _Test:
    action, modifiers, first = rules[0]
    base = b"" if "/" in modifiers else place.base
    globs = [glob for rule in rules for glob in rsync_globs(rule.pattern, base)]
    absolute = "/" in modifiers or (place.absolute and first.startswith(b"/"))
    return _test(action, globs, "!" in modifiers, absolute, "p" in modifiers)


def _git_tests(lines: list[bytes], place: _Location) -> _Steps:
    """In git the last match decides, `!` takes a name back, and unescaped end spaces are noise."""
    patterns = [
        re.sub(rb"(?<![\\ ]) +\Z|(?<=\\ ) +\Z", b"", line)
        for line in reversed(lines)
        if not line.startswith(b"#") and len(line) <= MAX_PATTERN
    ]
    return tuple(
        _test(
            INCLUDE if taken_back else EXCLUDE,
            [git_glob(pattern.removeprefix(b"!"), place.base) for pattern in alike],
            absolute=place.absolute,
        )
        for taken_back, alike in groupby(patterns, lambda pattern: pattern.startswith(b"!"))
    )


def _test(
    action: str,
    globs: list[Glob],
    negated: bool = False,
    absolute: bool = False,
    perishable: bool = False,
) -> _Test:
    for_files = any_of(glob for glob in globs if not glob.folders_only)
    return _Test(action == EXCLUDE, negated, absolute, perishable, for_files, any_of(globs))


def _slot_names(steps: Iterable[_Test | _Slot]) -> set[bytes]:
    return {os.path.basename(step.rule.pattern) for step in steps if isinstance(step, _Slot)}


def _claim(rule: Rule, taken: set[bytes]) -> bool:
    name = os.path.basename(rule.pattern)
    is_free = name not in taken
    taken.add(name)
    return is_free


def _flatten(steps: Iterable[_Test | _Slot]) -> Iterator[_Test]:
    for step in steps:
        yield from [step] if isinstance(step, _Test) else _flatten(step.steps)


def _lineage(folder: bytes) -> list[bytes]:
    """An absolute folder, then each above it. The last is empty, for the file system's root."""
    names = folder.split(b"/")
    return [b"/".join(names[:count]) for count in range(len(names), 0, -1)]


def _reader(folder: bytes) -> Read:
    def read(name: bytes) -> bytes | None:
        path = os.path.join(folder + b"/", name)
        if not os.path.isfile(path):
            return None
        try:
            with open(path, "rb") as file:
                return file.read(MAX_RULE_FILE)
        except OSError as error:
            raise UsageError(f"cannot read {os.fsdecode(path)}: {error.strerror}.") from None

    return read


def _refuse_merge(path: bytes) -> list[bytes]:
    raise UsageError(f"the rule that merges {os.fsdecode(path)} was not read in by its own end.")
