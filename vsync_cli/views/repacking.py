"""Turns a view back into its file. The view is not trusted.

Any input gives exactly the stated number of bytes, or BadView. Memory is bounded, and time is
linear in the view's length, which the file's size bounds. Only a digest says that the bytes are
the right ones.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from vsync_cli.views._deflate import MOST_PACKED, MOST_PLAIN, Rebuilder
from vsync_cli.views.archive import CHUNK, BadView, largest_view
from vsync_cli.views.sections import DIRECTORY, RAW, STREAM, ViewReader, chunked
from vsync_cli.views.zip_offsets import absolute


def repack(view: Iterable[bytes], size: int) -> Iterator[bytes]:
    """The file, in chunks that never pass `size`. Iterating raises BadView."""
    return chunked(_counted(_sections(ViewReader(view, largest_view(size)), size), size))


def _counted(parts: Iterator[bytes], size: int) -> Iterator[bytes]:
    for part in parts:
        size -= len(part)
        if size < 0:
            raise BadView("the view gives more bytes than its file has")
        yield part
    if size:
        raise BadView("the view gives fewer bytes than its file has")


def _sections(view: ViewReader, size: int) -> Iterator[bytes]:
    with _memory_as_damage():
        rebuilder = Rebuilder()
    while view.more():
        kind = view.take(1)[0]
        if kind == RAW:
            yield from view.parts(view.number(size))
        elif kind == STREAM:
            yield from _stream(view, rebuilder)
        elif kind == DIRECTORY:
            yield absolute(view.take(view.number(CHUNK)))
        else:
            raise BadView(f"the view has a section of unknown kind {kind}")


def _stream(view: ViewReader, rebuilder: Rebuilder) -> Iterator[bytes]:
    last = False
    while not last:
        method = view.take(1)[0]
        sizes = [view.number(most) for most in (MOST_PACKED, 2 * MOST_PLAIN, 2 * MOST_PLAIN)]
        pieces, corrections, body = map(view.take, sizes)
        with _memory_as_damage():
            written = rebuilder.write(method, pieces, corrections, body)
        if written is None:
            raise BadView("the view has a malformed segment")
        packed, last = written
        yield packed


@contextmanager
def _memory_as_damage() -> Iterator[None]:
    """Raises BadView if memory runs out, so that the file is asked for again."""
    try:
        yield
    except MemoryError:
        raise BadView("there is no memory to repack the view") from None
