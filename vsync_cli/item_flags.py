"""What differs about an entry, and how it is brought up to date.

The receiver acts on these flags. rsync's eleven-character code is only made from them, for display.
"""

from enum import IntFlag, auto
from functools import cache
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG


class Flag(IntFlag):
    SENT = auto()  # the contents count as sent, even if the receiver finds them on its own disk
    MADE = auto()  # the entry is made at the receiver
    LINKED = auto()  # the entry becomes a hard link
    NEW = auto()  # no entry of its kind had its name
    CONTENTS = auto()
    SIZE = auto()
    TIME = auto()
    TIME_NOW = auto()  # times are not kept, so the entry gets the time of the run
    MODE = auto()
    OWNER = auto()
    GROUP = auto()
    ATIME = auto()
    ACL = auto()
    XATTRS = auto()


NO_FLAGS = Flag(0)

_WAYS = {Flag.SENT: ">", Flag.MADE: "c", Flag.LINKED: "h"}
_KINDS = {S_IFREG: "f", S_IFDIR: "d", S_IFLNK: "L", S_IFCHR: "D", S_IFBLK: "D"}
_COLUMNS = [
    {Flag.CONTENTS: "c"},
    {Flag.SIZE: "s"},
    {Flag.TIME: "t", Flag.TIME_NOW: "T"},
    {Flag.MODE: "p"},
    {Flag.OWNER: "o"},
    {Flag.GROUP: "g"},
    {Flag.ATIME: "u"},
    {Flag.ACL: "a"},
    {Flag.XATTRS: "x"},
]


@cache
def item_code(flags: Flag, mode: int) -> str:
    """Return the code of -i, such as `>f.st......`. An unchanged entry has blank columns."""
    way = next((letter for flag, letter in _WAYS.items() if flag in flags), ".")
    columns = "".join(
        next((letter for flag, letter in column.items() if flag in flags), ".")
        for column in _COLUMNS
    )
    if Flag.NEW in flags:
        columns = "+" * len(_COLUMNS)
    elif not columns.strip(".") and way != ">":
        columns = " " * len(_COLUMNS)
    return way + _KINDS.get(S_IFMT(mode), "S") + columns
