"""With this folder on PYTHONPATH, a Python on Linux looks like the one that $PRETEND names.

It lacks what that one lacks, and fails where it fails. The kernel is still Linux.
"""

import errno
import fcntl
import os
import resource
import sys
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

ONLY_LINUX = {
    os: "O_TMPFILE O_NOATIME getxattr setxattr listxattr removexattr",
    fcntl: "F_SETSIG F_SETLEASE F_SETPIPE_SZ",
}
LACKS = {
    "conda": {os: "copy_file_range memfd_create pidfd_open"},
    "musl": {os: "getxattr setxattr listxattr removexattr"},  # as 3.11.2 does
    "darwin": {os: "O_PATH copy_file_range preadv sched_getaffinity posix_fallocate fdatasync"},
    "freebsd14": {errno: "ENODATA"},
    "openbsd7": {
        os: "O_PATH SEEK_DATA SEEK_HOLE copy_file_range sched_getaffinity posix_fallocate",
        errno: "ENODATA",
        resource: "RLIMIT_AS",
    },
}
SYMLINK_REFUSAL = {"darwin": errno.ELOOP, "freebsd14": errno.EMLINK, "openbsd7": errno.ELOOP}


def take_away(lacks):
    for module, names in lacks.items():
        for name in names.split():
            vars(module).pop(name, None)


def xattr_package(hidden):
    """Return a stand-in for the xattr package, which hides the prefix that Linux wants.

    It calls the real package, if that is here. macOS shows no `user.` before a name.
    """
    calls = import_module("xattr") if find_spec("xattr") else os
    get, put, names, remove = calls.getxattr, calls.setxattr, calls.listxattr, calls.removexattr
    return SimpleNamespace(
        listxattr=lambda file: [name.removeprefix(hidden.decode()) for name in names(file)],
        getxattr=lambda file, name: get(file, hidden + name),
        setxattr=lambda file, name, value: put(file, hidden + name, value),
        removexattr=lambda file, name: remove(file, hidden + name),
    )


def as_another_kernel(refusal):
    """Pretend that there is no /proc, and refuse a symlink under O_NOFOLLOW with `refusal`."""
    real_open, real_chmod = os.open, os.chmod

    def opening(path, flags, mode=0o777, *, dir_fd=None):
        try:
            return real_open(path, flags, mode, dir_fd=dir_fd)
        except OSError as error:
            if flags & os.O_NOFOLLOW and error.errno in (errno.ELOOP, errno.ENOTDIR):
                raise OSError(refusal, os.strerror(refusal)) from None
            raise

    def chmod(path, *more, **how):
        return real_chmod("" if str(path).startswith("/proc/") else path, *more, **how)

    os.open, os.chmod = opening, chmod


system = os.environ["PRETEND"]
if system in SYMLINK_REFUSAL:
    import subprocess  # noqa: F401 - it must see the true platform

    hidden = {"darwin": b"user.", "freebsd14": b""}.get(system)
    sys.modules["xattr"] = None if hidden is None else xattr_package(hidden)
    sys.platform, errno.ENOATTR = system, errno.ENODATA
    sys.modules["ctypes"] = None
    take_away(ONLY_LINUX)
    as_another_kernel(SYMLINK_REFUSAL[system])
take_away(LACKS[system])
