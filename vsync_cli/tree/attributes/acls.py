"""POSIX ACLs, and the two ways in which they are stored: Linux's, and that of --fake-super.

An access ACL repeats the mode in its entries for the owner, the mask and others. Those are left
out when it is read and filled in when it is stored, so a change of mode is no change of ACL.
"""

import struct
from collections.abc import Callable

from vsync_cli.named_tuples import NamedTuple

MAX_NAMED = 8191  # users and groups in one ACL: Linux stores no more
NONE = 0x80  # stands for the rights of an entry that is not there

Named = tuple[tuple[int, int], ...]  # accounts' numbers in order, each with its rights


class Acl(NamedTuple):
    owner: int
    group: int
    mask: int
    other: int
    users: Named = ()
    groups: Named = ()

    def beyond_mode(self) -> "Acl | None":
        """Return what an access ACL says that the mode does not, or None if nothing."""
        if self.mask == NONE and not (self.users or self.groups):
            return None
        return self._replace(owner=NONE, mask=NONE, other=NONE)

    def with_mode(self, mode: int) -> "Acl":
        return self._replace(owner=mode >> 6 & 7, mask=mode >> 3 & 7, other=mode & 7)

    def renumbered(self, user: Callable[[int], int], group: Callable[[int], int]) -> "Acl":
        """Return the ACL with its accounts mapped. Of two that become one, the first counts."""
        return self._replace(
            users=_in_order({user(n): rights for n, rights in reversed(self.users)}),
            groups=_in_order({group(n): rights for n, rights in reversed(self.groups)}),
        )


class Acls(NamedTuple):
    access: Acl | None = None
    default: Acl | None = None  # what a folder passes on

    def renumbered(self, user: Callable[[int], int], group: Callable[[int], int]) -> "Acls":
        return Acls(*(acl and acl.renumbered(user, group) for acl in self))


class Storage(NamedTuple):
    """How ACLs are kept in extended attributes.

    `decode` is also given the entry's mode, and raises ValueError for a malformed value.
    """

    access_name: bytes
    default_name: bytes
    decode: Callable[[bytes, int], Acl]
    encode: Callable[[Acl, bool], bytes]  # the flag says whether it is an access ACL


_VERSION = struct.pack("<I", 2)
_TAGGED = struct.Struct("<HHI")  # a tag, rights and a number
_OWNER, _USER, _GROUP, _NAMED_GROUP, _MASK, _OTHER = (1 << bit for bit in range(6))
_NOBODY = 2**32 - 1


def _from_linux(value: bytes, mode: int) -> Acl:
    if not value.startswith(_VERSION) or len(value) % _TAGGED.size != len(_VERSION):
        raise ValueError("its ACL is of an unknown version")
    entries = list(_TAGGED.iter_unpack(value[len(_VERSION) :]))
    owner, group, mask, other = (
        next((rights for tag, rights, _ in entries if tag == wanted), NONE)
        for wanted in (_OWNER, _GROUP, _MASK, _OTHER)
    )
    users, groups = (
        _in_order({number: rights for tag, rights, number in entries if tag == wanted})
        for wanted in (_USER, _NAMED_GROUP)
    )
    return Acl(owner, group, mask, other, users, groups)


def _to_linux(acl: Acl, is_access: bool) -> bytes:
    entries = [
        (_OWNER, acl.owner, _NOBODY),
        *((_USER, rights, number) for number, rights in acl.users),
        (_GROUP, acl.group, _NOBODY),
        *((_NAMED_GROUP, rights, number) for number, rights in acl.groups),
        (_MASK, acl.mask, _NOBODY),
        (_OTHER, acl.other, _NOBODY),
    ]
    return _VERSION + b"".join(_TAGGED.pack(*entry) for entry in entries if entry[1] != NONE)


_FOUR, _PAIR = struct.Struct("<4I"), struct.Struct("<2I")
_IS_USER = 1 << 31  # a flag in a named entry's rights


def _from_faked(value: bytes, mode: int) -> Acl:
    if len(value) < _FOUR.size or len(value) % _PAIR.size:
        raise ValueError("its ACL, as --fake-super keeps it, is damaged")
    owner, group, mask, other = (
        NONE if rights & NONE else rights & 7 for rights in _FOUR.unpack_from(value)
    )
    named = list(_PAIR.iter_unpack(value[_FOUR.size :]))
    users = _in_order({number: rights & 7 for number, rights in named if rights & _IS_USER})
    groups = _in_order({number: rights & 7 for number, rights in named if not rights & _IS_USER})
    return Acl(owner, mode >> 3 & 7 if group == NONE else group, mask, other, users, groups)


def _to_faked(acl: Acl, is_access: bool) -> bytes:
    if is_access:  # rsync keeps the mask, and the group only if it differs from the mask
        group = NONE if acl.group == acl.mask else acl.group
        acl = acl._replace(owner=NONE, group=group, other=NONE)
    named = [*((number, rights | _IS_USER) for number, rights in acl.users), *acl.groups]
    return _FOUR.pack(*acl[:4]) + b"".join(_PAIR.pack(*entry) for entry in named)


def _in_order(rights: dict[int, int]) -> Named:
    return tuple(sorted(rights.items()))


LINUX = Storage(b"system.posix_acl_access", b"system.posix_acl_default", _from_linux, _to_linux)
FAKED = Storage(b"user.rsync.%aacl", b"user.rsync.%dacl", _from_faked, _to_faked)
