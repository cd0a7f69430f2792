"""Turns a view back into its file. The view is not trusted.

Any input gives exactly the stated number of bytes, or BadView. Memory is bounded, and time is
linear in the view's length, which the file's size bounds. Only a digest says that the bytes are
the right ones.
"""

from collections.abc import Iterable, Iterator

from vsync_cli.views.codec import Level, Terms
from vsync_cli.views.registry import CODECS
from vsync_cli.views.sections import RAW, REST, WRITTEN, ViewReader, chunked
from vsync_cli.views.sources import BadView, largest_view


def repack(
    view: Iterable[bytes], size: int, terms: Terms, withheld: Iterable[bytes] = ()
) -> Iterator[bytes]:
    """Yield the file, in chunks that never pass `size`. Iterating raises BadView."""
    reader = ViewReader(view, largest_view(size))
    try:
        yield from chunked(_Repacker(reader, size, terms, withheld).sections(size, Level(terms)))
    except MemoryError:
        raise BadView("there is no memory to repack the view") from None
    reader.finish()


class _Repacker:
    def __init__(
        self, view: ViewReader, size: int, terms: Terms, withheld: Iterable[bytes]
    ) -> None:
        self.view, self._withheld = view, iter(withheld)
        self._owners = {kind: each for each in terms.codecs for kind in CODECS[each].sections}
        self._allowed = terms.depth * largest_view(size)  # bytes of all parts together

    def sections(self, size: int, level: Level) -> Iterator[bytes]:
        while size:
            for data in self._section(size, level):
                size -= len(data)
                if size < 0:
                    raise BadView("the view gives more bytes than its file has")
                yield data

    def _section(self, left: int, level: Level) -> Iterator[bytes]:
        view = self.view
        kind = view.take(1)[0]
        if kind in (RAW, REST):
            return view.parts(left if kind == REST else view.number(left))
        if kind not in self._owners:
            raise BadView(f"the view has a section of unknown kind {kind}")
        if level.depth >= level.terms.depth:
            raise BadView("the view is nested too deeply")
        return level.codec(self._owners[kind]).rebuild(kind, _Feed(self, level))

    def withheld(self) -> bytes | None:
        if self.view.number(WRITTEN) == WRITTEN:
            return None
        if (targets := next(self._withheld, None)) is None:
            raise BadView("the view lacks addresses that were not withheld")
        return targets

    def part(self, size: int, level: Level) -> ViewReader:
        self._allowed -= size
        if self._allowed < 0:
            raise BadView("the view's parts are too long for its file")
        return ViewReader(self.sections(size, level), size)


class _Feed:
    def __init__(self, repacker: _Repacker, level: Level) -> None:
        self._repacker, self._level = repacker, level
        self.view = repacker.view

    def part(self, size: int) -> ViewReader:
        return self._repacker.part(size, self._level.below)

    def withheld(self) -> bytes | None:
        return self._repacker.withheld()
