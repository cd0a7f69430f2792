"""Opens the folders that a run's arguments name.

Under `serve --root`, every path is taken as below that folder, and one that leaves it by `..`
or by a symlink is refused.
"""

import errno
import os
from contextlib import suppress
from typing import TYPE_CHECKING

from vsync_cli.limits import descriptor_share
from vsync_cli.tree.option_paths import open_option_path
from vsync_cli.tree.walk import FOLDER_FLAGS, Root, open_inner

if TYPE_CHECKING:
    from vsync_cli.tree.attributes.fake_super import FakeSuper

_KEPT_OPEN = 16  # folders of sources that stay open


class PathAccess:
    """Owns the descriptors of the roots that it opens."""

    def __init__(self, confine: bytes | None = None, *, like_a_shell: bool = False) -> None:
        """Set `like_a_shell` for paths that no shell has seen, to expand `~` and wildcards."""
        self._confine = confine
        self._like_a_shell = like_a_shell
        self._opened: list[int] = []
        self.insecure_links = False
        self.spares_atimes = False  # this and `fake_super` pass to each root that is opened
        self.fake_super: FakeSuper | None = None

    def __enter__(self) -> "PathAccess":
        return self

    def __exit__(self, *_: object) -> None:
        while self._opened:
            os.close(self._opened.pop())

    @property
    def is_confined(self) -> bool:
        return self._confine is not None

    def absolute(self, root: Root) -> bytes:
        if self._confine is None:
            return os.path.realpath(root.name)
        return os.path.normpath(os.path.realpath(self._confine) + b"/" + root.name)

    def real(self, root: Root, path: bytes) -> bytes:
        """Return the absolute path, without symlinks, of a path below a root."""
        return self.absolute(Root(None, os.fsencode(root.show(path))))

    def open_real(self, path: bytes) -> int:
        """Open the folder at an absolute path that has no symlink in it. The caller closes it."""
        if self._confine is not None:
            path = os.path.relpath(path, os.path.realpath(self._confine))
        return self._open(path)

    def home(self, path: bytes) -> bytes:
        """Return `path` with a leading `~` expanded."""
        if self.is_confined:
            return b"." + path[1:] if path == b"~" or path.startswith(b"~/") else path
        return os.path.expanduser(path) if self._like_a_shell else path

    def matches(self, pattern: bytes) -> list[bytes]:
        """Return the paths that a wildcard stands for. A name that exists stands for itself."""
        if not self._like_a_shell or not has_wildcard(pattern):
            return [pattern]
        found = [b"/" if pattern.startswith(b"/") else b""]
        for component in filter(None, pattern.split(b"/")):
            found = [
                os.path.join(folder, name)
                for folder in found
                for name in self._names(folder, component)
            ]
        slash = b"/" if pattern.endswith(b"/") else b""
        return [path + slash for path in found] or [pattern]

    def _names(self, folder: bytes, pattern: bytes) -> list[bytes]:
        from fnmatch import fnmatchcase

        try:
            descriptor = self._open(folder)
        except OSError:
            return []
        try:
            with suppress(OSError):
                os.lstat(pattern, dir_fd=descriptor)
                return [pattern]
            readable = os.open(b".", os.O_RDONLY, dir_fd=descriptor)
            names = sorted(map(os.fsencode, os.listdir(readable)))
            os.close(readable)
        except OSError:
            return []
        finally:
            os.close(descriptor)
        shown = (name for name in names if pattern.startswith(b".") or not name.startswith(b"."))
        return [name for name in shown if fnmatchcase(name, pattern)]

    def open(self, path: bytes) -> Root:
        self._opened.append(self._open(path))
        return self._equip(Root(self._opened[-1], path))

    def open_for_option(self, path: bytes, start: Root) -> Root:
        """Open a folder that an option names, relative to `start`, which need not exist yet."""
        named, real = (os.path.join(each, path) for each in (start.name, self.absolute(start)))
        if start.descriptor is None:
            named, real = os.path.normpath(named), os.path.normpath(real)
        if self.is_confined:
            return self.open(named)
        self._opened.append(
            open_option_path(real, FOLDER_FLAGS, insecure_links=self.insecure_links)
        )
        return self._equip(Root(self._opened[-1], named))

    def open_source(self, path: bytes) -> Root:
        """Open a source's folder. Past a limit, the root is reopened each time it is used."""
        if len(self._opened) < descriptor_share(_KEPT_OPEN):
            return self.open(path)
        os.close(self._open(path))
        return self._equip(Root(None, path, lambda: self._open(path)))

    def close_later(self, descriptor: int) -> None:
        """Keep a descriptor open for as long as the roots."""
        self._opened.append(descriptor)

    def _equip(self, root: Root) -> Root:
        root.spares_atimes, root.fake_super = self.spares_atimes, self.fake_super
        return root

    def broken_link(self, path: bytes) -> str | None:
        """Return a message if a dangling symlink keeps `path` from being found, or else None."""
        path = path.rstrip(b"/")
        while path and not self.is_confined and not os.path.exists(path):
            with suppress(OSError):
                target = os.fsdecode(os.readlink(path))
                return f"{os.fsdecode(path)} is a symlink to {target}, which does not exist"
            path = os.path.dirname(path).rstrip(b"/")
        return None

    def make(self, path: bytes, mode: int = 0o777, *, parents: bool = False) -> None:
        """Make a folder, unless another run has just done so."""
        parent, name = os.path.split(path.rstrip(b"/"))
        try:
            descriptor = self._open(parent)
        except FileNotFoundError:
            if not parents:
                raise
            self.make(parent, parents=True)
            descriptor = self._open(parent)
        try:
            with suppress(FileExistsError):
                os.mkdir(name, mode, dir_fd=descriptor)
        finally:
            os.close(descriptor)

    def _open(self, path: bytes) -> int:
        if self._confine is None:
            return os.open(path or b".", FOLDER_FLAGS)
        names = os.path.normpath(path.lstrip(b"/")).split(b"/")
        if b".." in names:
            raise PermissionError(errno.EACCES, "It is outside the folder that this key may use")
        descriptor = os.open(self._confine, FOLDER_FLAGS)
        for name in names:
            try:
                inner = open_inner(descriptor, name)
            finally:
                os.close(descriptor)
            descriptor = inner
        return descriptor


def has_wildcard(path: bytes) -> bool:
    return any(mark in path for mark in b"*?[")
