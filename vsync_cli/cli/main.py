"""Sends a command line to its verb, and turns whatever stops it into one message and a code.

typer and rich take longer to load than a small sync takes to run, so only help, completion and
`setup` go through them. Under the name `rsync` there are no verbs: `push` is a file like any other.
"""

import os
from collections.abc import Iterable

from vsync_cli import __version__
from vsync_cli.cli.arguments.parser import Settings, read_arguments
from vsync_cli.cli.output.messages import Messages, RsyncMessages
from vsync_cli.cli.output.screen import Screen, explaining

_VERBS = ("push", "pull", "serve", "setup")


def run(words: list[str], program: str = "vsync") -> int:
    """Run a command line and return its exit code. `program` is the path that started vsync."""
    screen = Screen()
    is_rsync = os.path.basename(program) == "rsync"
    messages = RsyncMessages(screen, words, program) if is_rsync else Messages(screen, words)
    with explaining(messages.stop) as outcome:
        outcome.exit_code = _dispatch(words, messages)
    return screen.close() or outcome.exit_code


def _dispatch(words: list[str], messages: Messages) -> int:
    verb = words[0] if words and words[0] in _VERBS and not messages.is_rsync else None
    rest = words[1:] if verb else words
    asks_for_help = rest in (["-h"], ["--help"])  # among other words, -h is --human-readable
    if verb == "setup" or (verb == "serve" and asks_for_help) or "_VSYNC_COMPLETE" in os.environ:
        return _through_typer(words, messages.screen)
    if verb == "serve":
        from vsync_cli.cli.serve_command import serve

        return serve(rest)
    settings, operands = read_arguments(rest)
    is_bare = not words or (words == ["help"] and not os.path.lexists("help"))
    if (is_bare and not messages.is_rsync) or (verb and (asks_for_help or settings.get("help"))):
        from vsync_cli.cli.typer_commands import invoke

        code = invoke([*words[: bool(verb)], "--help"], messages.screen, is_for_help=True)
        return code if words else 1
    if asks_for_help or settings.get("help") or not words:
        from vsync_cli.cli.arguments.help import show_help

        if messages.is_rsync:
            messages.screen.print("\n".join([*_version(1, is_rsync=True), ""]))
        show_help()
        return 0 if words else 1
    if lines := _answer(settings, messages.is_rsync):
        messages.screen.print("\n".join(lines))
        return 0
    if settings.get("install_completion") or settings.get("show_completion"):
        return _through_typer(rest, messages.screen)
    from vsync_cli.cli.arguments.mistakes import likely_mistakes
    from vsync_cli.cli.sync_command import transfer

    for mistake in () if messages.is_rsync else likely_mistakes(verb, rest, settings, operands):
        messages.caution(mistake)
    return transfer(verb, settings, operands, messages)


def _answer(settings: Settings, is_rsync: bool) -> Iterable[str] | None:
    """Return the lines for --version, --info=help or --debug=help, if one was given."""
    from vsync_cli.cli.arguments.info_flags import debug_help, info_help

    if count := settings.get("version"):
        return _version(count, is_rsync)
    for key, lines in ("info", info_help), ("debug", debug_help):
        if any("help" in flags for flags in settings.get(key, ())):
            return lines()
    return None


def _version(count: int, is_rsync: bool) -> Iterable[str]:
    if not is_rsync:
        return [f"vsync {__version__}"]
    import json

    from vsync_cli.cli.rsync.wording import version_fields, version_lines

    return version_lines() if count == 1 else [json.dumps(version_fields(), indent=2)]


def _through_typer(words: list[str], screen: Screen) -> int:
    from vsync_cli.cli.typer_commands import invoke

    return invoke(words, screen)
