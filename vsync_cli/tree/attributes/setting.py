"""Sets an entry's owner, group, mode, times and extended attributes.

Many disks refuse owners or modes. That is no reason to go without the rest, and it is no failure
if the entry has what was wanted already.
"""

import os
from collections.abc import Callable
from functools import partial
from stat import S_IMODE, S_ISGID, S_ISLNK, S_ISUID
from time import time_ns
from typing import Any

from vsync_cli.named_tuples import NamedTuple


class Attributes(NamedTuple):
    """What to set on an entry. None and -1 leave a value as it is."""

    mode: int | None = None
    time: int | None = None
    user: int = -1
    group: int = -1
    atime: int | None = None  # if None while `time` is set, the access time becomes now
    # Sets extended attributes and ACLs. Takes a descriptor and None, or a folder and a name.
    extend: Callable[[int, bytes | None], None] | None = None


def set_by_descriptor(descriptor: int, attributes: Attributes) -> OSError | None:
    """Set what can be set on an open entry. Return the error, if an attribute was refused."""
    return _set(attributes, descriptor, {}, partial(os.chmod, descriptor))


def set_by_name(folder: int, name: bytes, attributes: Attributes) -> OSError | None:
    within = {"dir_fd": folder, "follow_symlinks": False}
    return _set(attributes, name, within, partial(set_mode, folder, name))


def _set(
    attributes: Attributes, entry: int | bytes, how: dict[str, Any], chmod: Callable[[int], None]
) -> OSError | None:
    """Set each attribute, and return the last error that matters.

    The order is fixed: a new owner clears set-id bits and capabilities, and an ACL sets a mode.
    """
    mode, time, user, group, atime, extend = attributes
    refusal = None
    try:
        if user >= 0 or group >= 0:
            os.chown(entry, user, group, **how)
    except OSError as error:
        if not _has(entry, how, Attributes(user=user, group=group)):
            refusal, mode = error, mode and mode & ~(S_ISUID | S_ISGID)  # meant for another owner
    try:
        if extend:
            extend(*((entry, None) if isinstance(entry, int) else (how["dir_fd"], entry)))
    except OSError as error:
        refusal = error
    try:
        if mode is not None:
            chmod(mode)
    except OSError as error:
        refusal = refusal if _has(entry, how, Attributes(mode)) else error
    try:
        if time is None and atime is not None:
            time = os.stat(entry, **how).st_mtime_ns
        if time is not None:
            os.utime(entry, ns=(time_ns() if atime is None else atime, time), **how)
    except OSError as error:
        refusal = refusal if _has(entry, how, Attributes(time=time, atime=atime)) else error
    return refusal


def _has(entry: int | bytes, how: dict[str, Any], attributes: Attributes) -> bool:
    try:
        return lacking(os.stat(entry, **how), attributes) == Attributes()
    except OSError:
        return False


def lacking(status: os.stat_result, attributes: Attributes) -> Attributes:
    """Return the attributes that an entry has yet to get.

    With a new owner or group the mode is due too, since chown clears set-id bits.
    """
    mode, time, user, group, atime, extend = attributes
    user, group = -1 if user == status.st_uid else user, -1 if group == status.st_gid else group
    has_mode = mode == S_IMODE(status.st_mode) and user == group == -1
    if time in (None, status.st_mtime_ns) and atime in (None, status.st_atime_ns):
        time = atime = None
    return Attributes(None if has_mode else mode, time, user, group, atime, extend)


def set_mode(folder: int, name: bytes, mode: int) -> None:
    try:
        os.chmod(name, mode, dir_fd=folder, follow_symlinks=False)
    except (NotImplementedError, ValueError):  # a symlink, or a C library that cannot tell
        if not S_ISLNK(os.lstat(name, dir_fd=folder).st_mode):
            os.chmod(name, mode, dir_fd=folder)
