"""Lists the sources of a run as one tree.

A folder is marked whole only if all that it holds was seen, and every entry that could not be
looked at is reported: the receiver deletes on the strength of this listing. Where sources give
the same name, a folder wins over what is not one, and otherwise the first.
"""

import errno
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, groupby
from math import inf
from operator import itemgetter
from stat import S_ISDIR, S_ISLNK
from typing import TYPE_CHECKING, Literal, Protocol

from vsync_cli.errors import VsyncError
from vsync_cli.limits import descriptor_share
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree import _quick
from vsync_cli.tree.databases.recognition import is_database, owner_of_log, without_logs
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.per_folder import FolderFilters
from vsync_cli.tree.listing import (
    MAX_FOLDER_PATHS,
    MAX_PATH,
    Cover,
    Folder,
    folder_order,
    join,
    split,
)
from vsync_cli.tree.read.holes import HOLE_WORTHY
from vsync_cli.tree.scan.listing_builder import ROW_SIZE, ListingBuilder, folder_row, identity
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.scan.symlink_targets import is_unsafe
from vsync_cli.tree.temp_files import TEMP_PREFIX, without_temps
from vsync_cli.tree.walk import Root, Walker

if TYPE_CHECKING:
    from vsync_cli.tree._quick import FolderRows

_UNREAD, _READ = 1, 2  # states of a folder, as `list_folders` gives them
_LEVELS_AT_ONCE = 8  # so few that no path below a short one can be too long


class ScanOptions(NamedTuple):
    """The options that decide what a scan lists."""

    filter_for: Callable[[Root], Filter]
    recursive: bool = True
    dirs: bool = False
    copy_links: bool = False
    copy_dirlinks: bool = False
    copy_unsafe_links: bool = False
    missing_args: Literal["fail", "ignore", "list"] = "fail"
    hard_links: bool = False
    one_file_system: bool = False
    omit_mount_points: bool = False
    through_links: bool = True  # follow symlinks that the arguments name as folders
    stops_at_bad_rules: bool = True  # if False, a folder with bad rules is left unread
    topics: Collection[str] = ()  # the flags of --info that ask for notices
    sqlite: bool = False  # leave out the logs of databases


class ScanReporter(Protocol):
    def unreadable(self, what: str, error: OSError) -> None: ...

    def vanished(self, name: str) -> None: ...

    def notice(self, message: str) -> None: ...


class _Branch(NamedTuple):
    """One source through which an entry is reached."""

    root: Root
    depth: float  # how many levels below the entry it lists
    device: int | None = None  # of its source argument; None if the arguments name the entry


class _Named:
    """A path that the arguments name, or that leads to one."""

    def __init__(self) -> None:
        self.branches: dict[_Branch, None] = {}  # an ordered set
        self.below: dict[bytes, _Named] = {}

    def add(self, names: list[bytes], branch: _Branch) -> None:
        node = self
        for name in names:
            node.branches[_Branch(branch.root, 0)] = None
            node = node.below.setdefault(name, _Named())
        node.branches[branch] = None


Sighting = tuple[bytes, _Branch, os.stat_result]  # a name, and what a branch has under it


class Visit(NamedTuple):
    """A folder that is yet to be entered."""

    path: bytes
    sightings: list[Sighting]
    named: _Named | None
    ancestors: tuple[tuple[int, int], ...] = ()  # kept only when symlinks are followed


