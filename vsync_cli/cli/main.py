"""Sends a command line to its verb, and turns whatever stops it into one message and a code.

typer and rich take longer to load than a small sync takes to run, so only help, completion and
`setup` go through them.
"""

import os

from vsync_cli import __version__
from vsync_cli.cli.arguments import read_arguments
from vsync_cli.cli.screen import Screen, explaining

_VERBS = ("push", "pull", "serve", "setup")


def run(words: list[str]) -> int:
    screen = Screen()
    with explaining(screen) as outcome:
        outcome.exit_code = _dispatch(words, screen)
    return screen.close() or outcome.exit_code


def _dispatch(words: list[str], screen: Screen) -> int:
    verb = words[0] if words and words[0] in _VERBS else None
    rest = words[1:] if verb else words
    asks_for_help = rest in (["-h"], ["--help"])  # among other words, -h is --human-readable
    if verb == "setup" or (verb == "serve" and asks_for_help) or "_VSYNC_COMPLETE" in os.environ:
        return _through_typer(words)
    if verb == "serve":
        from vsync_cli.cli.serve_command import serve

        return serve(rest)
    settings, operands = read_arguments(rest)
    if asks_for_help or settings.get("help") or not words:
        from vsync_cli.cli.help import show_help

        show_help()
        return 0 if words else 1
    if settings.get("version"):
        screen.print(f"vsync {__version__}")
        return 0
    if settings.get("install_completion") or settings.get("show_completion"):
        return _through_typer(rest)
    from vsync_cli.cli.sync_command import transfer

    return transfer(verb, settings, operands, screen)


def _through_typer(words: list[str]) -> int:
    from vsync_cli.cli.typer_commands import invoke

    return invoke(words)
