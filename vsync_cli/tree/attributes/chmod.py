"""--chmod: the modes of chmod(1). `D` or `F` limits a clause to folders or to files.

Where rsync and chmod(1) differ, this follows rsync.
"""

import os
import re
import stat

from vsync_cli.errors import UsageError
from vsync_cli.named_tuples import NamedTuple

_CLAUSE = r"(?:([DF]*)0*([0-7]{1,4})|([DFugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+))"
_CLASSES = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": 0o7777}
_LETTERS = {"r": 0o444, "w": 0o222, "x": 0o111, "X": 0o111}
_SHIFTS = {"u": 6, "g": 3, "o": 0}
_SET_IDS = stat.S_ISUID | stat.S_ISGID


class _Change(NamedTuple):
    only: str  # "D", "F" or neither
    operator: str
    bits: int  # those that are set or cleared, or that `copied` may be copied to
    wiped: int = 0  # the bits that `=` clears first
    copied: str = ""  # the class whose permissions are taken, if any
    is_for_runnable: bool = False  # `X`: execute bits go only to folders and executables


class Chmod(NamedTuple):
    changes: tuple[_Change, ...]

    def apply(self, mode: int, is_folder: bool) -> int:
        """Return `mode` after each change in turn. The bits that give its kind stay."""
        is_runnable = is_folder or mode & 0o111
        for only, operator, bits, wiped, copied, is_for_runnable in self.changes:
            if only == ("F" if is_folder else "D"):
                continue
            if copied:
                bits &= (mode >> _SHIFTS[copied] & 7) * 0o111
            if operator == "-":
                mode &= ~bits
            else:
                mode = mode & ~wiped | bits & ~(0o111 if is_for_runnable and not is_runnable else 0)
        return mode


def parse_chmod(text: str) -> Chmod:
    """Read clauses such as `Dg+s,ug+w,Fo-w,+X`."""
    changes = []
    for clause in text.split(",") if text else ():
        match = re.fullmatch(_CLAUSE, clause)
        if not match or {"D", "F"} <= set(clause):
            raise UsageError(f"--chmod cannot read `{clause}`. Write it as in u+w, Dg+s or F644.")
        only, (_, octal, classes, actions) = "".join({"D", "F"} & set(clause)), match.groups()
        if octal:
            changes.append(_Change(only, "=", int(octal, 8), 0o7777))
            continue
        named = 0
        for name in classes:
            named |= _CLASSES.get(name, 0)
        for operator, letters in re.findall(r"([-+=])([^-+=]*)", actions):
            changes.append(_symbolic(only, named, operator, letters))
    return Chmod(tuple(changes))


def _symbolic(only: str, named: int, operator: str, letters: str) -> _Change:
    """Return the change for one action, such as `+rw`.

    `named` has the bits of the clause's classes. A clause that names none respects the umask.
    """
    permissions = named & 0o777 or 0o777 & ~umask()
    if letters in _SHIFTS:
        return _Change(only, operator, permissions, (named or 0o7777) * (operator == "="), letters)
    bits = 0
    for letter in letters:
        bits |= _LETTERS.get(letter, 0) & permissions
    special = (named & _SET_IDS or stat.S_ISUID) if "s" in letters else 0
    special |= stat.S_ISVTX if "t" in letters else 0
    wiped = named & 0o777 or 0o777
    wiped |= named & _SET_IDS if special else 0
    return _Change(only, operator, bits | special, wiped * (operator == "="), "", "X" in letters)


def without_leading_zeros(text: str) -> str:
    """Shorten octal modes to the four digits that releases up to 0.2.0 can read."""
    return re.sub(r"(?<![0-7])0+(?=[0-7]{4})", "", text)


def umask() -> int:
    mask = os.umask(0o077)
    os.umask(mask)
    return mask
