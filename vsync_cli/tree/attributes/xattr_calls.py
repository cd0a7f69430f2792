"""The system's calls for the extended attributes of one entry, under the names that Linux uses.

They take no folder descriptor, so an entry is reached through /proc, or else is opened. Either way
no symlink is followed unasked. On other systems every name counts as a `user.` one. A system
without extended attributes, such as OpenBSD, is treated like a disk without them.
"""

import errno
import os
import sys
from functools import cache
from importlib import import_module
from stat import S_ISDIR, S_ISREG
from typing import Any, Self

from vsync_cli.tree.attributes.setting import set_mode

USER = b"user."
IS_LINUX = sys.platform == "linux"

_HAS_PROC = IS_LINUX and os.path.isdir("/proc/self/fd")
_UNSUPPORTED = errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS
_ABSENT = [getattr(errno, name) for name in ("ENODATA", "ENOATTR") if hasattr(errno, name)]
# On FreeBSD the xattr package adds the prefix itself.
_PREFIX = b"" if IS_LINUX or sys.platform.startswith("freebsd") else USER


class Entry:
    """The attributes of the entry open as `descriptor`, or of `name` in that folder."""

    def __init__(self, descriptor: int, name: bytes | None = None, *, follow: bool = False) -> None:
        self._descriptor, self._name, self._follow = descriptor, name, follow
        self._target: int | bytes | None = descriptor  # None if it cannot be reached
        self._how: dict[str, bool] = {}

    def __enter__(self) -> Self:
        if self._name is None:
            return self
        if _HAS_PROC:
            self._target = b"/proc/self/fd/%d/%s" % (self._descriptor, self._name)
            self._how = {"follow_symlinks": self._follow}
        elif S_ISREG(mode := self.status().st_mode) or S_ISDIR(mode):
            flags = os.O_RDONLY | os.O_NONBLOCK | (0 if self._follow else os.O_NOFOLLOW)
            self._target = os.open(self._name, flags, dir_fd=self._descriptor)
        else:
            self._target = None
        return self

    def __exit__(self, *_: object) -> None:
        if self._name is not None and isinstance(self._target, int):
            os.close(self._target)

    def status(self) -> os.stat_result:
        if self._name is None:
            return os.fstat(self._descriptor)
        return os.stat(self._name, dir_fd=self._descriptor, follow_symlinks=self._follow)

    def set_mode(self, mode: int) -> None:
        """Set the mode of a file or a folder."""
        if self._name is None:
            os.chmod(self._descriptor, mode)
        elif self._follow:
            os.chmod(self._name, mode, dir_fd=self._descriptor)
        else:
            set_mode(self._descriptor, self._name, mode)

    def names(self) -> list[bytes]:
        try:
            names = _calls().listxattr(self._reached(), **self._how)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            return []
        return [_PREFIX + os.fsencode(name) for name in names]

    def get(self, name: bytes) -> bytes | None:
        name = name.removeprefix(_PREFIX)
        try:
            return bytes(_calls().getxattr(self._reached(), name, **self._how))
        except OSError as error:
            if error.errno not in (*_ABSENT, *_UNSUPPORTED):
                raise
            return None

    def put(self, name: bytes, value: bytes | None) -> None:
        """Set an attribute, or remove it if `value` is None."""
        target, name = self._reached(), name.removeprefix(_PREFIX)
        if value is None:
            _calls().removexattr(target, name, **self._how)
        else:
            _calls().setxattr(target, name, value, **self._how)

    def _reached(self) -> int | bytes:
        if self._target is None:
            raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
        return self._target


def has_calls() -> bool:
    return hasattr(os, "listxattr") or bool(_package())


def _calls() -> Any:
    if has_calls():
        return os if hasattr(os, "listxattr") else _package()
    if sys.platform.startswith("openbsd"):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))
    # Some Pythons on musl lack the calls. Attributes that cannot be seen must not pass for absent,
    # or the other end would remove its own.
    raise OSError(errno.EIO, "This Python has no calls for extended attributes")


@cache
def _package() -> object:
    try:
        return None if IS_LINUX else import_module("xattr")
    except ImportError:
        return None
