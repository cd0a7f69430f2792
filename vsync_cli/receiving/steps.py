"""A step: what is to be done about one listed entry."""

import os
from enum import Enum, auto
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG, S_ISREG
from sys import intern

from vsync_cli.tree.file_sequence import File
from vsync_cli.tree.listing import Location

SAME = "......."  # an item's letters for time, mode, owner, group, access time, ACL and xattrs
_LETTERS = {S_IFREG: "f", S_IFDIR: "d", S_IFLNK: "L", S_IFCHR: "D", S_IFBLK: "D"}


class Act(Enum):
    KEEP = auto()  # it is as it should be
    ADJUST = auto()  # set the attributes that differ
    RENEW = auto()  # it has the right contents: make it look freshly written
    FOLDER = auto()  # make a folder
    MAKE = auto()  # make a symlink, a device, a FIFO or a socket
    SHARE = auto()  # link to the basis, which is in --link-dest
    OMIT = auto()  # leave it out, for the basis is in --compare-dest
    COPY = auto()  # copy the basis, which has the right contents
    MOVE = auto()  # likewise, but the basis is losing its name, so take the file itself
    FETCH = auto()  # get the contents from the sender, working from the basis
    JOIN = auto()  # link to the leader, another name of the same file


class State(Enum):
    PENDING = auto()
    WAITING = auto()  # for space on the disk
    HELD = auto()  # ready, but not yet under its name
    DONE = auto()
    FAILED = auto()


class Step:
    __slots__ = (
        "act",
        "basis",
        "code",
        "digest",
        "duplicate",
        "if_same",
        "index",
        "is_in_place",
        "leader",
        "location",
        "old_mode",
        "old_size",
        "snapshot",
        "stamp",
        "state",
    )

    def __init__(
        self, index: int, location: Location, act: Act, code: str, old: os.stat_result | None
    ) -> None:
        self.index = index
        self.location = location  # below the destination
        self.act = act
        self.code = code  # empty when there is nothing to show
        self.old_mode = old and old.st_mode  # of what is at the place now
        self.old_size = old.st_size if old and S_ISREG(old.st_mode) else 0
        self.basis: File | None = None
        self.if_same: tuple[Act, str] | None = None  # the act and code if the basis proves right
        self.duplicate: File | None = (
            None  # a file of another name that may have the right contents
        )
        self.snapshot: File | None = None  # one in --link-dest, to be linked if it has them
        self.digest: bytes | None = None  # of the source, once that is known
        self.stamp = 0  # that the basis had when it showed that digest
        self.leader: Step | None = None
        self.is_in_place = False  # if it is fetched, it is written under its own name
        self.state = State.PENDING

    @property
    def path(self) -> bytes:
        return self.location.path

    def copy_from(self, duplicate: File, stamp: int) -> None:
        self.act, self.basis, self.stamp = Act.COPY, duplicate, stamp


def item_code(how: str, mode: int, letters: str | None) -> str:
    """`letters` are for contents, size, and then the attributes; None if it is new."""
    if how == "." and letters == ".." + SAME:
        return ""
    kind = _LETTERS.get(S_IFMT(mode), "S")
    if how == "h" and letters == ".." + SAME:
        return intern(how + kind + " " * 9)
    return intern(how + kind + ("+" * 9 if letters is None else letters))
