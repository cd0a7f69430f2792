"""Builds trees from descriptions, and describes the trees that runs leave."""

import os
import random
import stat
import struct
import time
from pathlib import Path
from typing import NamedTuple

from vsync_cli.tree.temp_files import new_marks, temp_name

OLD, NEW = 1_600_000_000, 1_700_000_000


class Entry(NamedTuple):
    kind: int
    detail: object = None
    time: float = NEW
    mode: int = 0o644
    owner: tuple[int, int] | None = None
    xattrs: dict[str, bytes] | None = None  # ACLs too: see `acl`
    atime: float | None = None


def file(data=b"data", **more):
    return Entry(stat.S_IFREG, data, **more)


def folder(mode=0o755, **more):
    return Entry(stat.S_IFDIR, mode=mode, **more)


def symlink(target, **more):
    return Entry(stat.S_IFLNK, target, **more)


def node(kind=stat.S_IFIFO, number=0, **more):
    return Entry(kind, number, **more)


def hard_link(path):
    """Return another name for `path`, which is relative to the tree."""
    return Entry(0, path)


def acl(text, kind="access"):
    """Return an ACL as `xattrs`, from ordered entries such as `u::6,u:1:4,g::4,m::4,o::0`."""
    tags = {"u": (1, 2), "g": (4, 8), "m": (16,), "o": (32,)}
    entries = (
        struct.pack("<HHi", tags[tag][bool(number)], int(rights), int(number or -1))
        for tag, number, rights in (entry.split(":") for entry in text.split(","))
    )
    return {f"system.posix_acl_{kind}": struct.pack("<I", 2) + b"".join(entries)}


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def build(root, entries, owner=None):
    """Make a tree, with any folders that it implies. Plain bytes stand for a file."""
    entries = {
        Path(root, os.fsdecode(name)): file(entry) if isinstance(entry, bytes) else entry
        for name, entry in entries.items()
    }
    for path in [Path(root, "x"), *entries]:
        for parent in path.parents[:-1]:
            if not parent.is_absolute() or parent.is_relative_to(root):  # never /tmp itself
                entries.setdefault(parent, folder())
    for path, (kind, detail, *_) in sorted(entries.items(), key=lambda pair: not pair[1].kind):
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind == stat.S_IFREG:
            path.write_bytes(detail)
        elif kind == stat.S_IFDIR:
            path.mkdir(exist_ok=True)
        elif kind == stat.S_IFLNK:
            path.symlink_to(detail)
        elif kind:
            os.mknod(path, kind | 0o600, detail)
        else:
            os.link(Path(root, detail), path, follow_symlinks=False)
    for path, entry in sorted(entries.items(), reverse=True):
        if entry.kind:
            if entry.owner or owner:
                os.lchown(path, *(entry.owner or owner))
            for name, value in (entry.xattrs or {}).items():
                os.setxattr(path, name, value, follow_symlinks=False)
            if entry.kind != stat.S_IFLNK:
                path.chmod(entry.mode)
            os.utime(path, (entry.atime or entry.time, entry.time), follow_symlinks=False)


def describe(root, folder_times=True):
    """Return all that a run can set, by path. A time of the last hour is just "now"."""
    found, first_names = {}, {}
    for path in sorted(Path(root).rglob("*")):
        status, name = path.lstat(), str(path.relative_to(root))
        detail = status.st_rdev
        if stat.S_ISREG(status.st_mode):
            detail = path.read_bytes()
        elif stat.S_ISLNK(status.st_mode):
            detail = os.readlink(path)
        when = "now" if abs(status.st_mtime - time.time()) < 3600 else status.st_mtime_ns
        found[name] = (
            stat.filemode(status.st_mode),
            detail,
            when if folder_times or not stat.S_ISDIR(status.st_mode) else None,
            status.st_uid,
            status.st_gid,
            first_names.setdefault(status.st_ino, name),
            xattrs_of(path),
        )
    return found


def xattrs_of(path):
    try:
        names = sorted(os.listxattr(path, follow_symlinks=False))
    except OSError:  # the disk has none
        return {}
    return {name: os.getxattr(path, name, follow_symlinks=False) for name in names}


def access_times(root):
    """Return the access times, but for folders and symlinks, whose own move at a mere look."""
    statuses = {str(path): path.lstat() for path in sorted(Path(root).rglob("*"))}
    return {
        f"{name} was read": "now" if abs(status.st_atime - time.time()) < 3600 else status.st_atime
        for name, status in statuses.items()
        if not (stat.S_ISDIR(status.st_mode) or stat.S_ISLNK(status.st_mode))
    }


def contents(root):
    """Return the contents of the regular files, hidden ones too."""
    return {
        str(path.relative_to(root)): path.read_bytes()
        for path in Path(root).rglob("*")
        if stat.S_ISREG(path.lstat().st_mode)
    }


def new_temp_name(name):
    return temp_name(name, next(new_marks()))
