"""Each takes a folder's descriptor, and follows no symlink below it."""

# A verb, a folder's path, a name, data, a detail, and then a mode, user, group and time.
Job = tuple[int, bytes, bytes, bytes, int, int, int, int, int | None]

def list_folder(
    parent: int, name: bytes, too_large: int, /
) -> tuple[dict[bytes, bytes], dict[bytes, bytes]] | None:
    """Return the rows of a folder's files and of its folders, each by name.

    A row is the mode, size, time, user and group, as the bytes of an `array("q")`. Return None
    after any error, or if the folder holds another kind of entry or a file that is `too_large`.
    """

def read_file(
    folder: int, name: bytes, size: int, spares_atime: bool, /
) -> tuple[bytes, int, int] | None:
    """Return a file's contents, mtime and ctime.

    Return None after any error, if it is not a file of `size`, or if it changed during the read.
    """

def do_jobs(root: int, jobs: tuple[Job, ...], threads: int, done: bytearray, /) -> None:
    """Do jobs that do not depend on each other, and mark in `done` each that went as planned."""

def begin_flush(file: int, start: int, stop: int, /) -> None:
    """On Linux, start to write a range of a file to the disk. Errors are left for a later call."""
