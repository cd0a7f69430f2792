"""Checks a far sender's listing against what the user asked for.

Every name must be one that an argument gives or lie below one, and pass the user's filters. A
folder may claim to be whole, which is what lets --delete into it, only where the arguments do.
"""

import os
from fnmatch import fnmatchcase
from itertools import takewhile
from math import inf

from vsync_cli.errors import ProtocolError
from vsync_cli.options import Options
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.rules import FOLDER_MERGE, parse_rule, since_last_clear
from vsync_cli.tree.listing import Listing, join
from vsync_cli.tree.path_access import has_wildcard
from vsync_cli.tree.scan.source_arguments import SourceArgument


class _Asked:
    def __init__(self) -> None:
        self.depth: float = -1  # levels below it that may be listed; -1 if it only leads on
        self.below: dict[bytes, _Asked] = {}
        self.wildcards: list[bytes] = []

    def matching(self, name: bytes) -> list["_Asked"]:
        patterns = {name, *(each for each in self.wildcards if fnmatchcase(name, each))}
        return [self.below[pattern] for pattern in patterns if pattern in self.below]


def vet(listing: Listing, source_args: list[SourceArgument], options: Options) -> None:
    root, rules = _tree(source_args, options), _certain_rules(options)
    if root.depth < 0 and not listing.is_bare:
        _require(any(source_arg.keeps_root for source_arg in source_args), b".", "not asked for")
    named = {source_arg.path for source_arg in source_args}
    for path in listing.missing:
        _require(path in named, path, "not asked for")
    allowed = {b"": (root.depth, [root])}
    for folder in listing.folders.values():
        depth, nodes = allowed.pop(folder.path)
        _require(depth > 0 or not folder.is_whole, join(folder.path, b"*"), "not asked for")
        for names, is_folder in (folder.subfolders, True), (listing.leaf_names(folder), False):
            for name in names if is_folder or rules or depth < 1 else ():
                path = join(folder.path, name)
                inner = [found for node in nodes for found in node.matching(name)]
                inner_depth = max([depth - 1, *(node.depth for node in inner)])
                if not (is_folder and any(node.below for node in inner)):
                    may_be = not is_folder or options.recursive or options.dirs
                    _require(inner_depth >= 0 and may_be, path, "not asked for")
                    _require(not rules.excludes(path, is_folder), path, "filtered out")
                if is_folder:
                    allowed[path] = inner_depth, inner


def _tree(source_args: list[SourceArgument], options: Options) -> _Asked:
    root = _Asked()
    for source_arg in source_args:
        node = root
        has_tilde = not source_arg.base and source_arg.path.startswith(b"~")
        is_home = has_tilde and options.files_from is None
        for name in [b"*"] if is_home else filter(None, source_arg.path.split(b"/")):
            if has_wildcard(name) and options.files_from is None:
                node.wildcards.append(name)
            node = node.below.setdefault(name, _Asked())
        depth = inf if options.recursive else source_arg.contents and options.dirs
        node.depth = max(node.depth, depth)
    return root


def _certain_rules(options: Options) -> Filter:
    """Return the rules up to the first that depends on the far end's files or paths."""
    rules = since_last_clear([*map(parse_rule, options.filters)])
    certain = takewhile(
        lambda rule: rule.action != FOLDER_MERGE and "/" not in rule.modifiers, rules
    )
    return Filter([rule.line() for rule in certain])


def _require(condition: bool, path: bytes, why: str) -> None:
    if not condition:
        raise ProtocolError(f"the far end listed {os.fsdecode(path)}, which was {why}.")
