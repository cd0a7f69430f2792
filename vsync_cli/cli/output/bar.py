"""The progress bar: a map of the new data, on which settled stretches fill in and edits stand out.

A column is as high as the share of it that the receiver lacks, and any edit at all raises it a
step. Each look has its own shape as well as its own colour, so the map reads under NO_COLOR.
"""

from statistics import fmean
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.text import Text

from vsync_cli.cli.output.progress_moment import Moment
from vsync_cli.cli.output.text import amount, clock, inert
from vsync_cli.engine.interface import Cell


class _Look(NamedTuple):
    glyph: str
    in_ascii: str
    style: str
    name: str


_SAME = _Look("▁", "_", "green", "same")
_MENDED = _Look("▴", "+", "yellow", "mended")
_NEARLY = _Look("▂", "=", "green", "nearly same")
_SENT = _Look("█", "#", "magenta", "sent")
_WANTED = _Look("░", "?", "magenta", "wanted")
_OPEN = _Look("·", ".", "bright_black", "open")
_KEY = _SAME, _NEARLY, _MENDED, _SENT, _WANTED, _OPEN
_WHOLLY = {Cell.OPEN: _OPEN, Cell.WANTED: _WANTED, Cell.SENT: _SENT}  # the first in a column counts
_HEIGHTS = "▃▄▅▆▇█"
_LITTLE = 1 / 8  # of a column; less could not be drawn to scale
_WIDEST = 120
_ROOMY = 64  # columns from which the figures fit on one line


class Bar:
    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._drawn = False

    def draw(self, moment: Moment) -> None:
        self._live.start()
        self._console.show_cursor()  # or a killed or suspended run would leave it hidden
        self._live.update(self._render(moment), refresh=True)
        self._drawn = True

    def make_room(self) -> None:
        if self._drawn:
            self._live.update(Text(), refresh=True)
        self._drawn = False

    def finish(self, moment: Moment | None) -> None:
        self._live.stop()
        if moment and moment.progress.snapshot:
            self._console.print(self._render(moment, done=True))

    def _render(self, moment: Moment, *, done: bool = False) -> Text:
        plain = not self._console.encoding.startswith("utf")
        return render(moment, min(self._console.width - 1, _WIDEST), done=done, plain=plain)


def render(moment: Moment, width: int, *, done: bool = False, plain: bool = False) -> Text:
    """The map, the figures and the key, in lines of at most `width` columns."""
    now = moment.progress
    share = now.size_done / now.size if now.size else 0.0
    filled = int(share * width)
    cells = bytes([Cell.SENT] * filled + [Cell.OPEN] * (width - filled))
    lacking: tuple[float, ...] = ()
    if now.snapshot and now.snapshot.cells:
        _, _, share, cells, lacking = now.snapshot
    if done:
        cells = cells.translate(
            bytes.maketrans(bytes([Cell.OPEN, Cell.WANTED]), bytes([Cell.SENT]) * 2)
        )
    columns = _squeeze(cells, lacking or tuple(float(cell in _WHOLLY) for cell in cells), width)
    stage = f"round {now.snapshot.round}" if now.snapshot and now.stage == "rounds" else now.stage
    state = Text.assemble(
        ("done" if done else stage, "bold"),
        f"  {100 if done else min(int(100 * share), 99)}% settled  {clock(moment.seconds)}",
    )
    up, down = ("out", "in") if plain else ("↑", "↓")
    traffic = Text(
        f"{up} {amount(8 * moment.bytes_sent, 'bit')}  "
        f"{down} {amount(8 * moment.bytes_received, 'bit')}",
        "cyan",
    )
    key = Text("  ").join(
        _glyph(look, plain) + Text(f" {look.name}", "dim")
        for look in _KEY
        if any(look.name == column.name for column in columns)
    )
    if done and lacking:
        key.append(f"  {int(1000 * (1 - fmean(lacking)) + 1e-6) / 10:g}% reused")
    if not done and now.name:
        key.append(f"  {now.files_done}/{now.files} {inert(now.name).expandtabs(1)}")
    figures = [Text("  ").join([state, traffic])] if width >= _ROOMY else [state, traffic]
    lines = [Text().join(_glyph(look, plain) for look in columns), *figures, key]
    for line in lines:
        line.truncate(width, overflow="crop" if plain else "ellipsis")
    return Text("\n").join(lines)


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
