"""--fake-super: what only root could set is written in an extended attribute, as rsync writes it.

The attribute holds the mode in octal, a device's two numbers, the owner and the group: `20644 1,3
0:0`. An entry whose real status says the same has no such attribute. The real entry stays open to
its owner and has no set-id bits. A symlink is a file that holds its target, and a device or FIFO an
empty file.
"""

import errno
import os
import re
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK, S_IMODE

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.attributes.xattr_calls import Entry
from vsync_cli.tree.listing import MAX_PATH

STATUS = b"user.rsync.%stat"

_FORM = re.compile(rb"([0-7]{1,6}) (\d{1,9}),(\d{1,9}) (\d{1,10}):(\d{1,10})\0?")
_MAY_STAND_FOR = {
    S_IFDIR: {S_IFDIR},
    S_IFREG: {S_IFREG, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK},
}
_NAMED_ONLY = [name for name in dir(os.stat_result) if name.startswith("st_")]
_NAMED_ONLY = [name for name in _NAMED_ONLY if name not in os.stat_result.__match_args__]


class _Claim(NamedTuple):
    mode: int
    major: int
    minor: int
    user: int
    group: int


class FakeSuper:
    """Reads and writes faked statuses. All the roots of an end share one instance."""

    def status(
        self, folder: int, name: bytes, real: os.stat_result, follow: bool = False
    ) -> os.stat_result:
        """Return the status that an entry claims, or `real` if it claims none."""
        if S_IFMT(real.st_mode) not in _MAY_STAND_FOR:
            return real
        with Entry(folder, name, follow=follow) as entry:
            claim = _claim(entry, real)
        if claim == _plain(real):
            return real
        named = {name: getattr(real, name) for name in _NAMED_ONLY}
        named["st_rdev"] = os.makedev(claim.major, claim.minor)
        return os.stat_result((claim.mode, *real[1:4], claim.user, claim.group, *real[6:]), named)

    def target(self, descriptor: int) -> bytes:
        """Return the target of the symlink that an open file stands for."""
        target = os.read(descriptor, MAX_PATH + 1)
        if not 0 < len(target) <= MAX_PATH or b"\0" in target:
            raise OSError(errno.EINVAL, "It is marked as a symlink, but holds no target")
        return target

    def stand_in(self, descriptor: int, kind: int, number: int = 0, target: bytes = b"") -> None:
        """Make a new and empty file stand for a symlink or a node."""
        with open(descriptor, "wb", closefd=False) as file:
            file.write(target)
        real = os.fstat(descriptor)
        major, minor = divmod(number, 1 << 32)
        claim = _plain(real)._replace(mode=kind | S_IMODE(real.st_mode), major=major, minor=minor)
        _record(Entry(descriptor), real, claim)

    def pretend(self, folder: int, name: bytes | None, mode: int | None, *owners: int) -> None:
        """Record an entry's mode, owner and group. None and -1 leave a value as it is."""
        with Entry(folder, name) as entry:
            if S_IFMT((real := entry.status()).st_mode) not in _MAY_STAND_FOR:
                if mode in (None, S_IMODE(real.st_mode)) and owners == (-1, -1):
                    return
                raise OSError(errno.EPERM, "--fake-super needs a file or a folder to mark")
            old = _claim(entry, real)
            user, group = (
                new if new >= 0 else was for new, was in zip(owners, old[3:], strict=True)
            )
            mode = old.mode if mode is None else S_IFMT(old.mode) | mode
            _record(entry, real, old._replace(mode=mode, user=user, group=group))


def _plain(real: os.stat_result) -> _Claim:
    return _Claim(real.st_mode, 0, 0, real.st_uid, real.st_gid)


def _claim(entry: Entry, real: os.stat_result) -> _Claim:
    try:
        value = entry.get(STATUS)
    except PermissionError:  # a marked entry is never closed to its owner
        value = None
    if value is None:
        return _plain(real)
    if match := _FORM.fullmatch(value):
        claim = _Claim(int(match[1], 8), *map(int, match.groups()[1:]))
        fits = claim.mode & ~0o7777 in _MAY_STAND_FOR[S_IFMT(real.st_mode)]
        if fits and max(claim) < 1 << 32:
            return claim
    raise OSError(errno.EINVAL, f"Its {STATUS.decode()} is damaged")


def _record(entry: Entry, real: os.stat_result, claim: _Claim) -> None:
    kind = S_IFMT(real.st_mode)
    mode = kind | claim.mode & 0o777 | (0o700 if kind == S_IFDIR else 0o600)
    if mode != real.st_mode:
        entry.set_mode(S_IMODE(mode))
    value = None if claim == _plain(real)._replace(mode=mode) else b"%o %d,%d %d:%d" % claim
    if value != entry.get(STATUS):
        entry.put(STATUS, value)
