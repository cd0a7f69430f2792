"""Makes a file that has the right contents look as if it had just been written.

A fresh file takes its owner from the run, and its group, mode, ACL and labels from the folder and
the disk. Where that is not plain to see, an empty file is made in the folder as a model.
"""

import errno
import os
import time
from stat import S_IMODE, S_ISGID

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.attributes.chmod import umask
from vsync_cli.tree.attributes.setting import Attributes, lacking, set_by_descriptor
from vsync_cli.tree.attributes.xattr_calls import IS_LINUX, Entry, has_calls
from vsync_cli.tree.listing import Location
from vsync_cli.tree.write.disk import Disk

_ACCESS_ACL, _DEFAULT_ACL = b"system.posix_acl_access", b"system.posix_acl_default"
_Extended = dict[bytes, bytes | None]


class _Fresh(NamedTuple):
    """What a file has when it is created."""

    mode: int
    user: int
    group: int
    extended: _Extended


class Renewer:
    def __init__(self, disk: Disk) -> None:
        self._disk, self._umask, self._user = disk, umask(), os.geteuid()
        self._folder: bytes | None = None  # the folder that `_plain_group` and `_models` describe
        self._plain_group: int | None = None  # a fresh file's group; None under a default ACL
        self._models: dict[int, _Fresh] = {}  # by the mode of creation

    def renew(
        self,
        descriptor: int,
        status: os.stat_result,
        location: Location,
        mode: int,
        given: Attributes,
    ) -> None:
        """Make an open file look as if it were created at `location` with `mode`, and then got the
        attributes `given`. Raise OSError if that cannot be done.
        """
        if not self._disk.root.fake_super:
            self._renew(descriptor, status, location, mode, given)
            return
        self._renew(descriptor, status, location, mode, Attributes())
        if refusal := self._disk.ready(descriptor, given):
            raise refusal

    def _renew(
        self,
        descriptor: int,
        status: os.stat_result,
        location: Location,
        mode: int,
        given: Attributes,
    ) -> None:
        self._enter(location.folder)
        extended = _extended(descriptor)
        if not extended and self._is_plainly_fresh(status, mode, given):
            fresh = _Fresh(S_IMODE(status.st_mode), status.st_uid, status.st_gid, {})
        else:
            fresh = self._model(location, mode)
        wanted = Attributes(
            fresh.mode if given.mode is None else given.mode,
            None,
            fresh.user if given.user < 0 else given.user,
            fresh.group if given.group < 0 else given.group,
        )
        if self._user and status.st_uid != wanted.user:
            raise PermissionError(errno.EPERM, os.strerror(errno.EPERM))
        due_mode, _, user, group, _, _ = lacking(status, wanted)
        if extended != fresh.extended:
            _replace_extended(Entry(descriptor), extended, fresh.extended)
        if _ACCESS_ACL in extended or _ACCESS_ACL in fresh.extended:  # an ACL sets the mode too
            due_mode = wanted.mode
        when = time.time_ns() if given.time is None else given.time
        due = Attributes(due_mode, when, user, group, given.atime, given.extend)
        if refusal := set_by_descriptor(descriptor, due):
            raise refusal

    def _enter(self, folder: bytes) -> None:
        if folder == self._folder:
            return
        descriptor = self._disk.walker.open_folder(self._disk.root, folder)
        try:
            status, has_acl = os.fstat(descriptor), _DEFAULT_ACL in _names(descriptor)
        finally:
            os.close(descriptor)
        inherits = status.st_mode & S_ISGID or not IS_LINUX
        self._plain_group = None if has_acl else status.st_gid if inherits else os.getegid()
        self._folder, self._models = folder, {}

    def _is_plainly_fresh(self, status: os.stat_result, mode: int, given: Attributes) -> bool:
        return (
            self._plain_group is not None
            and (given.user >= 0 or status.st_uid == self._user)
            and (given.group >= 0 or status.st_gid == self._plain_group)
            and (given.mode is not None or S_IMODE(status.st_mode) == mode & ~self._umask)
        )

    def _model(self, location: Location, mode: int) -> _Fresh:
        if mode not in self._models:
            temp, descriptor = self._disk.create_temp(location, mode)
            try:
                status, extended = os.fstat(descriptor), _extended(descriptor)
            finally:
                os.close(descriptor)
                self._disk.discard(temp)
            self._models[mode] = _Fresh(
                S_IMODE(status.st_mode), status.st_uid, status.st_gid, extended
            )
        return self._models[mode]


def _replace_extended(entry: Entry, old: _Extended, new: _Extended) -> None:
    for name in old.keys() - new.keys():
        entry.put(name, None)
    for name, value in new.items() - old.items():
        entry.put(name, value)


def _names(descriptor: int) -> list[bytes]:
    """Return the names of the extended attributes, which on Linux hold ACLs and labels too."""
    return Entry(descriptor).names() if has_calls() else []


def _extended(descriptor: int) -> _Extended:
    return {name: Entry(descriptor).get(name) for name in _names(descriptor)}
