"""Opens a path that an option gives. For root, it never leads through another user's symlink.

Whoever can write in a folder along the path could otherwise have root read or overwrite any file.
Each name is opened from the folder before it, so no symlink can be put in after it was checked.
"""

import errno
import os
from stat import S_ISLNK

from vsync_cli.tree.walk import FOLDER_FLAGS

_MOST_SYMLINKS = 40  # as in Linux


def open_option_path(path: bytes, flags: int, mode: int = 0, *, insecure_links: bool) -> int:
    """Return a descriptor as `os.open` does. `insecure_links` follows anyone's symlinks."""
    if insecure_links or os.geteuid() != 0 or not path:
        return os.open(path, flags, mode)
    names, followed, walked = _names(path), 0, b""
    folder = os.open(b"/" if os.path.isabs(path) else b".", FOLDER_FLAGS)
    try:
        while names:
            name, no_follow = names.pop(), os.O_NOFOLLOW
            if status := _symlink_status(folder, name):
                _refuse_if_foreign(status, os.path.join(walked, name))
                if (followed := followed + 1) > _MOST_SYMLINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
                if not _is_in_proc(status):
                    names += _names(os.readlink(name, dir_fd=folder))
                    continue
                no_follow = 0
            inner = os.open(
                name, (FOLDER_FLAGS if names else flags) | no_follow, mode, dir_fd=folder
            )
            os.close(folder)
            folder, walked = inner, os.path.join(walked, name)
    except BaseException:
        os.close(folder)
        raise
    return folder


def _names(path: bytes) -> list[bytes]:
    """Return the steps of a path from the last to the first, which is `/` if it is absolute."""
    names = [name for name in path.split(b"/") if name]
    return [*([b"/"] * os.path.isabs(path)), *names, *([b"."] * path.endswith(b"/"))][::-1]


def _symlink_status(folder: int, name: bytes) -> os.stat_result | None:
    try:
        status = os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None
    return status if S_ISLNK(status.st_mode) else None


def _refuse_if_foreign(status: os.stat_result, path: bytes) -> None:
    if status.st_uid != 0:
        why = "is another user's symlink, which root follows only under --insecure-links"
        raise PermissionError(errno.EACCES, f"{os.fsdecode(path)} {why}")


def _is_in_proc(status: os.stat_result) -> bool:
    """Whether only the kernel can follow this symlink, as from /dev/stdin to a pipe."""
    return os.path.ismount("/proc") and status.st_dev == os.stat("/proc").st_dev
