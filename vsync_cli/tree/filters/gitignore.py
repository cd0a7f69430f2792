"""--gitignore: which names the .gitignore files of a tree ignore.

The sender leaves out what git would: nothing in .git, nothing that is tracked, and in a nested
checkout only what its own files ignore. The receiver spares all that its own patterns or the
sender's match, tracked or not. Its index cannot tell a file that left the source from one that git
only stopped tracking.

No other source of rules counts, since the two ends would not agree on them.
"""

import codecs
import os
import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from stat import S_ISREG
from typing import Self

from vsync_cli.errors import ProtocolError, UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.filters.git_index import MAX_INDEX, Tracked, read_tracked
from vsync_cli.tree.filters.globs import git_glob
from vsync_cli.tree.filters.list_files import split_list
from vsync_cli.tree.filters.pattern_list import NO_MATCH, PatternList
from vsync_cli.tree.filters.rule_files import RuleFiles, is_above_root
from vsync_cli.tree.filters.rules import MAX_PATTERN
from vsync_cli.tree.listing import Gitignore, split
from vsync_cli.tree.path_access import has_wildcard

Report = Callable[[str, OSError], None]  # takes what failed, and why

_GIT, _GITIGNORE = b".git", b".gitignore"
_MAX_GIT_FILE = 1 << 20  # git's own limit for a file named .git


def git_lines(data: bytes) -> tuple[bytes, ...]:
    """Return the patterns of a .gitignore file, as git reads them."""
    lines = (line.removesuffix(b"\r") for line in data.removeprefix(codecs.BOM_UTF8).split(b"\n"))
    return _patterns(line.partition(b"\0")[0] for line in lines)


def _lines_of_old_sender(data: bytes) -> tuple[bytes, ...]:
    """Return the patterns as releases up to 0.2.0 read them, which is like any other list."""
    try:
        return _patterns(split_list(data, _GITIGNORE))
    except UsageError:
        return ()  # such a sender stops at this file


def _patterns(lines: Iterable[bytes]) -> tuple[bytes, ...]:
    trimmed = (_without_end_spaces(line) for line in lines if not line.startswith(b"#"))
    return tuple(filter(None, trimmed))


def _without_end_spaces(line: bytes) -> bytes:
    """Strip trailing spaces, but keep one that a backslash escapes."""
    text = line.rstrip(b" ")
    backslashes = len(text) - len(text.rstrip(b"\\"))
    return line[: len(text) + backslashes % 2]


class _Patterns:
    """The patterns of one file. The last that matches decides, and `!` takes a name back."""

    def __init__(self, lines: tuple[bytes, ...]) -> None:
        self._lines = lines[::-1]
        ranked = list(enumerate(git_glob(line.removeprefix(b"!")) for line in self._lines))
        self._for_all = PatternList(pair for pair in ranked if not pair[1].folders_only)
        self._for_folders = PatternList(pair for pair in ranked if pair[1].folders_only)

    def verdict(self, path: bytes, name: bytes, is_folder: bool) -> bool | None:
        rank = self._for_all.first(path, name)
        if is_folder:
            rank = min(rank, self._for_folders.first(path, name))
        return None if rank == NO_MATCH else not self._lines[rank].startswith(b"!")


_compiled = lru_cache(maxsize=64)(_Patterns)  # a tree often repeats one file in many folders


class _Origin(NamedTuple):
    """A folder, and how a path in the transfer reads from there."""

    cut: int  # the bytes of the path that lead to the folder
    lead: bytes  # if the folder is above the root, the way from it to the root

    def relative(self, path: bytes) -> bytes:
        return self.lead + path[self.cut :]

    @classmethod
    def of(cls, folder: bytes, files: RuleFiles) -> "_Origin":
        if is_above_root(folder):
            return cls(0, files.absolute(b"")[len(files.absolute(folder)) + 1 :] + b"/")
        return cls(len(folder) + bool(folder), b"")


