"""The progress bar: a map of the new data, on which what has arrived fills in.

A column is as high as the share of it that the receiver lacks, and any edit at all raises it a
step. Each look has its own shape as well as its own colour, so the map reads under NO_COLOR.
"""

import sys
from statistics import fmean

from rich.console import Console
from rich.text import Text

from vsync_cli.cli.output.progress_moment import Moment
from vsync_cli.cli.output.screen import Screen
from vsync_cli.cli.output.text import amount, clock, inert
from vsync_cli.engine.interface import Cell
from vsync_cli.named_tuples import NamedTuple


class _Look(NamedTuple):
    glyph: str
    in_ascii: str
    style: str
    name: str


_SAME = _Look("▁", "_", "green", "same")
_MENDED = _Look("▴", "+", "yellow", "mended")
_NEARLY = _Look("▂", "=", "green", "nearly same")
_SENT = _Look("█", "#", "magenta", "copied")
_WANTED = _Look("░", "?", "magenta", "to come")
_OPEN = _Look("·", ".", "bright_black", "not compared yet")
_KEY = _SAME, _NEARLY, _MENDED, _SENT, _WANTED, _OPEN
_WHOLLY = {Cell.OPEN: _OPEN, Cell.WANTED: _WANTED, Cell.SENT: _SENT}  # the first in a column counts
_HEIGHTS = "▃▄▅▆▇█"
_LITTLE = 1 / 8  # of a column; less could not be drawn to scale
_WIDEST = 120
_LONG_SILENCE = 10  # seconds
_STAGES = {"listing": "listing", "comparing": "comparing", "rounds": "comparing"}
# From the second column: tmux takes erasing from the corner for `clear`, and saves the screen.
_ERASE_BELOW, _UP = "\r \x1b[J\r", "\r\x1b[{}A"


class Bar:
    """The cursor rests on the bar's first line. So all of the bar is erased even when a narrowed
    window has wrapped its lines, and their number is no longer known."""

    def __init__(self, screen: Screen) -> None:
        self._screen, self._console = screen, Console(stderr=True, highlight=False)
        self._is_drawn = False

    def draw(self, moment: Moment) -> None:
        text = self._render(moment)
        self._screen.write(sys.stderr, _ERASE_BELOW + text + _UP.format(text.count("\n")))
        self._is_drawn = True

    def make_room(self) -> None:
        if self._is_drawn:
            self._screen.write(sys.stderr, _ERASE_BELOW)
        self._is_drawn = False

    def finish(self, moment: Moment | None) -> None:
        self.make_room()
        if moment and moment.progress.snapshot:
            self._screen.write(sys.stderr, self._render(moment, done=True) + "\n")

    def _render(self, moment: Moment, *, done: bool = False) -> str:
        console, plain = self._console, not self._console.encoding.startswith("utf")
        with console.capture() as captured:
            text = render(moment, min(console.width - 1, _WIDEST), done=done, plain=plain)
            console.print(text, end="", soft_wrap=True)
        return captured.get()


def render(moment: Moment, width: int, *, done: bool = False, plain: bool = False) -> Text:
    """Return the map, the figures and the key, in lines of at most `width` columns."""
    now, cells, lacking = moment.progress, bytes([Cell.OPEN]), tuple[float, ...]()
    if now.snapshot and now.snapshot.cells:
        cells, lacking = now.snapshot.cells, now.snapshot.lacking
    if done:
        cells = cells.translate(
            bytes.maketrans(bytes([Cell.OPEN, Cell.WANTED]), bytes([Cell.SENT]) * 2)
        )
    columns = _squeeze(cells, lacking or tuple(float(cell in _WHOLLY) for cell in cells), width)
    key = Text("  ").join(
        _glyph(look, plain) + Text(f" {look.name}", "dim")
        for look in _KEY
        if any(look.name == column.name for column in columns)
    )
    if done and lacking:
        key.append(f"  {int(1000 * (1 - fmean(lacking)) + 1e-6) / 10:g}% reused")
    if not done and now.name:
        key.append(f"  {now.files_done}/{now.files} {inert(now.name).expandtabs(1)}")
    figures = _packed(_figures(moment, done=done, plain=plain), width)
    lines = [Text().join(_glyph(look, plain) for look in columns), *figures, key]
    for line in lines:
        line.truncate(width, overflow="crop" if plain else "ellipsis")
    return Text("\n").join(lines)


def _figures(moment: Moment, *, done: bool, plain: bool) -> list[Text]:
    """The share is of what the receiver lacked, so it follows the bytes that have to cross."""
    now, (up, down) = moment.progress, ("out", "in") if plain else ("↑", "↓")
    percent = 100 if done else min(100 * now.arrived // max(now.arrived + now.to_come, 1), 99)
    sent, received = amount(8 * moment.bytes_sent, "bit"), amount(8 * moment.bytes_received, "bit")
    share = Text.assemble((f"{percent}% arrived", "bold"))
    traffic = Text.assemble((f"{up} {sent}  {down} {received}", "cyan"))
    if done:
        return [share, Text(f"in {clock(moment.seconds)}"), traffic]
    if moment.pause is not None:
        return [share, Text(f"waiting {clock(moment.pause + 1)} to try again", "yellow"), traffic]
    if moment.silence >= _LONG_SILENCE:
        return [share, Text(f"nothing has come for {clock(moment.silence)}", "yellow"), traffic]
    state = _STAGES.get(now.stage, "copying" if now.to_come else "finishing")
    if moment.seconds_left is not None and now.to_come:
        state = f"{clock(moment.seconds_left + 1)} left"
    return [share, Text(state), traffic, Text(amount(8 * moment.rate, "bit/s"), "cyan")]


def _packed(figures: list[Text], width: int) -> list[Text]:
    lines = figures[:1]
    for figure in figures[1:]:
        if len(lines[-1]) + 2 + len(figure) <= width:
            lines[-1] = Text("  ").join([lines[-1], figure])
        else:
            lines.append(figure)
    return lines


def _squeeze(cells: bytes, lacking: tuple[float, ...], width: int) -> list[_Look]:
    columns = []
    for column in range(width):
        start = column * len(cells) // width
        span = slice(start, max(start + 1, (column + 1) * len(cells) // width))
        columns.append(_look(cells[span], fmean(lacking[span])))
    return columns


def _look(cells: bytes, lacking: float) -> _Look:
    look = next((look for cell, look in _WHOLLY.items() if cell in cells), _SAME)
    if lacking < _LITTLE:
        return _MENDED if Cell.MENDED in cells else _SAME if look is _SAME else _NEARLY
    if look is not _SENT and lacking > 1 / 2:
        return look
    height = _HEIGHTS[min(int(lacking * len(_HEIGHTS)), len(_HEIGHTS) - 1)]
    return look._replace(glyph=height, in_ascii=look.in_ascii if lacking > 1 / 2 else "o")


def _glyph(look: _Look, plain: bool) -> Text:
    return Text.assemble((look.in_ascii if plain else look.glyph, look.style))
