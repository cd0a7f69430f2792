"""Turns the wildcards of rsync and git into regular expressions that cannot run away.

What follows a star has a fixed number of slashes, so its earliest match is never worse than a
later one. Every star but the last therefore becomes an atomic group, which is not tried again.
"""

import re
from collections.abc import Callable
from typing import Literal

from vsync_cli.named_tuples import NamedTuple

_WILDCARD = rb"[*?[]"  # none of these is compiled until a run has patterns
_SPECIAL_TO_GIT = rb"[*?[\\]"
_CLASS = rb"\[:([^\]]*):\]"
_RANGE = rb"(\\.|[^\\])(?:-(\\.|[^\]\\]))?"  # a range, or a single byte
_ITEM = rb"(?>\[:[^\]]*:\]|(?:\\.|[^\\])(?:-(?:\\.|[^\]\\]))?)"  # _CLASS or _RANGE, ungrouped
# No group is repeated with `*+`, which Python 3.11.2 gets wrong.
_TOKEN = rb"(?s)\*+|\\.|\[[!^]?+%s(?:(?!\])%s)*\]|." % (_ITEM, _ITEM)
_ANY_FOLDERS = b""  # the token for the slash of git's `**/`, which may span no folder at all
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
    """A test of a path, which begins with a slash, or of its last name."""

    subject: Literal["name", "path", "tail"]  # a tail is the last names, from a slash on
    text: bytes  # a regular expression, unless `is_plain`
    is_plain: bool
    folders_only: bool
    clues: tuple[bytes, ...] = ()  # plain text that every match contains


def rsync_globs(pattern: bytes, base: bytes = b"") -> list[Glob]:
    """Translate a filter rule's pattern. A leading slash anchors it at the folder `base`."""
    folders_only = len(pattern) > 1 and pattern.endswith(b"/")
    pattern = pattern[:-1] if folders_only else pattern
    is_anchored = pattern.startswith(b"/")
    if not re.search(_WILDCARD, pattern):
        if is_anchored:
            return [Glob("path", base + pattern, True, folders_only)]
        if b"/" in pattern:
            return [Glob("tail", b"/" + pattern, True, folders_only)]
        return [Glob("name", pattern, True, folders_only)]
    tokens = re.findall(_TOKEN, pattern)
    if b"/" not in pattern and b"**" not in pattern:
        return [_wild("name", tokens, folders_only)]
    if is_anchored:
        tokens = _literal(base) + tokens
    elif not pattern.startswith(b"**"):
        tokens = [b"**", b"/", *tokens]
    globs = [_wild("path", tokens, folders_only)]
    if pattern.endswith(b"/***"):
        globs.append(_wild("path", tokens[:-2], folders_only=True))
    return globs


def git_glob(pattern: bytes) -> Glob:
    """Translate a pattern of a .gitignore file, for paths that start at that file's folder."""
    folders_only = pattern.endswith(b"/")
    pattern = pattern.removesuffix(b"/")
    if b"/" in pattern:
        pattern = b"/" + pattern.removeprefix(b"/")
    subject: Literal["name", "path"] = "path" if b"/" in pattern else "name"
    if not (special := re.search(_SPECIAL_TO_GIT, pattern)):
        return Glob(subject, pattern, True, folders_only)
    tokens = re.findall(_TOKEN, pattern)
    for at, token in enumerate(tokens):
        if token.startswith(b"**"):
            # git matches a pattern's plain prefix apart, so stars right after it start a name too.
            starts_name = at == special.start() or tokens[at - 1] in (b"/", b"\\/", _ANY_FOLDERS)
            following = tokens[at + 1] if at + 1 < len(tokens) else None
            if subject == "name" or not starts_name or following not in (None, b"/", b"\\/"):
                tokens[at] = b"*"
            elif following == b"/":
                tokens[at + 1] = _ANY_FOLDERS
    return _wild(subject, tokens, folders_only)


def name_matcher(pattern: bytes) -> Callable[[bytes], object]:
    """Return a test of whether a name fits a pattern, as rsync reads one."""
    tokens = re.findall(_TOKEN, pattern) if re.search(_WILDCARD, pattern) else _literal(pattern)
    return re.compile(_expression(tokens), re.DOTALL).match


def _wild(subject: Literal["name", "path"], tokens: list[bytes], folders_only: bool) -> Glob:
    letters = (token[-1:] if _is_literal(token) else b"\0" for token in tokens)
    clues = tuple(filter(None, b"".join(letters).split(b"\0")))
    return Glob(subject, _expression(tokens), False, folders_only, clues)


def _is_literal(token: bytes) -> bool:
    return token != _ANY_FOLDERS and token[:1] not in b"*?["


def _literal(text: bytes) -> list[bytes]:
    return [b"\\%c" % byte for byte in text]


def _expression(tokens: list[bytes]) -> bytes:
    spans = [[b""]]  # the pattern, split at `**`; each span is split at `*`
    fillers = []  # what each `**` may span
    for token in tokens:
        if token.startswith(b"**"):
            spans.append([b""])
            fillers.append(b".*?")
        elif token == _ANY_FOLDERS:
            fillers[-1] = b"(?:.*?/)??"
        elif token == b"*":
            spans[-1].append(b"")
        else:
            spans[-1][-1] += _one_byte(token)
    spans[-1][-1] += rb"\Z"
    return _join(fillers, [_join([b"[^/]*?"] * (len(span) - 1), span) for span in spans])


def _join(fillers: list[bytes], parts: list[bytes]) -> bytes:
    return parts[0] + b"".join(b"(?>%s%s)" % pair for pair in zip(fillers, parts[1:], strict=True))


def _one_byte(token: bytes) -> bytes:
    if token in (b"[", b"\\"):  # an unclosed bracket, or a trailing backslash
        return _NEVER
    if token.startswith(b"["):
        return _bracket(token[1:-1])
    return b"[^/]" if token == b"?" else re.escape(token[-1:])


def _bracket(inside: bytes) -> bytes:
    is_negated = inside.startswith((b"!", b"^"))
    members = b""
    for name, first, last in re.findall(b"(?s)%s|%s" % (_CLASS, _RANGE), inside[is_negated:]):
        if first:
            members += rb"\x%02x-\x%02x" % (first[-1], max(first[-1], (last or first)[-1]))
        elif name in _CLASSES:
            members += _CLASSES[name]
        else:
            return _NEVER
    return b"(?!/)[%s%s]" % (b"^" * is_negated, members)