class _Stack(NamedTuple):
    """The .gitignore files that are in force in a folder, the deepest first."""

    layers: tuple[tuple[_Origin, _Patterns], ...] = ()

    def below(self, origin: _Origin, lines: tuple[bytes, ...]) -> "_Stack":
        return _Stack(((origin, _compiled(lines)), *self.layers)) if lines else self

    def ignores(self, path: bytes, is_folder: bool) -> bool:
        name = path.rpartition(b"/")[2]
        for origin, patterns in self.layers:
            verdict = patterns.verdict(b"/" + origin.relative(path), name, is_folder)
            if verdict is not None:
                return verdict
        return False


class _Checkout:
    """A working tree. Its index is read when a pattern first matches."""

    def __init__(self, top: bytes, git_folder: bytes, files: RuleFiles, report: Report) -> None:
        self.origin = _Origin.of(top, files)
        self._top, self._git_folder, self._files, self._report = top, git_folder, files, report

    @cached_property
    def tracked(self) -> Tracked:
        failure = f"cannot tell what git tracks in {self._files.show(self._top, b'')}"
        try:
            return read_tracked(self._read)
        except OSError as error:
            self._report(failure, error)
        except ValueError as error:
            index = self._files.show(self._top, self._git_folder + b"/index")
            self._report(failure, OSError(0, f"{index}: {error}"))
        return Tracked()

    def _read(self, name: bytes) -> bytes | None:
        return self._files.read(self._top, self._git_folder + b"/" + name, limit=MAX_INDEX)


class SenderIgnores(NamedTuple):
    """What the sender leaves out of one folder."""

    files: RuleFiles
    report: Report
    obeyed: list[Gitignore]  # gathers the files that are read, for the receiver
    tracked_only: set[bytes]  # ignored folders that are listed for their tracked files
    stack: _Stack = _Stack()
    checkouts: tuple[_Checkout, ...] = ()  # every checkout that the folder is in
    is_in_git_folder: bool = False
    is_ignored: bool = False  # git ignores the folder itself, so only tracked entries are sent

    def enter(self, folder: bytes) -> Self:
        if self.is_in_git_folder or _name_of(folder, self.files) == _GIT:
            return self._replace(is_in_git_folder=True)
        stack, checkouts, is_ignored = self.stack, self.checkouts, folder in self.tracked_only
        origin = _Origin.of(folder, self.files)
        in_transfer = b"" if is_above_root(folder) else folder
        if not is_ignored and (git_folder := _git_folder(folder, self.files)):
            if stack.layers:
                self.obeyed.append(Gitignore(in_transfer, b"", b""))
            stack = _Stack()
            checkouts += (_Checkout(folder, git_folder, self.files, self.report),)
        data = None if is_ignored else _read_gitignore(folder, self.files, follow=False)
        if lines := git_lines(data or b""):
            self.obeyed.append(Gitignore(in_transfer, origin.lead, b"\n".join(lines)))
            stack = stack.below(origin, lines)
        return self._replace(stack=stack, checkouts=checkouts, is_ignored=is_ignored)

    def ignores(self, path: bytes, is_folder: bool) -> bool:
        if not self.is_ignored and (
            self.is_in_git_folder
            or not self.stack.ignores(path, is_folder)
            or split(path)[1] == _GIT
        ):
            return False
        views = [(each.tracked, each.origin.relative(path)) for each in self.checkouts]
        if any(tracked.has(relative, is_folder) for tracked, relative in views):
            return False
        if is_folder and any(tracked.has_below(relative) for tracked, relative in views):
            self.tracked_only.add(path)
            return False
        return True


