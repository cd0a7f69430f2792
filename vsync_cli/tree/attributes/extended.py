"""Reads, compares and sets the extended attributes and ACLs that one end of a run is to keep.

Only names that the end may see are ever set or removed, whatever the other end lists. A name that
an ordinary user could not set is stored behind `user.rsync.` where rsync stores it so.
"""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from stat import S_IMODE, S_IRUSR, S_ISDIR, S_ISLNK, S_ISREG, S_IWUSR

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.attributes import acls as storages
from vsync_cli.tree.attributes.acls import Acl, Acls, Storage
from vsync_cli.tree.attributes.fake_super import STATUS
from vsync_cli.tree.attributes.xattr_calls import IS_LINUX, USER, Entry
from vsync_cli.tree.attributes.xattr_records import from_record, to_record

_STORED, _MARKS = b"user.rsync.", b"user.rsync.%"
_FAKE_SUPERS_OWN = STATUS, *storages.FAKED[:2]
_NO_ACLS = Acls()
_REMEMBERED = 1024  # cached names and ACLs; most trees have few distinct ones


class Scope(NamedTuple):
    """What an end keeps, and what it may do."""

    xattrs: int  # 2 takes the marks of --fake-super along, like any other attribute
    acls: bool
    excludes: Callable[[bytes], bool] | None  # the filter rules for names, if there are any
    is_sender: bool
    is_super: bool
    is_faked: bool


