"""Draws a shared state as a row of cells, for the progress bar at either end."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from vsync_cli.engine.interface import Cell, ProgressMap
from vsync_cli.engine.shared_state import SharedState

CELLS = 400


class MapPainter:
    """A shared state as it was when this was made."""

    def __init__(self, shared: SharedState) -> None:
        self._size, self._rounds = max(shared.size, 1), shared.rounds
        pieces = [(ask.start, ask.stop) for lane in shared.lanes for ask in lane.asks]
        self._open, self._is_finished = sum(stop - start for start, stop in pieces), shared.finished
        self._wanted = sorted(shared.wanted)
        self._before = [0, *accumulate(stop - start for start, stop in self._wanted)]
        self._cells = bytearray([Cell.SAME]) * CELLS
        self._paint(((place, place + 1) for place in shared.mended), Cell.MENDED)
        self._paint(shared.wanted, Cell.WANTED)
        self._paint(pieces, Cell.OPEN)

    def at(self, place: int) -> ProgressMap:
        """When the literals before `place` have crossed."""
        cut = place * CELLS // self._size
        sent = self._cells[:cut].replace(bytes([Cell.WANTED]), bytes([Cell.SENT]))
        begun = bisect_right(self._wanted, (place,))
        unsent = self._before[-1] - self._before[begun]
        unsent += max(self._wanted[begun - 1][1] - place, 0) if begun else 0
        return ProgressMap(
            "literals" if self._is_finished else "rounds",
            self._rounds,
            1 - (self._open + unsent) / self._size,
            bytes(sent + self._cells[cut:]),
        )

    def _paint(self, ranges: Iterable[tuple[int, int]], cell: Cell) -> None:
        size = self._size
        spans = {(start * CELLS // size, -(-stop * CELLS // size)) for start, stop in ranges}
        for first, last in spans:
            self._cells[first:last] = bytes([cell]) * (last - first)
