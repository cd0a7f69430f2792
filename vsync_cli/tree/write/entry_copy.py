"""Copies an entry that is not a folder to where a rename cannot take it, such as another disk."""

import errno
import os
from contextlib import ExitStack, suppress
from functools import partial
from stat import S_IMODE, S_ISBLK, S_ISLNK, S_ISREG

from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.attributes.xattr_calls import Entry
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.devices import file_status
from vsync_cli.tree.read.file_sequence import read_data
from vsync_cli.tree.read.holes import find_holes, may_have_holes
from vsync_cli.tree.scan.listing_builder import device_number
from vsync_cli.tree.temp_files import TempWriter
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.write.run_locks import lock_temp

_READ = os.O_RDONLY | os.O_NOFOLLOW | os.O_NOCTTY


def copy_entry(
    disk: Disk, source: Location, location: Location, contents: int | None = None
) -> None:
    """Copy an entry, with the attributes that the new disk allows. Name it only when whole.

    With `contents`, the copy has that open file's data and modification time instead.
    """
    status = disk.walker.status(disk.root, source.path)
    mode = None if S_ISLNK(status.st_mode) else S_IMODE(status.st_mode)
    time = (status if contents is None else os.fstat(contents)).st_mtime_ns
    attributes = Attributes(mode, time, status.st_uid, status.st_gid, status.st_atime_ns)
    writing = None
    if S_ISREG(status.st_mode):
        temp, writing = disk.create_temp(location, 0o600)
    elif S_ISLNK(status.st_mode):
        temp = disk.make_symlink(location, disk.walker.target(disk.root, source.path))
    else:
        temp = disk.make_node(location, status.st_mode, device_number(status))
    try:
        if writing is None:
            with suppress(OSError):
                disk.set_attributes(temp, attributes)
        else:
            _fill(disk, source, writing, attributes, contents)
        disk.rename(temp, location)
    except BaseException:
        disk.discard(temp)
        raise


def copy_device(disk: Disk, source: Location, location: Location) -> None:
    """Copy what a block device holds into a file, which takes its name only when it is whole."""
    status = disk.walker.status(disk.root, source.path)
    if not S_ISBLK(status.st_mode):
        raise OSError(errno.ENOTSUP, "What a character device holds cannot be kept")
    folder, name = disk.walker.locate(disk.root, source.path)
    with ExitStack() as closing:
        closing.callback(os.close, reading := os.open(name, _READ, dir_fd=folder))
        temp, writing = disk.create_temp(location, 0o600)
        closing.callback(disk.discard, temp)
        try:
            size = file_status(reading).st_size
            writer = TempWriter(writing, size, (), sparse=True)
            for data in read_data(reading, size, ()):
                writer.write(data)
            writer.finish()
            disk.ready(writing, Attributes(user=status.st_uid, group=status.st_gid))
        finally:
            os.close(writing)
        disk.rename(temp, location)


def copy_contents(reading: int, writing: int) -> None:
    """Copy one open file into another, and keep its holes."""
    status = os.fstat(reading)
    is_sparse = 512 * status.st_blocks < status.st_size
    holes = find_holes(reading, status.st_size) if may_have_holes(status) else ()
    writer = TempWriter(writing, status.st_size, holes, sparse=is_sparse)
    for data in read_data(reading, status.st_size, holes):
        writer.write(data)
    writer.finish()


def _fill(
    disk: Disk, source: Location, writing: int, attributes: Attributes, contents: int | None
) -> None:
    with ExitStack() as closing:
        closing.callback(os.close, writing)
        lock_temp(writing)
        reading, _ = disk.walker.open_file(disk.root, source.path)
        closing.callback(os.close, reading)
        copy_contents(reading if contents is None else contents, writing)
        extend = partial(_copy_extended_attributes, reading)
        disk.ready(writing, attributes._replace(extend=extend))


def _copy_extended_attributes(reading: int, writing: int, _: bytes | None) -> None:
    original, copy = Entry(reading), Entry(writing)
    with suppress(OSError):
        for name in original.names():
            with suppress(OSError):  # some disks have no extended attributes
                copy.put(name, original.get(name))
