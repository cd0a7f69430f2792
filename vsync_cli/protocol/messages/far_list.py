"""FAR_LIST: a file of names that the far end reads for --files-from, before the run's own HELLO.

The request is a HELLO with a single made-up option, so an older end refuses it by that name.
"""

import errno
import os

from vsync_cli.errors import FileError
from vsync_cli.limits import reason
from vsync_cli.link.frames import MAX_PAYLOAD
from vsync_cli.protocol.fields import as_bytes, as_list, as_path, first
from vsync_cli.protocol.messages.hello import Direction, abilities
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.filters.list_files import open_list, read_regular
from vsync_cli.tree.path_access import PathAccess

_OPTIONS = [b"files-from=HOST:PATH"]
_INSECURE_LINKS = [b"insecure_links"]
_MOST = MAX_PAYLOAD - (1 << 20)


def ask_far_list(wire: Wire, path: bytes, *, insecure_links: bool) -> bytes:
    hints = [_INSECURE_LINKS] * insecure_links
    wire.tell(Kind.HELLO, abilities(), Direction.PULL, bytes(8), _OPTIONS, [path], [], *hints)
    return as_bytes(first(1, wire.expect(Kind.FAR_LIST))[0])


def asks_for_list(hello: Fields) -> bool:
    return list(as_list(first(4, hello)[3])) == _OPTIONS


def tell_far_list(wire: Wire, hello: Fields, access: PathAccess) -> None:
    path = as_path(first(1, first(5, hello)[4])[0])
    access.insecure_links = _INSECURE_LINKS in hello[6:]
    try:
        wire.tell(Kind.FAR_LIST, _read(access, access.home(path)))
    except OSError as error:
        why = f"cannot read the far list {os.fsdecode(path)}: {reason(error)}."
        raise FileError(why) from None


def _read(access: PathAccess, path: bytes) -> bytes:
    folder, name = os.path.split(path)
    if name in (b"", b".", b".."):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if access.is_confined:
        flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY | os.O_NOFOLLOW
        descriptor = os.open(name, flags, dir_fd=access.open(folder).descriptor)
    else:
        descriptor = open_list(path, os.O_NONBLOCK, insecure_links=access.insecure_links)
    try:
        return read_regular(descriptor, _MOST)
    finally:
        os.close(descriptor)
