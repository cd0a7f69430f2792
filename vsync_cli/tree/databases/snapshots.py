"""Copies a database as it is at one moment, with what its logs hold, and changes nothing beside it.

The copy is a file without a name in the temporary folder. Its modification time is that of the
last write to the database or to its -wal file.
"""

import errno
import os
import shutil
import tempfile
from contextlib import ExitStack, suppress

from blake3 import blake3

from vsync_cli.limits import reason
from vsync_cli.tree.databases import through_sqlite
from vsync_cli.tree.databases.locks import RESERVED, Locked, has_writer, lock_as_reader, tries
from vsync_cli.tree.databases.recognition import JOURNAL, MAGIC, SHM, WAL
from vsync_cli.tree.read.digests import DIGEST_SIZE
from vsync_cli.tree.read.file_sequence import read_data
from vsync_cli.tree.read.spool import scratch_folder
from vsync_cli.tree.walk import Root, Walker
from vsync_cli.tree.write.kernel_copy import copy_blocks

# The fields of the header that SQLite sets anew in a database that it copies into.
_JOURNAL_MODE, _COUNTER, _SCHEMA_VERSION = slice(18, 20), slice(24, 28), slice(40, 44)
_COUNTER_TWIN, _LIBRARY_VERSION = slice(92, 96), slice(96, 100)
_HEADER_SIZE = 100


def try_snapshot(walker: Walker, root: Root, path: bytes, real_path: bytes) -> int:
    """Return a descriptor of the copy, or raise Locked if the database cannot be read just now.

    `real_path` is absolute and has no symlink in it. The logs are beside it.
    """
    database, status = walker.open_file(root, path)
    try:
        if not os.path.samestat(status, os.lstat(real_path)):
            raise Locked  # it is being replaced
        lock_as_reader(database)
        time = _last_write(database, real_path)
        copy = None if _is_shared_in_wal_mode(real_path) else _copy_files(database, real_path)
        if copy is None:
            copy = _copy_through_sqlite(database, real_path)
        os.utime(copy, ns=(time, time))
        return copy
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise _of_scratch_folder(error) from None
        raise
    finally:
        os.close(database)


def snapshot(walker: Walker, root: Root, path: bytes, real_path: bytes) -> int:
    """Like `try_snapshot`, but wait a while for a database that is locked."""
    for _ in tries():
        with suppress(Locked):
            return try_snapshot(walker, root, path, real_path)
    raise Locked


def page_digest(descriptor: int) -> bytes:
    """Return a digest that is the same for a database and for any copy that SQLite makes of it."""
    chunks = read_data(descriptor, os.fstat(descriptor).st_size, ())
    start = bytearray(next(chunks, b""))
    if start.startswith(MAGIC):
        for field in _JOURNAL_MODE, _COUNTER, _SCHEMA_VERSION, _COUNTER_TWIN, _LIBRARY_VERSION:
            start[field] = bytes(len(start[field]))
    hasher = blake3(bytes(start))
    for chunk in chunks:
        hasher.update(chunk)
    return hasher.digest(DIGEST_SIZE)


def _last_write(database: int, path: bytes) -> int:
    time = os.fstat(database).st_mtime_ns
    with suppress(OSError):
        if (log := os.lstat(path + WAL)).st_size:
            return max(time, log.st_mtime_ns)
    return time


def _is_shared_in_wal_mode(path: bytes) -> bool:
    """Whether a program may be writing, in spite of the reader's lock. It would need both files."""
    return os.path.lexists(path + WAL) and os.path.lexists(path + SHM)


def _copy_files(database: int, path: bytes) -> int | None:
    """Copy byte for byte, and apply what a crash left in a log. Return None if a writer came."""
    with ExitStack() as closing:
        logs = {}
        for suffix in WAL, JOURNAL:
            with suppress(FileNotFoundError):
                log = os.open(path + suffix, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                closing.callback(os.close, log)
                if os.pread(log, 1, 0).strip(b"\0") and not has_writer(database, RESERVED):
                    logs[suffix] = log
        name, copy = _new_file(closing)
        if not logs:
            _unname(name)
        _copy(database, copy)
        for suffix, log in logs.items():
            with open(name + suffix, "xb") as log_copy:
                _copy(log, log_copy.fileno())
        if _is_shared_in_wal_mode(path):
            return None
        if logs:
            through_sqlite.apply_logs(name)
        return os.dup(copy)


def _copy_through_sqlite(database: int, path: bytes) -> int:
    """SQLite counts the copy's changes from the start, so its header is put back afterwards."""
    with ExitStack() as closing:
        name, copy = _new_file(closing)
        version = through_sqlite.copy_with_wal(path, name, on_opened=lambda: _unname(name))
        original, header = (bytearray(os.pread(each, _HEADER_SIZE, 0)) for each in (database, copy))
        header[_COUNTER] = header[_COUNTER_TWIN] = original[_COUNTER]
        header[_LIBRARY_VERSION] = original[_LIBRARY_VERSION]
        header[_SCHEMA_VERSION] = version.to_bytes(4, signed=True)
        os.pwrite(copy, header, 0)
        return os.dup(copy)


def _new_file(closing: ExitStack) -> tuple[bytes, int]:
    """Return the name and a descriptor of an empty file in a private folder, until `closing`."""
    try:
        folder = tempfile.mkdtemp(prefix="vsync-", dir=scratch_folder())
    except OSError as error:
        raise _of_scratch_folder(error) from None
    closing.callback(shutil.rmtree, folder, ignore_errors=True)
    name = os.fsencode(os.path.join(os.path.realpath(folder), "snapshot"))
    closing.callback(os.close, descriptor := os.open(name, os.O_RDWR | os.O_CREAT, 0o600))
    return name, descriptor


def _of_scratch_folder(error: OSError) -> OSError:
    why = f"{reason(error)}, in the temporary folder {scratch_folder()} (see TMPDIR)"
    return OSError(errno.EAGAIN, why)  # the database itself is neither missing nor damaged


def _unname(name: bytes) -> None:
    """Let a file go with this process, however that ends."""
    os.unlink(name)
    os.rmdir(os.path.dirname(name))


def _copy(source: int, target: int) -> None:
    done = copy_blocks(source, 0, target, 0, os.fstat(source).st_size)
    while data := os.pread(source, 1 << 20, done):
        done += os.pwrite(target, data, done)
