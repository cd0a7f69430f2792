"""Lists the sources of a run as one tree.

A folder is marked whole only if all that it holds was seen, and every entry that could not be
looked at is reported: the receiver deletes on the strength of this listing. Where sources give
the same name, a folder wins over what is not one, and otherwise the first.
"""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from math import inf
from stat import S_IFDIR, S_IFLNK, S_IFMT, S_IFREG, S_ISBLK, S_ISCHR, S_ISDIR, S_ISLNK
from typing import NamedTuple, Protocol

from vsync_cli.tree.columns import MAX_PATH
from vsync_cli.tree.filters import Filter
from vsync_cli.tree.holes import find_holes, may_have_holes
from vsync_cli.tree.listing import Cover, Folder, Listing, clamp_time, folder_order, join
from vsync_cli.tree.parts import is_part
from vsync_cli.tree.scopes import Scopes
from vsync_cli.tree.tops import Top
from vsync_cli.tree.walk import Root, Walker


class Manner(NamedTuple):
    """How to scan."""

    filter_for: Callable[[Root], Filter]
    recursive: bool = True
    dirs: bool = False
    copy_links: bool = False
    hard_links: bool = False
    one_file_system: bool = False
    through_links: bool = True  # follow symlinks that the arguments name as folders


class Witness(Protocol):
    def unreadable(self, what: str, error: OSError) -> None: ...

    def vanished(self, name: str) -> None: ...

    def notice(self, message: str) -> None: ...


class _Branch(NamedTuple):
    """One source's way to an entry."""

    root: Root
    depth: float  # how many levels below the entry it lists
    device: int | None = None  # of the top that it came from; None if the arguments name it


@dataclass
class _Named:
    """A path that the arguments name, or that leads to one."""

    branches: dict[_Branch, None] = field(default_factory=dict)  # an ordered set
    below: dict[bytes, "_Named"] = field(default_factory=dict)


_Sighting = tuple[_Branch, os.stat_result]


class _Visit(NamedTuple):
    """A folder that is yet to be entered."""

    path: bytes
    sightings: list[_Sighting]
    named: _Named | None
    ancestors: tuple[tuple[int, int], ...] = ()  # kept only when symlinks are followed


