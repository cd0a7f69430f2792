"""FETCH: the receiver names the files whose contents the next conversation is about."""

from typing import NamedTuple

from vsync_cli.protocol.fields import as_int, first
from vsync_cli.protocol.file_selection import Selections
from vsync_cli.protocol.wire import Fields, Kind, Wire


class Fetch(NamedTuple):
    indices: list[int]
    is_whole: bool  # the receiver has nothing to work from
    is_retry: bool
    files_after: int  # these two are left for later requests, and serve only the display
    size_after: int


def write_fetch(wire: Wire, selections: Selections, fetch: Fetch) -> None:
    wire.tell(Kind.FETCH, selections.write(fetch.indices), *fetch[1:])


def read_fetch(message: Fields, selections: Selections) -> Fetch:
    runs, is_whole, is_retry, files, size = first(5, message)
    return Fetch(
        selections.read_some(runs), bool(is_whole), bool(is_retry), as_int(files), as_int(size)
    )