class ExtendedAttributes:
    """One end's access to attributes and ACLs. None means unknown, and changes nothing."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._storage = storages.FAKED if scope.is_faked else storages.LINUX
        is_plain_user = not (scope.is_sender or (scope.is_super and IS_LINUX))
        self._hides = scope.is_faked or (is_plain_user and bool(scope.excludes))
        self._only_user = is_plain_user or (scope.is_faked and not scope.is_sender)
        self._is_seen = lru_cache(_REMEMBERED)(self._sees)

    def read(self, entry: Entry, mode: int) -> tuple[bytes | None, Acls | None]:
        """Return an entry's attributes and ACLs for a listing.

        Those that this end could not set are included, as they are in the other end's listing.
        """
        scope, names = self.scope, entry.names()
        try:
            record = self._record(entry, names) if scope.xattrs else None
            return record, self._acls(entry, mode, names) if scope.acls else None
        except ValueError as error:
            raise OSError(errno.EINVAL, str(error)[0].upper() + str(error)[1:]) from None

    def are_same(
        self, xattrs: bytes | None, acls: Acls | None, mode: int, at: int, name: bytes
    ) -> tuple[bool, bool]:
        """Return whether an entry has these ACLs, and whether it has these attributes.

        What cannot be read counts as different.
        """
        try:
            with Entry(at, name) as entry:
                names = entry.names()
                is_acl_same = acls is None or acls == self._acls(entry, mode, names)
                is_same = xattrs is None or not self._changes(entry, names, xattrs)
        except (OSError, ValueError):
            return acls is None, xattrs is None
        return is_acl_same, is_same

    def apply(
        self, xattrs: bytes | None, acls: Acls | None, mode: int | None, at: int, name: bytes | None
    ) -> None:
        """Set the attributes and ACLs that can be set, and then raise if one could not be.

        `mode` is the one that the entry is about to get, if any.
        """
        with Entry(at, name) as entry:
            try:
                if xattrs is not None:
                    self._set_xattrs(entry, xattrs)
            finally:
                if acls is not None:
                    self._set_acls(entry, acls, mode)

    def copier(self, at: int, name: bytes, mode: int) -> Callable[[int, bytes | None], None]:
        """Return a function that gives another entry the attributes and ACLs of this one."""
        with Entry(at, name) as entry:
            return partial(self.apply, *self.read(entry, mode), mode)

    def _sees(self, name: bytes) -> bool:
        scope = self.scope
        if (scope.acls and name in storages.LINUX) or (scope.is_faked and name in _FAKE_SUPERS_OWN):
            return False
        if name.startswith(_MARKS) and scope.is_sender and scope.xattrs < 2:
            return False
        return not (scope.excludes(name) if scope.excludes else name.startswith(b"system."))

    def _listed_name(self, stored: bytes) -> bytes:
        is_hidden = self._hides and not stored.startswith(_MARKS)
        return (stored.removeprefix(_STORED) or stored) if is_hidden else stored

    def _record(self, entry: Entry, names: list[bytes]) -> bytes:
        if self._hides and self._only_user:
            names = [name for name in names if name.startswith(USER)]
        xattrs = {}
        for name in sorted(filter(self._is_seen, names)):
            if (value := entry.get(name)) is not None:
                xattrs[self._listed_name(name)] = value
        return to_record(xattrs) if xattrs else b""

    def _changes(
        self, entry: Entry, names: list[bytes], record: bytes
    ) -> dict[bytes, bytes | None]:
        """Return the attributes to change, by their stored names. None means remove."""
        wanted: dict[bytes, bytes | None] = {
            name: None
            for name in names
            if self._is_seen(name) and (name.startswith(USER) or not self._only_user)
        }
        for name, value in from_record(record).items():
            if not self._is_seen(name) or (name.startswith(_MARKS) and self.scope.xattrs < 2):
                continue
            if name.startswith(USER) or not self._only_user:
                wanted[name] = value
            elif self._hides and not name.startswith(b"%"):
                wanted[_STORED + name] = value
        return {
            name: new for name, new in wanted.items() if name not in names or new != entry.get(name)
        }

    def _set_xattrs(self, entry: Entry, record: bytes) -> None:
        try:
            self._change_xattrs(entry, record)
        except PermissionError:
            with _opened_to_its_owner(entry):
                self._change_xattrs(entry, record)

    def _change_xattrs(self, entry: Entry, record: bytes) -> None:
        refusal = None
        for name, value in self._changes(entry, entry.names(), record).items():
            try:
                entry.put(name, value)
            except OSError as error:
                refusal = _naming(name, error)
        if refusal:
            raise refusal

    def _acls(self, entry: Entry, mode: int, names: list[bytes]) -> Acls:
        access_name, default_name, _, _ = storage = self._storage
        access = entry.get(access_name) if access_name in names else None
        default = entry.get(default_name) if default_name in names else None
        return _decoded(storage, access, default, mode) if access or default else _NO_ACLS

    def _set_acls(self, entry: Entry, acls: Acls, mode: int | None) -> None:
        storage, (access, default) = self._storage, acls
        if access:
            access = access.with_mode(entry.status().st_mode if mode is None else mode)
        names = entry.names()

        def put(name: bytes, acl: Acl | None) -> None:
            value = acl and storage.encode(acl, name == storage.access_name)
            if value and not (IS_LINUX or self.scope.is_faked):
                raise OSError(errno.ENOTSUP, "This system has no POSIX ACLs")
            if value != (entry.get(name) if name in names else None):
                try:
                    entry.put(name, value)
                except OSError as error:
                    raise _naming(name, error) from None

        put(storage.access_name, access)
        put(storage.default_name, default)


@lru_cache(_REMEMBERED)
def _decoded(storage: Storage, access: bytes | None, default: bytes | None, mode: int) -> Acls:
    return Acls(
        storage.decode(access, mode).beyond_mode() if access and not S_ISLNK(mode) else None,
        storage.decode(default, mode) if default and S_ISDIR(mode) else None,
    )


def _naming(name: bytes, error: OSError) -> OSError:
    """Return an error that names the attribute.

    ENOSPC becomes E2BIG: it is the entry that is full, and deleting files would not help.
    """
    code = errno.E2BIG if error.errno == errno.ENOSPC else error.errno
    return OSError(code, f"{error.strerror}, for {os.fsdecode(name)}")


@contextmanager
def _opened_to_its_owner(entry: Entry) -> Iterator[None]:
    """Let the owner read and write an entry within the block: its mode guards its attributes."""
    mode, needed = entry.status().st_mode, S_IRUSR | S_IWUSR
    is_closed = (S_ISREG(mode) or S_ISDIR(mode)) and mode & needed != needed
    if is_closed:
        entry.set_mode(S_IMODE(mode) | needed)
    try:
        yield
    finally:
        if is_closed:
            entry.set_mode(S_IMODE(mode))
