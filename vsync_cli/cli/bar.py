"""The progress bar: a map of the new data, on which settled stretches fill in and edits stand out.

Each kind of stretch has its own shape as well as its own colour, so the map reads under NO_COLOR.
"""

from rich.console import Console
from rich.live import Live
from rich.text import Text

from vsync_cli.cli.moment import Moment
from vsync_cli.cli.text import amount, clock, inert
from vsync_cli.engine.interface import Cell

# Glyph, its stand-in in ASCII, style and name. Where cells share a column, the first here shows.
_LOOKS = {
    Cell.OPEN: ("·", ".", "bright_black", "open"),
    Cell.WANTED: ("░", "?", "magenta", "wanted"),
    Cell.SENT: ("█", "#", "magenta", "sent"),
    Cell.MENDED: ("▆", "+", "yellow", "mended"),
    Cell.SAME: ("▂", "=", "green", "same"),
}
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
    if now.snapshot and now.snapshot.cells:
        cells, share = now.snapshot.cells, now.snapshot.settled
    if done:
        cells = cells.translate(
            bytes.maketrans(bytes([Cell.OPEN, Cell.WANTED]), bytes([Cell.SENT]) * 2)
        )
    columns = _squeeze(cells, width)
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
        _glyph(cell, plain) + Text(f" {_LOOKS[cell][3]}", "dim")
        for cell in reversed(_LOOKS)
        if cell in columns
    )
    if not done and now.name:
        key.append(f"  {now.files_done}/{now.files} {inert(now.name).expandtabs(1)}")
    figures = [Text("  ").join([state, traffic])] if width >= _ROOMY else [state, traffic]
    lines = [Text().join(_glyph(cell, plain) for cell in columns), *figures, key]
    for line in lines:
        line.truncate(width, overflow="crop" if plain else "ellipsis")
    return Text("\n").join(lines)


def _squeeze(cells: bytes, width: int) -> list[Cell]:
    columns = []
    for column in range(width):
        start = column * len(cells) // width
        span = cells[start : max(start + 1, (column + 1) * len(cells) // width)]
        columns.append(next((cell for cell in _LOOKS if cell in span), Cell.OPEN))
    return columns


def _glyph(cell: Cell, plain: bool) -> Text:
    return Text.assemble((_LOOKS[cell][plain], _LOOKS[cell][2]))
