"""Draws a board as a row of cells, for the progress bar at either end."""

from collections.abc import Iterable

from vsync_cli.engine.board import Board
from vsync_cli.engine.terms import Cell, Snapshot

CELLS = 400


def during_rounds(board: Board) -> Snapshot:
    cells = _settled(board)
    pieces = [(ask.start, ask.stop) for ask in board.asks]
    _paint(cells, board.size, pieces, Cell.OPEN)
    left = sum(stop - start for start, stop in pieces + board.wanted)
    return Snapshot("rounds", board.rounds, 1 - left / max(board.size, 1), bytes(cells))


class Delivery:
    """Snapshots of a finished board while its literals cross."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._cells = bytes(_settled(board))
        self._wanted = sum(stop - start for start, stop in board.wanted) / max(board.size, 1)

    def at(self, place: int, share: float) -> Snapshot:
        """When `share` of the literals have crossed, which are those before `place`."""
        cut = place * CELLS // max(self._board.size, 1)
        sent = self._cells[:cut].replace(bytes([Cell.WANTED]), bytes([Cell.SENT]))
        settled = 1 - self._wanted * (1 - share)
        return Snapshot("literals", self._board.rounds, settled, sent + self._cells[cut:])


def _settled(board: Board) -> bytearray:
    cells = bytearray([Cell.SAME]) * CELLS
    _paint(cells, board.size, ((place, place + 1) for place in board.mended), Cell.MENDED)
    _paint(cells, board.size, board.wanted, Cell.WANTED)
    return cells


def _paint(cells: bytearray, size: int, ranges: Iterable[tuple[int, int]], cell: Cell) -> None:
    for first, last in {
        (start * CELLS // size, -(-stop * CELLS // size)) for start, stop in ranges
    }:
        cells[first:last] = bytes([cell]) * (last - first)
