"""Reads the files that a tree's folders keep their rules in, and the files that those name.

A file is read whole or not at all: one that exists and cannot be read raises OSError. Under
`serve --root`, no symlink is followed and nothing outside that folder is read.

A folder is given by its path from the transfer's root, so one above the root is `..` or `../..`.
"""

import errno
import os
from stat import S_ISDIR, S_ISLNK

from vsync_cli.limits import reason
from vsync_cli.tree.filters.list_files import MAX_RULE_FILE, open_list, read_regular
from vsync_cli.tree.listing import join
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.walk import Root, Walker

_ABSENT = errno.ENOENT, errno.ENOTDIR


class RuleFiles:
    def __init__(self, root: Root, walker: Walker, access: PathAccess) -> None:
        self._root, self._walker, self._access = root, walker, access
        self._root_path = access.absolute(root)
        # The highest folder that may be read, with a slash at its end.
        self._ceiling = access.absolute(Root(None, b"/")).rstrip(b"/") + b"/"

    def absolute(self, path: bytes) -> bytes:
        """Return an absolute path with no slash at its end, so that of `/` is empty."""
        path = os.path.normpath(os.path.join(self._root_path, path))
        return (b"/" + path.lstrip(b"/")).rstrip(b"/")

    def show(self, folder: bytes, path: bytes) -> str:
        return self._root.show(os.path.join(folder, path))

    def is_forbidden(self, folder: bytes, path: bytes) -> bool:
        return not (self.absolute(os.path.join(folder, path)) + b"/").startswith(self._ceiling)

    def folders_above(self, folder: bytes) -> list[bytes]:
        """Return the readable folders above `folder`, from the highest down to its parent."""
        path, above = self.absolute(folder), []
        while len(path) >= len(self._ceiling):
            path = path.rpartition(b"/")[0]
            relative = os.path.relpath(path + b"/", self._root_path)
            above.append(b"" if relative == b"." else relative)
        return above[::-1]

    def status(self, folder: bytes, path: bytes) -> os.stat_result | None:
        """Return the lstat of `path` from `folder`, or None if nothing is there."""
        if _is_in_tree(folder, path):
            return self._walker.find(self._root, join(folder, path))
        try:
            if not self._access.is_confined:
                return os.lstat(os.path.join(self._root.name, folder, path))
            parent, name = self._open_confined_parent(folder, path)
            try:
                return os.lstat(name, dir_fd=parent)
            finally:
                os.close(parent)
        except OSError as error:
            # A folder above the root that is closed to us shows no rules, as to rsync and git.
            is_closed = error.errno == errno.EACCES and b"/" not in path
            if error.errno in _ABSENT or is_closed:
                return None
            raise self._named(error, folder, path) from None

    def read(
        self, folder: bytes, path: bytes, *, follow: bool = True, limit: int = MAX_RULE_FILE
    ) -> bytes | None:
        """Return the contents of `path` from `folder`. None if nothing or a folder is there.

        Unless `follow`, a symlink counts as nothing.
        """
        status = self.status(folder, path)
        is_link = bool(status and S_ISLNK(status.st_mode))
        if not status or S_ISDIR(status.st_mode) or (is_link and not follow):
            return None
        try:
            descriptor = self._open(folder, path, is_link)
            try:
                return read_regular(descriptor, limit)
            finally:
                os.close(descriptor)
        except OSError as error:
            raise self._named(error, folder, path) from None

    def _open(self, folder: bytes, path: bytes, is_link: bool) -> int:
        if is_link and (self._access.is_confined or self._root.fake_super):
            raise OSError(errno.ELOOP, "It is a symlink, and none is followed here")
        if _is_in_tree(folder, path) and not is_link:
            return self._walker.open_file(self._root, join(folder, path))[0]
        if not self._access.is_confined:
            path = os.path.join(self._access.real(self._root, folder), path)
            return open_list(path, os.O_NONBLOCK, insecure_links=self._access.insecure_links)
        parent, name = self._open_confined_parent(folder, path)
        try:
            flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY | os.O_NOFOLLOW
            return os.open(name, flags, dir_fd=parent)
        finally:
            os.close(parent)

    def _open_confined_parent(self, folder: bytes, path: bytes) -> tuple[int, bytes]:
        parent, name = os.path.split(self.absolute(os.path.join(folder, path)))
        return self._access.open_real(parent or b"/"), name or b"."

    def _named(self, error: OSError, folder: bytes, path: bytes) -> OSError:
        """Return an error that names the file, since callers name only the folder that it rules."""
        code = 0 if error.errno in _ABSENT else error.errno  # ENOENT would blame the folder
        return OSError(code, f"{self.show(folder, path)}: {reason(error)}")


def is_above_root(folder: bytes) -> bool:
    return folder.partition(b"/")[0] == b".."


def _is_in_tree(folder: bytes, path: bytes) -> bool:
    return not (is_above_root(folder) or b"/" in path or path == b"..")
