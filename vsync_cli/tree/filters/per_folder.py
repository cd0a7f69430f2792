"""The rules in force in each folder of a tree, worked out when they are first needed."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.rule_files import RuleFiles
from vsync_cli.tree.listing import Gitignore, split
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.tree.filters.gitignore import ReceiverIgnores, SenderIgnores


class Scope(NamedTuple):
    """What decides on the entries of one folder: filter rules, and then .gitignore files."""

    rules: Filter
    git: "SenderIgnores | ReceiverIgnores | None" = None

    def __bool__(self) -> bool:
        return bool(self.rules or self.git)

    def excludes(self, path: bytes, is_folder: bool, *, doomed: bool = False) -> bool:
        """Whether `path` is left alone. `doomed` says that its folder is being deleted."""
        verdict = self.rules.verdict(path, is_folder, doomed)
        if verdict is None and self.git:
            return self.git.ignores(path, is_folder)
        return bool(verdict)

    @property
    def bars_deletion(self) -> bool:
        """Whether git ignores the folder, which is listed only for the tracked files in it.

        No pattern need match the other entries, so a receiver's rules would not spare them.
        """
        return bool(self.git and self.git.is_ignored) and not self.rules.delete_excluded


class FolderFilters:
    """The scope of each folder below one root, cached.

    Ask from the top down. If the root itself is never asked about, it counts as only holding the
    sources, and its per-folder filter files are not read.

    At the sender, `report` is told of a git index that cannot be read, and `gitignores` gathers the
    files that were obeyed. The receiver is given those as `of_sender`, if the sender tells them.
    """

    def __init__(
        self,
        outermost: Filter,
        root: Root,
        walker: Walker,
        report: Callable[[str, OSError], None] = lambda what, error: None,
        of_sender: list[list[Gitignore]] | None = None,
    ) -> None:
        self.gitignores: list[Gitignore] = []
        self._of_sender = of_sender
        self._outermost, self._root, self._walker, self._report = outermost, root, walker, report
        self._inside: dict[bytes, Scope] = {}

    @cached_property
    def for_sources(self) -> Scope:
        """The rules for a source that an argument names. Raises as `inside` does."""
        if not self._outermost.gitignore:
            return Scope(self._outermost)
        from vsync_cli.tree.filters import gitignore

        git: SenderIgnores | ReceiverIgnores
        if self._outermost.side == "sender":
            git = gitignore.SenderIgnores(self._files, self._report, self.gitignores, set())
        else:
            git = gitignore.ReceiverIgnores.start(self._files, self._of_sender)
        for folder in gitignore.folders_from_top(self._files):
            git = git.enter(folder)
        return Scope(self._outermost, git)

    def inside(self, folder: bytes) -> Scope:
        """Return the rules for a folder's entries.

        Raise OSError if a rule file on the way exists and cannot be read whole, and a VsyncError
        if its rules make no sense.
        """
        if not self.for_sources:
            return self.for_sources
        unknown = []
        path: bytes | None = folder
        while path is not None and path not in self._inside:
            unknown.append(path)
            path = split(path)[0] if path else None
        rules, git = scope = self.for_sources if path is None else self._inside[path]
        for path in reversed(unknown):
            if path or not folder:
                rules = rules.enter(path, self._files)
            git = git.enter(path) if git else None
            scope = self._inside[path] = Scope(rules, git)
        return scope

    @cached_property
    def _files(self) -> RuleFiles:
        return RuleFiles(self._root, self._walker, self._outermost.access)
