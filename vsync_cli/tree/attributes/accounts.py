"""Users and groups travel by name, as in rsync, and by number where the name is of no use.

A listing's column holds places in a table of accounts, so it reads the same at both ends though
their numbers differ.
"""

import grp
import pwd
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from os import fsdecode, fsencode

from vsync_cli.named_tuples import NamedTuple

Account = tuple[int, bytes]  # a number, and a name that may be empty


class Directory(NamedTuple):
    """The system's users, or its groups."""

    name_of: Callable[[int], str]
    number_of: Callable[[str], int]

    def name(self, number: int) -> str:
        with suppress(KeyError):
            return self.name_of(number)
        return ""

    def describe(self, number: int) -> Account:
        """Return an account with its name, but none for 0: that is root whatever it is called."""
        return number, fsencode(self.name(number)) if number else b""

    def resolve(self, number: int, name: bytes) -> int:
        with suppress(KeyError, ValueError):
            return self.number_of(fsdecode(name)) if name else number
        return number


USERS = Directory(lambda uid: pwd.getpwuid(uid).pw_name, lambda name: pwd.getpwnam(name).pw_uid)
GROUPS = Directory(lambda gid: grp.getgrgid(gid).gr_name, lambda name: grp.getgrnam(name).gr_gid)


def tabulate(column: Sequence[int]) -> tuple["array[int]", list[int]]:
    """Return each number's place in a table, and that table, in order of first use."""
    places = {number: place for place, number in enumerate(dict.fromkeys(column))}
    return array("q", map(places.__getitem__, column)), list(places)
