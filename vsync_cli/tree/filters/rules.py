"""The language of rsync's filter rules.

A rule has one canonical line, which is how it crosses the link. Files named by `merge` are read
where the user typed the rule; the far end is only ever given what they held.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

from vsync_cli.errors import UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.filters.list_files import MAX_RULE_FILE, is_comment, read_list

INCLUDE, EXCLUDE, MERGE, FOLDER_MERGE, CLEAR = "+", "-", ".", ":", "!"
MAX_PATTERN = 4096  # no path is longer
MAX_MERGES = 256  # files that one rule may merge; more is taken for a loop

_ACTIONS = {  # by short and long name: the action, and the modifiers that the name implies
    name: meaning
    for names, meaning in {
        ("+", "include"): (INCLUDE, ""),
        ("-", "exclude"): (EXCLUDE, ""),
        ("S", "show"): (INCLUDE, "s"),
        ("H", "hide"): (EXCLUDE, "s"),
        ("R", "risk"): (INCLUDE, "r"),
        ("P", "protect"): (EXCLUDE, "r"),
        (".", "merge"): (MERGE, ""),
        (":", "dir-merge"): (FOLDER_MERGE, ""),
        ("!", "clear"): (CLEAR, ""),
    }.items()
    for name in names
}
_RULE = rb"(?s)([a-z][a-z-]{3,}(?=[ _,]|\Z)|[-+SHRP.:!]),?([^ _]*)(?:[ _](.*))?"
_SHOWN = 200  # bytes of a bad rule that its message quotes
SIDES = frozenset("sr")
_INHERITED = frozenset("/srpx")  # what a merge rule passes on to the rules in its file
_MERGE_MODIFIERS = _INHERITED | frozenset("-+Cenw")
_ALLOWED = {MERGE: _MERGE_MODIFIERS, FOLDER_MERGE: _MERGE_MODIFIERS, CLEAR: frozenset[str]()}


class Rule(NamedTuple):
    action: str
    modifiers: frozenset[str]
    pattern: bytes  # or the name of a file of rules
    base: bytes | None = None  # the absolute path of the per-folder file's folder, if it is in one

    @property
    def is_cvs_list(self) -> bool:
        """Whether the rule stands for all that CVS ignores, as `-C` does."""
        return "C" in self.modifiers and self.action in (INCLUDE, EXCLUDE)

    def line(self) -> bytes:
        head = (self.action + "".join(sorted(self.modifiers))).encode()
        return head + b" " + self.pattern if self.pattern else head


def parse_rule(line: bytes) -> Rule:
    """Read `RULE[,MODIFIERS] PATTERN`."""
    match = re.fullmatch(_RULE, line)
    if not match or match[1].decode() not in _ACTIONS:
        raise _bad(line, "does not begin with a known rule, such as `- ` or `+ `")
    action, implied = _ACTIONS[match[1].decode()]
    modifiers, pattern = _shared(frozenset(match[2].decode("latin-1") + implied)), match[3] or b""
    if unknown := modifiers - _ALLOWED.get(action, _INHERITED | {"!", "C"}):
        raise _bad(line, f"has the unknown modifier {min(unknown)!r}; a space may be missing")
    if "C" in modifiers and action in (MERGE, FOLDER_MERGE):
        modifiers, pattern = modifiers | frozenset("nw-"), pattern or b".cvsignore"
    if {"+", "-"} <= modifiers or (implied and modifiers >= SIDES):
        raise _bad(line, "has modifiers that contradict each other")
    if bool(pattern) == (action == CLEAR or Rule(action, modifiers, pattern).is_cvs_list):
        raise _bad(line, "takes no pattern" if pattern else "has no pattern")
    if len(pattern) > MAX_PATTERN or b"\0" in pattern:
        raise _bad(line, f"holds a NUL, or is longer than {MAX_PATTERN} bytes")
    return Rule(action, modifiers, pattern)


def plain_rule(action: str, pattern: bytes) -> bytes:
    """Return the line for an --include or --exclude pattern, which may have its own `+ `/`- `."""
    if pattern == b"!" or pattern.startswith((b"+ ", b"- ")):
        return pattern
    return action.encode() + b" " + pattern


def expand(
    lines: Iterable[bytes],
    *,
    from0: bool = False,
    personal: bool = True,
    insecure_links: bool = False,
) -> tuple[bytes, ...]:
    """Return the user's rules as canonical lines, with the files that `merge` names read in."""

    def read(path: bytes) -> list[bytes]:
        return read_list(path, from0=from0, limit=MAX_RULE_FILE, insecure_links=insecure_links)

    rules = [rule for line in lines for rule in unfold([parse_rule(line)], read, personal)]
    return tuple(rule.line() for rule in since_last_clear(rules))


