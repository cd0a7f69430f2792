"""--chmod: the modes of chmod(1), each of which `D` or `F` may keep to folders or to files."""

import os
import re
import stat
from typing import NamedTuple

from vsync_cli.errors import UsageError

_CLAUSE = r"([DF]?)(?:([0-7]{1,4})|([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+))"
_CLASSES = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": 0o7777}
_LETTERS = {"r": 0o444, "w": 0o222, "x": 0o111, "s": 0o6000, "t": 0o1000}
_SHIFTS = {"u": 6, "g": 3, "o": 0}


class _Change(NamedTuple):
    only: str  # "D", "F" or neither
    operator: str
    letters: str
    settable: int  # the bits that may be set
    wiped: int  # the bits that `=` clears first
    octal: int = 0


class Chmod(NamedTuple):
    changes: tuple[_Change, ...]

    def apply(self, mode: int, is_folder: bool) -> int:
        """`mode` after each change in turn. The bits that give its kind stay."""
        runnable = is_folder or mode & 0o111
        for only, operator, letters, settable, wiped, bits in self.changes:
            if only == ("F" if is_folder else "D"):
                continue
            for letter in letters.replace("X", "x" if runnable else ""):
                bits |= _LETTERS.get(letter) or (mode >> _SHIFTS[letter] & 7) * 0o111
            bits &= settable
            mode = mode & ~bits if operator == "-" else mode & ~wiped | bits
        return mode


def parse_chmod(text: str) -> Chmod:
    """Reads clauses such as `Dg+s,ug+w,Fo-w,+X`.

    One that names no class respects the umask, and as in rsync its `s` means set-user-id alone.
    """
    changes = []
    for clause in text.split(",") if text else ():
        match = re.fullmatch(_CLAUSE, clause)
        if not match:
            raise UsageError(f"--chmod cannot read `{clause}`. Write it as in u+w, Dg+s or F644.")
        only, octal, classes, actions = match.groups()
        if octal:
            changes.append(_Change(only, "=", "", 0o7777, 0o7777, int(octal, 8)))
            continue
        named = 0
        for name in classes or "a":
            named |= _CLASSES[name]
        settable = named if classes else named & ~(umask() | stat.S_ISGID)
        for operator, letters in re.findall(r"([-+=])([^-+=]*)", actions):
            wiped = named if letters in _SHIFTS else named & 0o777
            sticky = 0o1000 * ("t" in letters)  # belongs to no class
            changes.append(
                _Change(only, operator, letters, settable | sticky, wiped * (operator == "="))
            )
    return Chmod(tuple(changes))


def umask() -> int:
    mask = os.umask(0o077)
    os.umask(mask)
    return mask
