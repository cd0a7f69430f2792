"""A step: what is to be done about one listed entry."""

from enum import Enum, auto
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG
from sys import intern

from vsync_cli.tree.content import File

_LETTERS = {S_IFREG: "f", S_IFDIR: "d", S_IFLNK: "L", S_IFCHR: "D", S_IFBLK: "D"}


class Act(Enum):
    KEEP = auto()  # it is as it should be
    ADJUST = auto()  # set its attributes
    FOLDER = auto()  # make a folder
    MAKE = auto()  # make a symlink, a device, a FIFO or a socket
    SHARE = auto()  # link to the basis, which is in --link-dest
    COPY = auto()  # copy the basis, which has the right contents
    FETCH = auto()  # get the contents from the sender, working from the basis
    JOIN = auto()  # link to the leader, another name of the same file


class Step:
    __slots__ = (
        "act",
        "basis",
        "code",
        "digest",
        "if_same",
        "index",
        "leader",
        "old_mode",
        "path",
        "succeeded",
        "twin",
    )

    def __init__(self, index: int, path: bytes, act: Act, code: str, old_mode: int | None) -> None:
        self.index = index
        self.path = path  # below the destination
        self.act = act
        self.code = code  # empty when there is nothing to show
        self.old_mode = old_mode  # of what is at the path now
        self.basis: File | None = None
        self.if_same: tuple[Act, str] | None = None  # the act and code if the basis proves right
        self.twin: File | None = None  # a file of another name that may have the right contents
        self.digest: bytes | None = None  # that a copy must have
        self.leader: Step | None = None
        self.succeeded: bool | None = None


def item_code(how: str, mode: int, letters: str | None) -> str:
    """`letters` are for contents, size, time, permissions, owner and group; None if it is new."""
    if how == "." and letters == "......":
        return ""
    kind = _LETTERS.get(S_IFMT(mode), "S")
    if how == "h" and letters == "......":
        return intern(how + kind + " " * 9)
    return intern(how + kind + ("+" * 9 if letters is None else letters + "..."))
