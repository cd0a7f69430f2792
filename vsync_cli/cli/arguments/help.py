"""`--help`: how to begin, then the options by group with the common ones first."""

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from vsync_cli.cli.arguments.option_table import ACCEPTED, GROUPS, Option

_USAGE = {
    "vsync push [OPTION...] SRC... [USER@]HOST:PATH": "Send files and folders.",
    "vsync pull [OPTION...] [USER@]HOST:PATH... DST": "Fetch files and folders.",
    "vsync [OPTION...] SRC... DST": "Send or fetch, as rsync would.",
    "vsync [OPTION...] SRC": "List the files of a source.",
    "vsync setup [USER@]HOST": "Install vsync on a host.",
    "vsync serve [--root DIR] [--read-only]": "Be the far end of a run.",
}
_RULES = (
    "push and pull go into folders, keep modes, times and symlinks, and resume. The third form "
    "has rsync's defaults, so it usually wants -a. With no host, the copy is local. src/ means a "
    "folder's contents, and src the folder itself. --no-NAME turns a switch off, as in --no-owner."
)
_EXAMPLES = {
    "vsync push data.db host:backup/": "Update one file.",
    "vsync push --rounds 1 disk.img host:": "Use one round trip, for a distant host.",
    "vsync pull host:logs/ logs/": "Fetch a folder's contents.",
    "vsync -avn --delete site/ host:www/": "See what a mirror would change.",
}
EXIT_CODES = {
    0: "Everything arrived.",
    1: "Wrong usage; nothing was changed.",
    2: "The far end is not compatible.",
    3: "The source or the destination cannot be used.",
    4: "There is no such checksum or compression.",
    11: "Reading or writing failed.",
    12: "The link dropped or was damaged.",
    13: "The output could not be written.",
    14: "ssh could not be run, or vsync has a bug.",
    20: "Stopped by a signal.",
    22: "Out of memory.",
    23: "Some items failed.",
    24: "Some files vanished.",
    25: "--max-delete was reached.",
    30: "--timeout, --stop-after or --stop-at was reached.",
    40: "--verify-only found differences.",
    126: "The far end's vsync cannot be run.",
    127: "The far end has no vsync.",
    255: "ssh could not connect, or lost the connection.",
}
_NAMES_WIDTH = 28


def show_help() -> None:
    console = Console(markup=False, highlight=False)
    console.print("Sync files over ssh like rsync, in far fewer bytes.")
    console.print("Varshamov-Tenengolts (VT) and Reed-Solomon codes mend the edits.")
    _section(console, "Usage", _USAGE)
    width = min(console.width, 100)
    console.print(f"\n{_RULES}", width=width)
    _section(console, "Examples", _EXAMPLES)
    for group, options in GROUPS.items():
        if group == ACCEPTED:
            console.print(Text(f"\n{group}, though they only tune rsync", "bold"))
            names = "  ".join(name for option in options for name in option.names)
            console.print(Padding(Text(names, "cyan"), (0, 2), expand=False), width=width)
            continue
        rows = {_spelled(option): option.help for option in options}
        _section(console, group, rows, min(_NAMES_WIDTH, console.width // 2))
    _section(console, "Exit codes", {f"{code:3}": why for code, why in EXIT_CODES.items()})
    console.print("\nThe manual has the rest: man vsync")


def _spelled(option: Option) -> str:
    """Where its names would not fit on one line, the later ones go below."""
    spelling = option.spelling.replace(" -", ", -")
    if len(spelling) <= _NAMES_WIDTH or not option.names[0].startswith("--"):
        return spelling
    first, *others = option.names
    return "\n  ".join([f"{first} {option.takes or ''}", *others])


def _section(console: Console, title: str, rows: dict[str, str], width: int | None = None) -> None:
    table = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    table.add_column(style="cyan", width=width, overflow="fold")
    table.add_column(overflow="fold")
    for row in rows.items():
        table.add_row(*row)
    console.print(Text(f"\n{title}", "bold"), table)