def since_last_clear(rules: list[Rule]) -> list[Rule]:
    start = max((at + 1 for at, rule in enumerate(rules) if rule.action == CLEAR), default=0)
    return rules[start:]


def unfold(
    rules: Iterable[Rule], read: Callable[[bytes], list[bytes]], personal: bool
) -> Iterator[Rule]:
    """Yield the rules, with each merge replaced by the rules of its file.

    `personal` lets `-C` draw on the user's home folder and environment.
    """
    pending, files, size = list(rules)[::-1], 0, 0
    while pending:
        rule = pending.pop()
        if "e" in rule.modifiers:
            yield Rule(EXCLUDE, frozenset(), os.path.basename(rule.pattern))
            rule = rule._replace(modifiers=rule.modifiers - {"e"})
        if rule.action != MERGE:
            yield from _cvs_rules(rule, personal) if rule.is_cvs_list else [rule]
            continue
        entries = read(rule.pattern)
        files, size = files + 1, size + sum(map(len, entries))
        if files > MAX_MERGES or size > MAX_RULE_FILE:
            limits = f"{MAX_MERGES} files or {MAX_RULE_FILE >> 20} MiB"
            raise _bad(rule.line(), f"merges over {limits}, or merges itself without end")
        pending += reversed(list(rules_in(rule, entries, os.fsdecode(rule.pattern))))


def _cvs_rules(rule: Rule, personal: bool) -> Iterator[Rule]:
    from vsync_cli.tree.filters.cvs_rules import cvs_patterns

    for pattern, is_perishable in cvs_patterns(personal=personal):
        modifiers = "".join(rule.modifiers - {"C"}) + "p" * is_perishable
        yield parse_rule(Rule(rule.action, frozenset(modifiers), pattern).line())


def rules_in(merge: Rule, entries: list[bytes], file_name: str) -> Iterator[Rule]:
    """Parse the entries of a file, as the rule that merges the file says to."""
    action = next((action for action in (INCLUDE, EXCLUDE) if action in merge.modifiers), None)
    if "w" in merge.modifiers:
        # A rule that needs a pattern takes the next word, unless an underscore joins one to it.
        word = rb"\S+" if action else rb"(?:!|clear|[^\s_]*[C_]\S*)(?!\S)|\S+(?: \S+)?"
        entries = re.findall(word, b" ".join(entries))
    else:
        entries = [entry for entry in entries if not is_comment(entry)]
    for entry in entries:
        if action and not (entry == b"!" and "C" in merge.modifiers):
            entry = action.encode() + b" " + entry
        try:
            rule = parse_rule(entry)
            if rule.modifiers & SIDES and merge.modifiers & SIDES:
                raise _bad(entry, "names a side, as the rule that merges it does")
        except UsageError as error:
            raise UsageError(f"in {file_name}, {error}") from None
        yield rule._replace(modifiers=_shared(rule.modifiers | (merge.modifiers & _INHERITED)))


@lru_cache(maxsize=256)
def _shared(modifiers: frozenset[str]) -> frozenset[str]:
    """Return one object for equal sets. A set takes more memory than the rest of its rule."""
    return modifiers


def _bad(line: bytes, why: str) -> UsageError:
    shown = os.fsdecode(line[:_SHOWN]) + "..." * (len(line) > _SHOWN)
    return UsageError(f"the filter rule `{shown}` {why}.")