class Scan:
    def __init__(self, manner: Manner, witness: Witness) -> None:
        self.listing = Listing()
        self.roots: list[Root] = []  # for each entry, the root that it is below
        self.limit = inf  # entries after which to stop; another thread may lower it
        self._manner, self._witness = manner, witness
        self._walker = Walker()
        self._scopes: dict[Root, Scopes] = {}
        self._inodes: dict[tuple[int, int], int] = {}

    def run(self, tops: Iterable[tuple[Root, Top]]) -> None:
        with self._walker:
            named, bare = self._name(tops)
            sightings = self._sight(named.branches, b"")
            pending = [_Visit(b"", sightings, named)] if sightings else []
            while pending and len(self.listing) < self.limit:
                pending += reversed(self._enter(pending.pop()))
        if not self.listing.folders:
            self.listing.add_folder(Folder(b"", 0, 1, Cover.BARE))
            self._add(b"", Root(None, b""), S_IFDIR, 0, 0, 0, 0)
        elif bare:
            self._strip_root()
        firsts = self.listing.first_names
        counts = Counter(firsts.values())
        self.listing.first_names = {at: first for at, first in firsts.items() if counts[first] > 1}

    def _strip_root(self) -> None:
        listing = self.listing
        listing.folders[b""].cover = Cover.BARE
        listing.modes[0] = S_IFDIR
        listing.times[0] = listing.users[0] = listing.groups[0] = 0

    def _name(self, tops: Iterable[tuple[Root, Top]]) -> tuple[_Named, bool]:
        """The tree of named paths, and whether its root is no more than their holder."""
        tree, bare = _Named(), True
        followers: dict[Root, tuple[Root, set[bytes]]] = {}
        for opened, top in tops:
            if opened not in followers:
                followers[opened] = self._adopt(opened)
            root, followed = followers[opened]
            names = top.path.split(b"/") if top.path else []
            if self._manner.through_links:
                folders = range(1, len(names) + top.contents)
                followed.update(b"/".join(names[:count]) for count in folders)
            if not self._is_wanted(root, top):
                continue
            if bare and (top.keeps_root or not top.path):
                bare, tree.branches = False, {}
            node = tree
            for name in names:
                node.branches[_Branch(root, 0)] = None
                node = node.below.setdefault(name, _Named())
            node.branches[_Branch(root, inf if self._manner.recursive else top.contents)] = None
        return tree, bare

    def _adopt(self, opened: Root) -> tuple[Root, set[bytes]]:
        """A root that follows the symlinks that it should, which are yet to be put in the set."""
        followed: set[bytes] = set()
        root = replace(opened, follows=bool if self._manner.copy_links else followed.__contains__)
        self._scopes[root] = Scopes(self._manner.filter_for(root), root, self._walker)
        return root, followed

    def _is_wanted(self, root: Root, top: Top) -> bool:
        try:
            is_folder = S_ISDIR(self._walker.status(root, top.path).st_mode)
            if top.contents and not is_folder:
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
        except OSError as error:
            self._witness.unreadable(f"cannot read {root.show(top.path)}", error)
            return False
        if top.path and self._scopes[root].outermost.excludes(top.path, is_folder):
            return False
        if is_folder and not (self._manner.recursive or self._manner.dirs):
            self._witness.notice(f"skipping directory {os.fsdecode(top.path or b'.')}")
            return False
        return True

    def _enter(self, visit: _Visit) -> list[_Visit]:
        """Lists a folder and its leaves; returns the folders in it."""
        path, named = visit.path, visit.named.below if visit.named else {}
        folder = Folder(path, len(self.listing), 0, Cover.PART)
        self._record(path.rpartition(b"/")[2], path, *visit.sightings[0])
        ways = self._ways(visit, folder)
        for name, node in named.items():
            ways[name] = (*ways.get(name, ()), *node.branches)
        ancestors = visit.ancestors
        if self._manner.copy_links:
            ancestors += (_identity(visit.sightings[0][1]),)

        prefix, inner = join(path, b""), []
        for name in sorted(ways):
            sightings = self._sight(ways[name], prefix + name)
            if not sightings:
                folder.hides = True
            elif len(sightings) == 1 and not S_ISDIR(sightings[0][1].st_mode):
                self._record(name, prefix + name, *sightings[0])
            elif folders := [seen for seen in sightings if S_ISDIR(seen[1].st_mode)]:
                inner.append(_Visit(prefix + name, folders, named.get(name), ancestors))
            else:
                self._record(name, prefix + name, *sightings[0])
        folder.stop = len(self.listing)
        self.listing.add_folder(folder)
        return sorted(filter(self._can_enter, inner), key=lambda visit: folder_order(visit.path))

    def _ways(self, visit: _Visit, folder: Folder) -> dict[bytes, tuple[_Branch, ...]]:
        """The names in a folder, each with the branches that hold it. Sets the folder's cover."""
        ways: dict[bytes, tuple[_Branch, ...]] = {}
        covers = set()
        for (root, depth, top_device), status in visit.sightings:
            device = status.st_dev if top_device is None else top_device
            if not depth or (self._manner.one_file_system and status.st_dev != device):
                continue
            try:
                self._scopes[root].inside(visit.path)
                names = self._walker.names(root, visit.path)
            except OSError as error:
                self._trouble(root, visit.path, error)
                covers.add(Cover.PART)
                continue
            covers.add(Cover.WHOLE if names or top_device is not None else Cover.VACANT)
            way = (_Branch(root, depth - 1, device),)
            ways.update({name: ways[name] + way if name in ways else way for name in names})
        for cover in Cover.WHOLE, Cover.VACANT, Cover.PART:
            if cover in covers:
                folder.cover = cover
        return ways

    def _can_enter(self, visit: _Visit) -> bool:
        branch, status = visit.sightings[0]
        code = errno.ELOOP if _identity(status) in visit.ancestors else 0
        code = errno.ENAMETOOLONG if len(visit.path) > MAX_PATH else code
        if code:
            self._trouble(branch.root, visit.path, OSError(code, os.strerror(code)))
        return not code

    def _sight(self, branches: Iterable[_Branch], path: bytes) -> list[_Sighting]:
        """What each branch has at `path`, unless that is filtered out or cannot be seen."""
        sightings = []
        folder, _, name = path.rpartition(b"/")
        for branch in () if is_part(name) else branches:
            root = branch.root
            scope = branch.device is not None and self._scopes[root].inside(folder)
            try:
                status = self._walker.status(root, path)
            except OSError as error:
                if not (scope and scope.excludes(path, False)):
                    self._trouble(root, path, error)
                continue
            if not (scope and scope.excludes(path, S_ISDIR(status.st_mode))):
                sightings.append((branch, status))
        return sightings

    def _trouble(self, root: Root, path: bytes, error: OSError) -> None:
        if error.errno != errno.ENOENT:
            self._witness.unreadable(f"cannot read {root.show(path)}", error)
        elif root.follows(path) and self._is_symlink(root, path):
            self._witness.unreadable(f"cannot follow the symlink {root.show(path)}", error)
        else:
            self._witness.vanished(root.show(path))

    def _is_symlink(self, root: Root, path: bytes) -> bool:
        try:
            folder, name = self._walker.locate(root, path)
            return S_ISLNK(os.lstat(name, dir_fd=folder).st_mode)
        except OSError:
            return False

    def _record(self, name: bytes, path: bytes, branch: _Branch, status: os.stat_result) -> None:
        listing, root, mode = self.listing, branch.root, status.st_mode
        index, kind, size = len(listing.names), S_IFMT(mode), 0
        if kind == S_IFREG:
            size = status.st_size
            if may_have_holes(status):
                self._record_holes(index, root, path, size)
        elif kind == S_IFLNK:
            try:
                listing.targets[index] = self._walker.target(root, path)
            except OSError as error:
                self._trouble(root, path, error)
                return
            mode = S_IFLNK | 0o777
        elif S_ISCHR(mode) or S_ISBLK(mode):
            size = device_number(status)
        if self._manner.hard_links and status.st_nlink > 1 and kind != S_IFDIR:
            listing.first_names[index] = self._inodes.setdefault(_identity(status), index)
        self._add(name, root, mode, size, status.st_mtime_ns, status.st_uid, status.st_gid)

    def _record_holes(self, index: int, root: Root, path: bytes, size: int) -> None:
        try:
            descriptor, _ = self._walker.open_file(root, path)
        except OSError:
            return  # reported if the file's contents are wanted
        if holes := find_holes(descriptor, size):
            self.listing.holes[index] = holes
        os.close(descriptor)

    def _add(
        self, name: bytes, root: Root, mode: int, size: int, time: int, user: int, group: int
    ) -> None:
        listing = self.listing
        listing.names.append(name)
        listing.modes.append(mode)
        listing.sizes.append(size)
        listing.times.append(clamp_time(time))
        listing.users.append(user)
        listing.groups.append(group)
        self.roots.append(root)


def device_number(status: os.stat_result) -> int:
    """Major and minor, laid out in the same way on every system."""
    return os.major(status.st_rdev) << 32 | os.minor(status.st_rdev)


def _identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
