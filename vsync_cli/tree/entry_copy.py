"""Copies an entry that is not a folder to where a rename cannot take it, such as another disk."""

import os
from contextlib import ExitStack, suppress
from functools import partial
from stat import S_IMODE, S_ISLNK, S_ISREG

from vsync_cli.tree.attributes import Attributes
from vsync_cli.tree.disk_operations import Changes
from vsync_cli.tree.file_sequence import read_data
from vsync_cli.tree.holes import find_holes, may_have_holes
from vsync_cli.tree.listing import Location
from vsync_cli.tree.listing_builder import device_number
from vsync_cli.tree.run_locks import lock_temp
from vsync_cli.tree.temp_files import TempWriter
from vsync_cli.tree.xattr_calls import Entry


def copy_entry(changes: Changes, source: Location, location: Location) -> None:
    """The copy takes its name only when it is whole. It has the attributes that its disk allows."""
    status = changes.walker.status(changes.root, source.path)
    mode = None if S_ISLNK(status.st_mode) else S_IMODE(status.st_mode)
    attributes = Attributes(
        mode, status.st_mtime_ns, status.st_uid, status.st_gid, status.st_atime_ns
    )
    writing = None
    if S_ISREG(status.st_mode):
        temp, writing = changes.create_temp(location, 0o600)
    elif S_ISLNK(status.st_mode):
        temp = changes.make_symlink(location, changes.walker.target(changes.root, source.path))
    else:
        temp = changes.make_node(location, status.st_mode, device_number(status))
    try:
        if writing is None:
            with suppress(OSError):
                changes.set_attributes(temp, attributes)
        else:
            _fill(changes, source, writing, attributes)
        changes.rename(temp, location)
    except BaseException:
        changes.discard(temp)
        raise


def copy_contents(reading: int, writing: int) -> None:
    """Holes stay holes."""
    status = os.fstat(reading)
    is_sparse = 512 * status.st_blocks < status.st_size
    holes = find_holes(reading, status.st_size) if may_have_holes(status) else ()
    writer = TempWriter(writing, status.st_size, holes, sparse=is_sparse)
    for data in read_data(reading, status.st_size, holes):
        writer.write(data)
    writer.finish()


def _fill(changes: Changes, source: Location, writing: int, attributes: Attributes) -> None:
    with ExitStack() as closing:
        closing.callback(os.close, writing)
        lock_temp(writing)
        reading, _ = changes.walker.open_file(changes.root, source.path)
        closing.callback(os.close, reading)
        copy_contents(reading, writing)
        extend = partial(_copy_extended_attributes, reading)
        changes.ready(writing, attributes._replace(extend=extend))


def _copy_extended_attributes(reading: int, writing: int, _: bytes | None) -> None:
    original, copy = Entry(reading), Entry(writing)
    with suppress(OSError):
        for name in original.names():
            with suppress(OSError):  # some disks have none
                copy.put(name, original.get(name))
