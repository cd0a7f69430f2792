"""How a run knows a file that a stopped or failed run left unfinished under its real name.

Such a file must not be skipped as newer, longer or existing, nor overwrite its own good backup.
There are two signs, since either may be impossible on a given disk:

- the *mark*, an extended attribute of a file that is being written in place;
- the *note*, a hidden file beside it, which only runs with such options leave.
"""

import os
from contextlib import suppress

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.attributes.xattr_calls import Entry
from vsync_cli.tree.listing import Location
from vsync_cli.tree.temp_files import MARK_SIZE, stem_of, temp_name
from vsync_cli.tree.walk import Root, Walker
from vsync_cli.tree.write.disk import Disk

MARK = b"user.vsync.unfinished"  # holds the size that the file is to have, and the time
_FINISHING = 5  # seconds from the last marking within which a file is given its size
_NOTE_ENDING = temp_name(b"", bytes(MARK_SIZE)).removeprefix(stem_of(temp_name(b"", b"")))
_LONGEST_NOTE = 100


class Note(NamedTuple):
    source_time: int | None  # of the version that the file holds whole; None if it is torn


def has_unfinished_mark(
    walker: Walker, root: Root, path: bytes, *, at_any_size: bool = False
) -> bool:
    """Whether a file carries the mark, and no other program has finished it since.

    A marked file that has its size may lack only its attributes. But if it was written well after
    it was marked, another program has finished it, and the mark counts only `at_any_size`.
    """
    with suppress(OSError, ValueError):
        descriptor, status = walker.open_file(root, path)
        try:
            size, marked = map(int, (Entry(descriptor).get(MARK) or b"").split())
            return at_any_size or size != status.st_size or status.st_mtime < marked + _FINISHING
        finally:
            os.close(descriptor)
    return False


def note_for(location: Location) -> Location:
    """Return where an entry's note is. Named as a temporary file, any release can clear it."""
    return Location(location.folder, temp_name(location.name, bytes(MARK_SIZE)))


def is_note(temp: bytes) -> bool:
    return temp.endswith(_NOTE_ENDING)


def write_note(
    disk: Disk, location: Location, status: os.stat_result | None, source_time: int | None
) -> None:
    """Write an entry's note. If that fails, its earlier note stays.

    Without `status`, the file is about to be made. With `source_time`, the file is whole.
    """
    numbers = [status.st_dev, status.st_ino] if status else []
    if status and source_time is not None:
        numbers += status.st_mtime_ns, source_time
    with disk.keeping_time(location.folder):
        temp, descriptor = disk.create_temp(location, 0o600)
        try:
            try:
                os.pwrite(descriptor, b" ".join(b"%d" % number for number in numbers), 0)
            finally:
                os.close(descriptor)
            disk.rename(temp, note_for(location))
        except OSError:
            disk.discard(temp)
            raise


def remove_note(disk: Disk, location: Location) -> None:
    if disk.walker.find(disk.root, (note := note_for(location)).path):
        with disk.keeping_time(location.folder):
            disk.remove(note)


def read_note(
    walker: Walker, root: Root, location: Location, status: os.stat_result
) -> Note | None:
    """Return the note on an entry, unless another program has since replaced or changed it."""
    with suppress(OSError, ValueError):
        descriptor, _ = walker.open_file(root, note_for(location).path)
        try:
            numbers = list(map(int, os.pread(descriptor, _LONGEST_NOTE, 0).split()))
        finally:
            os.close(descriptor)
        if not numbers:
            return None if status.st_size else Note(None)
        device, inode, *times = numbers
        # A remount may renumber both the device and the inode.
        is_replaced = device == status.st_dev and inode != status.st_ino
        if not is_replaced and times[:1] in ([], [status.st_mtime_ns]):
            return Note(times[-1] if times else None)
    return None
