"""Keeps random cases clear of what docs/rsync.md says is different on purpose.

Each function takes a case and returns it, less whatever would show one such difference.
"""

import os
from stat import S_IFDIR
from typing import NamedTuple


class Case(NamedTuple):
    way: str
    tree: dict  # `src`, `dst` and perhaps `alt`
    options: list[str]
    sources: list[str]

    def has(self, *beginnings):
        return any(option.startswith(beginnings) for option in self.options)

    def pairs(self, root="dst"):
        """Each path below `root` that the source has too, with the old and the new entry."""
        top = "src" if self.has("-R") else os.path.normpath(os.path.dirname(self.sources[0]))
        for path, old in self.tree.items():
            if path.startswith(root) and (new := self.tree.get(top + path.removeprefix(root))):
                yield path, old, new

    def without(self, paths):
        gone = tuple(path + "/" for path in paths)
        kept = {path: each for path, each in self.tree.items() if not f"{path}/".startswith(gone)}
        return self._replace(tree=kept)

    def without_options(self, *beginnings):
        return self._replace(options=[o for o in self.options if not o.startswith(beginnings)])


def folder_in_the_way_that_holds_an_excluded_name(case):
    if not case.has("--filter"):
        return case
    return case.without(path for path, old, new in case.pairs() if old.kind == S_IFDIR != new.kind)


def file_in_a_folders_way_under_ignore_existing(case):
    if not case.has("--ignore-existing"):
        return case
    return case.without(path for path, old, new in case.pairs() if new.kind == S_IFDIR != old.kind)


def snapshot_without_perms(case):
    return case if case.has("-a", "-rlp", "-dlp") else case.without_options("--link-dest")


def folder_in_the_way_whose_backups_would_stay_in_it(case):
    if not case.has("-b"):
        return case
    return case.without(path for path, old, new in case.pairs() if old.kind == S_IFDIR != new.kind)


def backup_whose_name_is_taken(case):
    """By a listed entry or by a folder. With the suffix `.o`, `a.o` is the only such name."""
    if not case.has("--suffix=.o"):
        return case
    clear = case.without(
        path
        for path, entry in case.tree.items()
        if path.endswith("/a.o") and (path.startswith("src") or entry.kind == S_IFDIR)
    )
    is_empty = not any(path.startswith("src/") for path in clear.tree)
    return case.without_options("--suffix") if is_empty else clear


KNOWN = [
    backup_whose_name_is_taken,
    folder_in_the_way_whose_backups_would_stay_in_it,
    snapshot_without_perms,
    folder_in_the_way_that_holds_an_excluded_name,
    file_in_a_folders_way_under_ignore_existing,
]


def without_known_differences(case):
    for avoid in KNOWN:
        case = avoid(case)
    return case
