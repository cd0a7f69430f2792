"""FETCH: the receiver names the files whose contents the next conversation is about."""

from collections.abc import Sequence

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.protocol.fields import as_int, first, malformed
from vsync_cli.protocol.messages.file_selection import Selections
from vsync_cli.protocol.wire import Fields, Kind, Wire


class Fetch(NamedTuple):
    indices: list[int]
    is_whole: bool  # the receiver has nothing to work from
    is_retry: bool
    files_after: int  # this and `size_after` count later requests, for the display
    size_after: int
    last: Sequence[int] = ()  # the files that come after the rest, as views if they have any


def write_fetch(wire: Wire, selections: Selections, fetch: Fetch) -> None:
    views: Fields = [selections.write(fetch.last)] if fetch.last else []
    wire.tell(Kind.FETCH, selections.write(fetch.indices), *fetch[1:5], *views)


def read_fetch(message: Fields, selections: Selections) -> Fetch:
    runs, is_whole, is_retry, files, size = first(5, message)
    indices, last = selections.read_some(runs), selections.read([*message[5:], []][0])
    if not set(last) <= set(indices):
        raise malformed("it puts a file last that it does not ask for")
    return Fetch(indices, bool(is_whole), bool(is_retry), as_int(files), as_int(size), last)
