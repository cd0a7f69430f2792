"""Draws a shared state as a row of cells, for the progress bar at either end."""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise

from vsync_cli.engine.interface import Cell, ProgressMap, Range
from vsync_cli.engine.shared_state import SharedState

CELLS = 400


class MapPainter:
    """A shared state as it was when this was made."""

    def __init__(self, shared: SharedState) -> None:
        self._size, self._rounds = max(shared.size, 1), shared.rounds
        pieces = [(ask.start, ask.stop) for lane in shared.lanes for ask in lane.asks]
        self._open, self._is_finished = sum(stop - start for start, stop in pieces), shared.finished
        self._wanted = sorted(shared.wanted)
        self._wanted_before = _coverage(self._wanted)
        self._cells = bytearray([Cell.SAME]) * CELLS
        self._paint(((place, place + 1) for place in shared.mended), Cell.MENDED)
        self._paint(shared.wanted, Cell.WANTED)
        self._paint(pieces, Cell.OPEN)
        self._lacking = self._shares(sorted(self._wanted + pieces))

    def at(self, place: int) -> ProgressMap:
        """When the literals before `place` have crossed."""
        cut = place * CELLS // self._size
        sent = self._cells[:cut].replace(bytes([Cell.WANTED]), bytes([Cell.SENT]))
        unsent = self._wanted_before(self._size) - self._wanted_before(place)
        return ProgressMap(
            "literals" if self._is_finished else "rounds",
            self._rounds,
            1 - (self._open + unsent) / self._size,
            bytes(sent + self._cells[cut:]),
            self._lacking,
        )

    def _shares(self, ranges: list[Range]) -> tuple[float, ...]:
        before, width = _coverage(ranges), self._size / CELLS
        edges = (before(cell * width) for cell in range(CELLS + 1))
        return tuple((stop - start) / width for start, stop in pairwise(edges))

    def _paint(self, ranges: Iterable[Range], cell: Cell) -> None:
        size = self._size
        spans = {(start * CELLS // size, -(-stop * CELLS // size)) for start, stop in ranges}
        for first, last in spans:
            self._cells[first:last] = bytes([cell]) * (last - first)


def _coverage(ranges: list[Range]) -> Callable[[float], float]:
    """How much of these ranges, which are in order, lies before a place."""
    totals = [0, *accumulate(stop - start for start, stop in ranges)]

    def before(place: float) -> float:
        begun = bisect_right(ranges, (place,))
        return totals[begun] - max(ranges[begun - 1][1] - place, 0) if begun else 0

    return before
