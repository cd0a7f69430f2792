"""A tree's entries, held in columns so that 300,000 of them stay small and quick to compare.

Entries are in the order in which rsync shows them: a folder, the entries in it that are not
folders, then each folder in it with all that it holds. Entry 0 is the root.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterator
from enum import Enum
from itertools import compress, count
from stat import S_ISREG
from typing import TYPE_CHECKING

from vsync_cli.named_tuples import NamedTuple

if TYPE_CHECKING:
    from vsync_cli.tree.attributes.acls import Acls

EARLIEST, LATEST = -(2**63), 2**63 - 1  # times in nanoseconds: the years 1677 to 2262
MAX_PATH = 16_384  # four times what Linux takes in one call; it also bounds the depth
MAX_FOLDER_PATHS = 1 << 28  # the bytes of all folders' paths together

Holes = tuple[tuple[int, int], ...]  # rising ranges of a file that hold only zeros


class Location(NamedTuple):
    """A path as folder and name. Entries share the folder's path, which saves memory."""

    folder: bytes
    name: bytes

    @classmethod
    def of(cls, path: bytes) -> "Location":
        return cls(*split(path))

    @property
    def path(self) -> bytes:
        return self.folder + b"/" + self.name if self.folder else self.name


class Gitignore(NamedTuple):
    """The patterns of one of the sender's .gitignore files."""

    folder: bytes  # they apply in this folder and below
    lead: bytes  # if the file is above the root, the way from it to the root, with a last slash
    patterns: bytes  # one a line; empty marks the top of a checkout, where outer patterns stop


class Cover(Enum):
    """How much of a folder the listing speaks for. The value is its mark on the wire."""

    WHOLE = b"+"  # all that the folder holds, so anything else in it may be deleted
    VACANT = b"0"  # whole, but the folder is an empty source: perhaps an unmounted disk
    SOME = b"-"  # the folder itself, and some entries or none
    BARE = b"="  # some entries, but not the folder itself: one that only leads to sources


class Folder:
    __slots__ = ("cover", "hides", "path", "start", "stop", "subfolders")

    def __init__(self, path: bytes, start: int, stop: int, cover: Cover) -> None:
        self.path = path  # empty for the root
        self.start = start  # the index of its own entry
        self.stop = stop  # the end of the entries in it that are not folders
        self.cover = cover
        self.subfolders: list[bytes] = []
        self.hides = False  # the scan left out something that is in it

    @property
    def is_whole(self) -> bool:
        return self.cover in (Cover.WHOLE, Cover.VACANT)

    @property
    def leaves(self) -> range:
        """The indices of the folder's entries that are not folders."""
        return range(self.start + 1, self.stop)


def clamp_time(time: int) -> int:
    return time if EARLIEST < time < LATEST else max(EARLIEST, min(time, LATEST))


def join(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder else name


def split(path: bytes) -> tuple[bytes, bytes]:
    folder, _, name = path.rpartition(b"/")
    return folder, name


def folder_order(name: bytes) -> bytes:
    return name + b"/"


class Listing:
    def __init__(self) -> None:
        self.names: list[bytes] = []
        self.modes = array("q")
        self.sizes = array("q")  # a file's size or a device's number; otherwise 0
        self.times = array("q")
        self.users = array("q")
        self.groups = array("q")
        self.targets: dict[int, bytes] = {}  # of symlinks
        self.first_names: dict[int, int] = {}  # for each hard link, the first entry of its set
        self.holes: dict[int, Holes] = {}
        # These three are empty unless the run keeps them. None stands for what is not known.
        self.atimes = array("q")  # in seconds; 0 for folders and symlinks
        self.xattrs: list[bytes | None] = []
        self.acls: list[Acls | None] = []
        self.missing: list[bytes] = []  # under --delete-missing-args, the sources that do not exist
        # For each source's root, the .gitignore files in force. None if the sender does not tell.
        self.gitignores: list[list[Gitignore]] | None = None
        # Under --sqlite: databases in use, whose times prove nothing, and those not to be had.
        self.live_databases: list[int] = []
        self.withheld: set[int] = set()
        self.is_focused = False  # it has only the paths at which a watch saw changes
        self.is_remembered = False  # the sender has copies of files that it sent here before
        self.folders: dict[bytes, Folder] = {}
        self._in_order: list[Folder] = []
        self._starts: list[int] = []

    def __len__(self) -> int:
        return len(self.names)

    @property
    def numbers(self) -> list["array[int]"]:
        return [self.modes, self.sizes, self.times, self.users, self.groups]

    @numbers.setter
    def numbers(self, columns: list["array[int]"]) -> None:
        self.modes, self.sizes, self.times, self.users, self.groups = columns

    @property
    def is_bare(self) -> bool:
        return self.folders[b""].cover is Cover.BARE

    def add_folder(self, folder: Folder) -> None:
        """Record a folder whose parent is recorded already."""
        if folder.path:
            parent, _, name = folder.path.rpartition(b"/")
            self.folders[parent].subfolders.append(name)
        self.folders[folder.path] = folder
        self._in_order.append(folder)
        self._starts.append(folder.start)

    def share_names(self, other: "Listing") -> None:
        """Use another listing's names and folders, without copying them."""
        self.names, self.folders = other.names, other.folders
        self._in_order, self._starts = other._in_order, other._starts

    def path(self, index: int) -> bytes:
        folder = self._in_order[bisect_right(self._starts, index) - 1]
        return folder.path if index == folder.start else join(folder.path, self.names[index])

    def location(self, index: int) -> Location:
        folder = self._in_order[bisect_right(self._starts, index) - 1]
        if index == folder.start:
            return Location.of(folder.path)
        return Location(folder.path, self.names[index])

    def extended(self, index: int) -> "tuple[bytes | None, Acls | None]":
        return self.xattrs[index] if self.xattrs else None, self.acls[index] if self.acls else None

    def leaf_names(self, folder: Folder) -> list[bytes]:
        return self.names[folder.start + 1 : folder.stop]

    def names_in(self, folder: Folder) -> list[bytes]:
        return self.leaf_names(folder) + folder.subfolders

    def has_names_of(self, other: "Listing", folder: Folder) -> bool:
        """Whether one of another listing's folders is here too, with the same names in it."""
        own = self.folders.get(folder.path)
        return own is folder or (
            own is not None
            and own.subfolders == folder.subfolders
            and self.names[own.start : own.stop] == other.names[folder.start : folder.stop]
        )

    def lacks_attributes(self, index: int) -> bool:
        """Whether the run keeps extended attributes or ACLs, but an entry's could not be read."""
        return any(column and column[index] is None for column in (self.xattrs, self.acls))

    def revise(self, index: int, size: int, time: int, holes: Holes) -> None:
        """Record the state that a file has come to since it was listed."""
        self.sizes[index], self.times[index], self.holes[index] = size, time, holes

    def files(self) -> Iterator[int]:
        return compress(count(), map(S_ISREG, self.modes))

    def total_size(self) -> int:
        return sum(compress(self.sizes, map(S_ISREG, self.modes)))
