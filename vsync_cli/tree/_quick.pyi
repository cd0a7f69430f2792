"""Each takes a folder's descriptor, and follows no symlink below it."""

# A verb, a folder's path, a name, a new name, data, a detail, and a mode, user, group and time.
Job = tuple[int, bytes, bytes, bytes, bytes, int, int, int, int, int | None]
# A folder's path; its own name and its leaves'; a row for each of those; and its state.
FolderRows = tuple[bytes, list[bytes], bytes, int]

def list_folders(
    parent: int, name: bytes, path: bytes, depth: int, too_large: int, odd_prefix: bytes, /
) -> list[FolderRows]:
    """Return the folder `name`, whose path is `path`, and folders below it, in a listing's order.

    A row is the mode, size, time, user and group, as the bytes of an `array("q")`. The first
    folder's own row is not set. A folder's state is one of these:

    1. It was not read, being more than `depth` levels down, or for lack of time.
    2. It was read: its leaves are given, and its folders follow.
    3. It is odd: there was an error, or it holds an entry that is neither a file nor a folder, a
       file that is `too_large`, or a name with `odd_prefix`.
    """

def read_files(
    root: int, files: tuple[tuple[tuple[bytes, bytes], int], ...], spares_atimes: bool, /
) -> list[tuple[bytes, int, int] | None]:
    """Take each file's folder, name and size. Return its contents, mtime and ctime.

    None stands for an error, for what is not a file of that size, or for a change during the read.
    """

def do_jobs(root: int, jobs: tuple[Job, ...], threads: int, done: bytearray, /) -> None:
    """Do jobs that do not depend on each other, and mark in `done` each that went as planned."""

def begin_flush(file: int, start: int, stop: int, /) -> None:
    """On Linux, start to write a range of a file to the disk. Errors are left for a later call."""