class Scan:
    def __init__(self, options: ScanOptions, reporter: ScanReporter) -> None:
        self.limit = inf  # entries after which to stop; another thread may lower it
        self._options, self._reporter = options, reporter
        self._room = MAX_FOLDER_PATHS
        self._walker = Walker()
        self._builder = ListingBuilder(self._walker, hard_links=options.hard_links)
        self.listing, self.roots = self._builder.listing, self._builder.roots
        self._filters: dict[Root, FolderFilters] = {}
        self._statuses: dict[Root, os.stat_result] = {}  # of the roots themselves
        self._followed: dict[Root, set[bytes]] = {}  # the paths of the symlinks to follow
        self._may_list_at_once = not (options.hard_links or options.sqlite)
        self._follows_some = options.copy_dirlinks or options.copy_unsafe_links

    def run(self, source_args: Iterable[tuple[Root, SourceArgument]]) -> None:
        with self._walker:
            tree, is_bare = self._name(source_args)
            sightings = [(b"", way, self._statuses[way.root]) for way in tree.branches]
            pending = [Visit(b"", sightings, tree)] if sightings else []
            while pending and len(self.roots) < self.limit:
                if self._is_plain(visit := pending.pop()):
                    self._descend(visit.path, visit.sightings[0])
                else:
                    pending += reversed(self._enter(visit))
            for visit in pending:
                self._leave_out(visit.path)
        self._builder.finish(is_bare=is_bare)
        distinct = dict.fromkeys(tuple(each.gitignores) for each in self._filters.values())
        self.listing.gitignores = [list(files) for files in distinct if files]

    def _name(self, source_args: Iterable[tuple[Root, SourceArgument]]) -> tuple[_Named, bool]:
        """Return the tree of named paths, and whether its root only holds them."""
        tree, bare = _Named(), True
        followers: dict[Root, Root] = {}
        for opened, argument in source_args:
            if opened not in followers:
                followers[opened] = self._adopt(opened)
            root = followers[opened]
            owner = self._options.sqlite and owner_of_log(argument.path)
            if owner and is_database(self._walker, root, owner):
                continue  # a wildcard may have named a log that has gone since
            try:
                if (status := self._find_source(root, argument)) is None:
                    self._note_missing(root, argument, tree)
                if status is None or not self._is_wanted(root, argument, status):
                    continue
            except OSError as error:
                self._reporter.unreadable(f"cannot read {root.show(argument.path)}", error)
                continue
            names = argument.path.split(b"/") if argument.path else []
            takes_folders = self._options.recursive or self._options.dirs
            if bare and ((argument.keeps_root and takes_folders) or not argument.path):
                bare, tree.branches = False, {}
            tree.add(names, _Branch(root, inf if self._options.recursive else argument.contents))
        return tree, bare

    def _adopt(self, opened: Root) -> Root:
        """Return a copy of a root with its own filters. It follows the symlinks in `_followed`."""
        followed: set[bytes] = set()
        follows = bool if self._options.copy_links else followed.__contains__
        root = opened.following(follows)
        rules = self._options.filter_for(root)
        self._filters[root] = FolderFilters(rules, root, self._walker, self._reporter.unreadable)
        self._followed[root] = followed
        return root

    def _find_source(self, root: Root, argument: SourceArgument) -> os.stat_result | None:
        """Return the status of a source, or None if it does not exist and need not."""
        if root not in self._statuses:
            self._statuses[root] = self._walker.status(root, b"")
        try:
            self._follow_folders(root, argument)
            return self._walker.status(root, argument.path)
        except FileNotFoundError:
            if self._options.missing_args == "fail" and not argument.may_be_comment:
                raise
            return None

    def _follow_folders(self, root: Root, argument: SourceArgument) -> None:
        """Let the folders that an argument names be symlinks. Raise at the first that is missing.

        Stopping there keeps a long path that leads nowhere from filling the memory.
        """
        followed, path = self._followed[root], argument.path + b"/" * argument.contents
        if not self._options.through_links or path.rpartition(b"/")[0] in followed:
            return
        end = 0
        while (end := path.find(b"/", end + 1)) > 0:
            followed.add(path[:end])
            self._walker.status(root, path[:end])

    def _note_missing(self, root: Root, argument: SourceArgument, tree: _Named) -> None:
        path = argument.path
        is_listed = self._options.missing_args == "list" and not argument.may_be_comment
        if is_listed and not self._filters[root].for_sources.excludes(path, False):
            self.listing.missing.append(path)
            tree.add(path.split(b"/")[:-1], _Branch(root, 0))

    def _is_wanted(self, root: Root, argument: SourceArgument, status: os.stat_result) -> bool:
        is_folder = S_ISDIR(self._beyond(root, argument.path, status).st_mode)
        if argument.contents and not is_folder:
            raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        if argument.path and self._filters[root].for_sources.excludes(argument.path, is_folder):
            return False
        if is_folder and not (self._options.recursive or self._options.dirs):
            self._reporter.notice(f"skipping directory {os.fsdecode(argument.path or b'.')}")
            return False
        return True

    def _is_plain(self, visit: Visit) -> bool:
        """Whether one source alone gives a folder and all below it, with no symlink to follow."""
        (_, (_, depth, device), _), *rivals = visit.sightings
        is_one = not (rivals or visit.named or visit.ancestors or self._options.one_file_system)
        return is_one and depth == inf and device is not None

    def _descend(self, top: bytes, first: Sighting) -> None:
        """List a plain folder and all below it, as `_enter` would in several times as long."""
        (name, branch, status), root = first, first[1].root
        pending = [(top, [name], folder_row(status), _UNREAD)]
        while pending and len(self.roots) < self.limit:
            path, names, rows, state = pending.pop()
            if not self._has_room_for(root, path):
                continue
            folder = Folder(path, len(self.roots), 0, Cover.WHOLE)
            self._builder.add_rows(root, names, rows)
            if state != _READ:
                inner = self._add_leaves_at_once(root, folder) if state == _UNREAD else None
                pending += reversed(self._add_leaves(branch, folder) if inner is None else inner)
            folder.stop = len(self.roots)
            self.listing.add_folder(folder)
        for path, *_ in pending:
            self._leave_out(path)

    def _add_leaves(self, branch: _Branch, folder: Folder) -> "list[FolderRows]":
        """List a plain folder's leaves. Return the folders in it, in order."""
        names, inner = self._names(branch.root, folder.path), {}
        if names is None or self._filters[branch.root].inside(folder.path).bars_deletion:
            folder.cover = Cover.SOME
        for sighting in self._look(branch, folder, names) if names else ():
            if S_ISDIR(sighting[2].st_mode):
                inner[sighting[0]] = folder_row(sighting[2])
            else:
                self._add_leaf(folder, sighting)
        in_order = sorted(inner, key=folder_order)
        return [(join(folder.path, name), [name], inner[name], _UNREAD) for name in in_order]

    def _add_leaves_at_once(self, root: Root, folder: Folder) -> "list[FolderRows] | None":
        """Do as `_add_leaves` in one call. Return None, having done nothing, at any surprise.

        Where no filter applies, that call also reads the folders below, which are returned too.
        """
        if not self._may_list_at_once or root.fake_super:
            return None
        try:
            scope, path = self._filters[root].inside(folder.path), folder.path
            place = self._walker.locate(root, path)
        except (OSError, VsyncError):
            return None
        is_free = not (scope or root.grafts) and len(path) < MAX_PATH // 4
        depth = descriptor_share(_LEVELS_AT_ONCE) if is_free else 0
        found = _quick.list_folders(*place, path, depth, HOLE_WORTHY, TEMP_PREFIX)
        if not found or found[0][3] != _READ:
            return None
        (_, names, rows, _), *inner = found
        names, rows, count = names[1:], rows[ROW_SIZE:], len(names) + len(inner)
        if scope:
            prefix = path + b"/"
            kept = [at for at, name in enumerate(names) if not scope.excludes(prefix + name, False)]
            names = [names[at] for at in kept]
            rows = b"".join([rows[at * ROW_SIZE : (at + 1) * ROW_SIZE] for at in kept])
            inner = [each for each in inner if not scope.excludes(each[0], True)]
            folder.cover = Cover.SOME if scope.bars_deletion else Cover.WHOLE
            folder.hides = 1 + len(names) + len(inner) < count
        self._builder.add_rows(root, names, rows)
        return inner

    def _enter(self, visit: Visit) -> list[Visit]:
        """List a folder and its leaves. Return the folders in it."""
        path, sightings, node, ancestors = visit
        folder = Folder(path, len(self.roots), 0, Cover.SOME)
        name, first, status = sightings[0]
        self._builder.add(first.root, b"", name, status)
        if self._options.copy_links or self._follows_some:
            ancestors += (identity(status),)
        looks = [self._look(branch, folder, names) for branch, names in self._open(visit, folder)]
        named = node.below if node else {}
        for name, inner in named.items():
            looks += (self._look(branch, folder, [name]) for branch in inner.branches)

        folders: dict[bytes, list[Sighting]] = {}
        for sighting in looks[0] if len(looks) == 1 else _merged(looks):
            if S_ISDIR(sighting[2].st_mode):
                folders.setdefault(sighting[0], []).append(sighting)
            else:
                self._add_leaf(folder, sighting)
        folder.stop = len(self.roots)
        self.listing.add_folder(folder)
        visits = (
            Visit(join(path, name), folders[name], named.get(name), ancestors)
            for name in sorted(folders, key=folder_order)
        )
        return list(filter(self._can_enter, visits))

    def _open(self, visit: Visit, folder: Folder) -> list[tuple[_Branch, list[bytes]]]:
        """Return the names that each branch has in a folder, and set the folder's cover."""
        opened, is_whole = [], True
        for _, (root, depth, top_device), status in visit.sightings:
            device = status.st_dev if top_device is None else top_device
            if not depth or (self._options.one_file_system and status.st_dev != device):
                continue
            if (names := self._names(root, visit.path)) is None:
                is_whole = False
                continue
            is_whole &= not self._filters[root].inside(visit.path).bars_deletion
            if not names and top_device is None:
                folder.cover = Cover.VACANT
            elif folder.cover is Cover.SOME:
                folder.cover = Cover.WHOLE
            opened.append((_Branch(root, depth - 1, device), names))
        if not is_whole:
            folder.cover = Cover.SOME
        return opened

    def _names(self, root: Root, path: bytes) -> list[bytes] | None:
        """Return a folder's names in order, or None if they or its rules cannot be read."""
        try:
            self._filters[root].inside(path)
            return sorted(self._read_names(root, path))
        except OSError as error:
            self._trouble(root, path, error)
        except VsyncError:
            if self._options.stops_at_bad_rules:
                raise
        return None

    def _read_names(self, root: Root, path: bytes) -> list[bytes]:
        return self._walker.names(root, path)

    def _look(self, branch: _Branch, folder: Folder, names: list[bytes]) -> Iterator[Sighting]:
        """Yield a sighting of each name that passes the filters and can be seen."""
        root, prefix, seen = branch.root, join(folder.path, b""), 0
        is_named, follow = branch.device is None, self._options.copy_links
        scope = None if is_named else self._filters[root].inside(folder.path) or None
        descriptor, wanted = None, without_temps(names)
        if self._options.sqlite:
            wanted = without_logs(self._walker, root, folder.path, wanted)
        for name in wanted:
            try:
                descriptor = descriptor or self._walker.folder(root, folder.path)
                follow = root.follows(prefix + name) if is_named else follow
                status = os.stat(name, dir_fd=descriptor, follow_symlinks=follow)
                if root.fake_super:
                    status = root.fake_super.status(descriptor, name, status, follow)
                if self._follows_some:
                    status = self._beyond(root, prefix + name, status)
            except OSError as error:
                # An entry that is gone may have been a file or a folder.
                kinds = (False, True) if error.errno == errno.ENOENT else (False,)
                if not (scope and any(scope.excludes(prefix + name, kind) for kind in kinds)):
                    self._trouble(root, prefix + name, error)
                continue
            if scope is None or not scope.excludes(prefix + name, S_ISDIR(status.st_mode)):
                seen += 1
                yield name, branch, status
        folder.hides |= seen < len(names)

    def _beyond(self, root: Root, path: bytes, status: os.stat_result) -> os.stat_result:
        """Return the status of a symlink's target if that is to be copied, or else `status`."""
        if not (self._follows_some and S_ISLNK(status.st_mode) and self._is_symlink(root, path)):
            return status
        options, (folder, name) = self._options, self._walker.locate(root, path)
        is_copied = options.copy_unsafe_links and is_unsafe(path, self._walker.target(root, path))
        if is_copied and "symsafe" in options.topics:
            link = map(os.fsdecode, (path, self._walker.target(root, path)))
            self._reporter.notice('copying unsafe symlink "{}" -> "{}"'.format(*link))
        if options.copy_dirlinks and not is_copied:
            with suppress(OSError):
                is_copied = S_ISDIR(os.stat(name, dir_fd=folder).st_mode)
        if not is_copied:
            return status
        self._followed[root].add(path)
        return self._walker.status(root, path)

    def _can_enter(self, visit: Visit) -> bool:
        _, branch, status = visit.sightings[0]
        if self._options.omit_mount_points and branch.device not in (None, status.st_dev):
            self._leave_out(visit.path)
            if "mount" in self._options.topics:
                name = os.fsdecode(visit.path)
                self._reporter.notice(f"[sender] skipping mount-point dir {name}")
            return False
        if visit.ancestors and identity(status) in visit.ancestors:
            self._refuse(branch.root, visit.path, errno.ELOOP)
            return False
        return self._has_room_for(branch.root, visit.path)

    def _has_room_for(self, root: Root, folder: bytes) -> bool:
        if len(folder) > MAX_PATH:
            self._refuse(root, folder, errno.ENAMETOOLONG)
            return False
        self._room -= len(folder)
        if self._room < 0:
            self.limit = 0
            self._leave_out(folder)
            why = f"All folders' paths together are past the limit of {MAX_FOLDER_PATHS:,} bytes"
            self._reporter.unreadable(f"cannot list {root.show(folder)}", OSError(0, why))
        return self._room >= 0

    def _refuse(self, root: Root, path: bytes, code: int) -> None:
        self._leave_out(path)
        self._trouble(root, path, OSError(code, os.strerror(code)))

    def _leave_out(self, path: bytes) -> None:
        """Note that the parent of an unlisted folder holds more than the listing shows."""
        if (parent := self.listing.folders.get(split(path)[0])) and path:
            parent.hides = True

    def _trouble(self, root: Root, path: bytes, error: OSError) -> None:
        if error.errno != errno.ENOENT:
            self._reporter.unreadable(f"cannot read {root.show(path)}", error)
        elif root.follows(path) and self._is_symlink(root, path):
            self._reporter.unreadable(f"cannot follow the symlink {root.show(path)}", error)
        else:
            self._reporter.vanished(root.show(path))

    def _is_symlink(self, root: Root, path: bytes) -> bool:
        try:
            folder, name = self._walker.locate(root, path)
            return S_ISLNK(os.lstat(name, dir_fd=folder).st_mode)
        except OSError:
            return False

    def _add_leaf(self, folder: Folder, sighting: Sighting) -> None:
        name, branch, status = sighting
        try:
            self._builder.add(branch.root, folder.path, name, status)
        except OSError as error:
            folder.hides = True
            self._trouble(branch.root, join(folder.path, name), error)


def _merged(looks: list[Iterator[Sighting]]) -> Iterator[Sighting]:
    name_of = itemgetter(0)
    for _, group in groupby(sorted(chain.from_iterable(looks), key=name_of), name_of):
        rivals = list(group)
        yield from [rival for rival in rivals if S_ISDIR(rival[2].st_mode)] or rivals[:1]