class ReceiverIgnores(NamedTuple):
    """What the receiver spares in one folder."""

    files: RuleFiles
    # The sender's files by folder, each with its root's number. None from an older release.
    told: dict[bytes, list[tuple[int, Gitignore]]] | None
    of_sender: dict[int, _Stack]  # by root
    own: _Stack = _Stack()
    is_in_git_folder: bool = False
    is_ignored: bool = False  # always False: the sender's listing does not cover an ignored folder

    @classmethod
    def start(cls, files: RuleFiles, of_sender: list[list[Gitignore]] | None) -> Self:
        told: dict[bytes, list[tuple[int, Gitignore]]] = {}
        for root, gitignores in enumerate(of_sender or ()):
            for gitignore in gitignores:
                if _has_overlong_pattern(gitignore.patterns):
                    raise ProtocolError("the far end sent a .gitignore pattern past the limit.")
                told.setdefault(gitignore.folder, []).append((root, gitignore))
        return cls(files, None if of_sender is None else told, {})

    def enter(self, folder: bytes) -> Self:
        files, own, origin = self.files, self.own, _Origin.of(folder, self.files)
        is_in_git_folder = self.is_in_git_folder or _name_of(folder, files) == _GIT
        data = _read_gitignore(folder, files, follow=True) or b""
        if is_in_git_folder or _git_folder(folder, files):
            own = _Stack()
        if not is_in_git_folder:
            own = own.below(origin, git_lines(data))
        if self.told is None:  # an old sender's files are taken to be the same as ours
            of_sender = {
                0: self.of_sender.get(0, _Stack()).below(origin, _lines_of_old_sender(data))
            }
        else:
            of_sender = {} if is_in_git_folder else self._with(self.told.get(folder, []), origin)
        return self._replace(own=own, of_sender=of_sender, is_in_git_folder=is_in_git_folder)

    def _with(self, told: list[tuple[int, Gitignore]], origin: _Origin) -> dict[int, _Stack]:
        stacks = dict(self.of_sender) if told else self.of_sender
        for root, (_, lead, patterns) in told:
            lines = _patterns(patterns.split(b"\n"))
            stack = stacks.get(root, _Stack()) if lines else _Stack()
            stacks[root] = stack.below(origin._replace(lead=lead), lines)
        return stacks

    def ignores(self, path: bytes, is_folder: bool) -> bool:
        return any(stack.ignores(path, is_folder) for stack in (self.own, *self.of_sender.values()))


def folders_from_top(files: RuleFiles) -> list[bytes]:
    """Return the folders from the top of the enclosing checkout down to the root's parent."""
    folders = [*files.folders_above(b""), b""]
    upwards = range(len(folders) - 1, -1, -1)
    marked = [at for at in upwards if files.status(folders[at], _GIT)]
    tops = (at for at in marked if _git_folder(folders[at], files))
    return folders[next(tops, marked[0]) : -1] if marked else []


def _git_folder(folder: bytes, files: RuleFiles) -> bytes | None:
    """Return the path from a folder to its repository, or None if it is no checkout's top."""
    if not (status := files.status(folder, _GIT)):
        return None
    path = _GIT
    if S_ISREG(status.st_mode):  # as in a worktree or a submodule
        text = files.read(folder, _GIT, limit=_MAX_GIT_FILE) or b""
        if not text.startswith(b"gitdir: ") or b"\0" in text:
            return None
        path = text.removeprefix(b"gitdir: ").rstrip(b"\r\n")
    try:
        return path if files.status(folder, os.path.join(path, b"HEAD")) else None
    except OSError:
        return path  # the error is reported later, if the index is needed


def _read_gitignore(folder: bytes, files: RuleFiles, *, follow: bool) -> bytes | None:
    data = files.read(folder, _GITIGNORE, follow=follow)
    if data and _has_overlong_pattern(data):
        why = f"A pattern is past the limit of {MAX_PATTERN:,} bytes"
        raise OSError(0, f"{files.show(folder, _GITIGNORE)}: {why}")
    return data


def _has_overlong_pattern(data: bytes) -> bool:
    """Whether a wildcard pattern is too long to compile. Plain text may be of any length."""
    long_lines = re.findall(rb"(?m)^[^#\n].{%d,}" % MAX_PATTERN, data)
    return any(has_wildcard(line) or b"\\" in line for line in long_lines)


def _name_of(folder: bytes, files: RuleFiles) -> bytes:
    return split(files.absolute(folder) if is_above_root(folder) or not folder else folder)[1]
