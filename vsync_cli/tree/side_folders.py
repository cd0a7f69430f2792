"""The folders that options name beside the destination: for backups, partial and temporary files.

Each is given a path below the destination's root, so that it is walked and changed like the rest.
One that lies outside is grafted on. No symlink is followed that a sender could have made: none
within the destination, and none in the part of the path that does not exist yet.
"""

import errno
import os
from stat import S_ISDIR, S_ISLNK

from vsync_cli.tree.listing import join
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.walk import OUTSIDE, Root, Walker


def attach(access: PathAccess, root: Root, path: bytes, *, must_exist: bool) -> bytes:
    """Return the path below `root` of the folder at `path`, which may be relative to `root`."""
    path = os.path.normpath(access.home(path))
    names = [name for name in path.split(b"/") if name not in (b"", b".")]
    base = access.open(b"/") if os.path.isabs(path) else root
    while names and (names[0] == b".." or not _is_same(base, root)):
        try:
            base = access.open_for_option(names[0], base)
        except FileNotFoundError:
            if names[0] == b"..":
                raise
            break
        del names[0]
    top = b""
    if not _is_same(base, root):
        root.grafts[top := OUTSIDE + b"%d" % len(root.grafts)] = base
    with Walker() as walker:
        for name in names:
            status = (walker.status if must_exist else walker.find)(root, top := join(top, name))
            if status and S_ISLNK(status.st_mode):
                raise OSError(errno.ELOOP, f"{root.show(top)} is a symlink; give the real path")
            if status and not S_ISDIR(status.st_mode):
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR))
    return top


def _is_same(one: Root, other: Root) -> bool:
    return os.path.sameopenfile(one.descriptor or -1, other.descriptor or -1)
