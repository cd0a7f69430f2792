"""Wildcard patterns, matched many at a time and without runaway backtracking.

What follows a star has a fixed number of slashes, so its earliest match is never worse than a
later one. Every star but the last therefore becomes an atomic group, which is not tried again.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

_TOKEN = rb"(?s)\*+|\\.|\[[!^]?+\]?+(?:\[:[a-z]+:\]|\\.|[^\]\\])*+\]|."
_MEMBER = rb"(?s)\[:([a-z]+):\]|\\?(.)(?:-\\?(.))?"
_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb"\t-\r ",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
_NEVER = rb"(?!)"


class Glob(NamedTuple):
    """A test of the last name of a path, or of all of it. Paths here begin with a slash."""

    text: bytes  # a regular expression, unless `plain`
    plain: bool
    whole_path: bool
    folders_only: bool


def rsync_globs(pattern: bytes, base: bytes = b"") -> list[Glob]:
    """What a filter rule's pattern matches. A leading slash anchors it at the folder `base`."""
    folders_only = len(pattern) > 1 and pattern.endswith(b"/")
    pattern = pattern[:-1] if folders_only else pattern
    anchored = pattern.startswith(b"/")
    whole_path = b"/" in pattern or b"**" in pattern
    wild = any(mark in pattern for mark in b"*?[")
    if not wild and (anchored or not whole_path):
        return [Glob(base + pattern if anchored else pattern, True, whole_path, folders_only)]
    tokens = re.findall(_TOKEN, pattern) if wild else _literal(pattern)
    if anchored:
        tokens = _literal(base) + tokens
    elif whole_path and not pattern.startswith(b"**"):
        tokens = [b"**", b"/", *tokens]
    globs = [Glob(_expression(tokens), False, whole_path, folders_only)]
    if pattern.endswith(b"/***"):
        globs.append(Glob(_expression(tokens[:-2]), False, True, True))
    return globs


def git_glob(pattern: bytes, base: bytes) -> Glob:
    """What a line of the .gitignore in the folder `base` matches."""
    folders_only = pattern.endswith(b"/")
    pattern = pattern.removesuffix(b"/")
    if b"/" not in pattern:
        tokens = [b"*" if token[:1] == b"*" else token for token in re.findall(_TOKEN, pattern)]
        return Glob(_expression(tokens), False, False, folders_only)
    tokens = [b"/", *re.findall(_TOKEN, pattern.removeprefix(b"/"))]
    for at, token in enumerate(tokens):
        if token.startswith(b"**"):
            if tokens[at - 1] not in (b"/", b"") or tokens[at + 1 : at + 2] not in ([], [b"/"]):
                tokens[at] = b"*"
            elif at + 1 < len(tokens):
                tokens[at + 1] = b""  # `/**/` may span no folder at all
    return Glob(_expression(_literal(base) + tokens), False, True, folders_only)


def any_of(globs: Iterable[Glob]) -> Callable[[bytes, bytes], bool]:
    """A test of (path, last name) whose cost hardly grows with the number of globs."""
    groups: dict[tuple[bool, bool], list[bytes]] = {}
    for glob in globs:
        groups.setdefault((glob.plain, glob.whole_path), []).append(glob.text)
    names, paths = (frozenset(groups.get((True, whole), ())) for whole in (False, True))
    name_fits, path_fits = (
        re.compile(b"|".join(groups.get((False, whole), [_NEVER])), re.DOTALL).fullmatch
        for whole in (False, True)
    )
    return lambda path, name: bool(
        name in names or path in paths or name_fits(name) or path_fits(path)
    )


def _literal(text: bytes) -> list[bytes]:
    return [b"\\%c" % byte for byte in text]


def _expression(tokens: list[bytes]) -> bytes:
    spans = [[b""]]  # divided by `**`, and each of them by `*`
    for token in tokens:
        if token.startswith(b"**"):
            spans.append([b""])
        elif token == b"*":
            spans[-1].append(b"")
        else:
            spans[-1][-1] += _one(token)
    spans[-1][-1] += rb"\Z"
    return _join(b".", [_join(b"[^/]", span) for span in spans])


def _join(filler: bytes, parts: list[bytes]) -> bytes:
    return parts[0] + b"".join(b"(?>%s*?%s)" % (filler, part) for part in parts[1:])


def _one(token: bytes) -> bytes:
    """The expression for a token that is not a star. The empty one means "after a slash"."""
    if token in (b"[", b"\\"):  # left open
        return _NEVER
    if token.startswith(b"["):
        return _bracket(token[1:-1])
    return {b"": b"(?<=/)", b"?": b"[^/]"}.get(token) or re.escape(token[-1:])


def _bracket(inside: bytes) -> bytes:
    negated = inside.startswith((b"!", b"^"))
    members = b""
    for name, first, last in re.findall(_MEMBER, inside[negated:]):
        if name and name not in _CLASSES:
            return _NEVER
        members += _CLASSES[name] if name else rb"\x%02x-\x%02x" % (*first, *max(first, last))
    return b"(?!/)[%s%s]" % (b"^" * negated, members)
