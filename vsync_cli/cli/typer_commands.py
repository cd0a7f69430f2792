"""The command line as typer sees it, built from the table of options: completion and `setup`.

The transfers and `serve` are only described here. They are read by `arguments`, which keeps the
order of options as rsync does, and which loads in a fraction of the time.
"""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from vsync_cli.cli.arguments.option_table import SERVE_OPTIONS, TRANSFER_OPTIONS, Option
from vsync_cli.cli.output.screen import Screen
from vsync_cli.cli.short_help import PAGES
from vsync_cli.link.address import parse_host

_TYPERS_OWN = ("help", "install_completion", "show_completion")


def invoke(words: list[str], screen: Screen, *, is_for_help: bool = False) -> int:
    try:
        _app(is_for_help=is_for_help)(words, prog_name="vsync", obj=screen)
    except SystemExit as stop:
        return 1 if stop.code == 2 else int(stop.code or 0)  # to rsync, 2 is not a usage error
    return 0


def _setup(
    context: typer.Context,
    host: Annotated[str, typer.Argument(metavar="[USER@]HOST", hidden=True)],
    rsh: Annotated[
        str | None, typer.Option("-e", "--rsh", metavar="COMMAND", help="Use this remote shell.")
    ] = None,
    python: Annotated[
        str | None,
        typer.Option(metavar="PROGRAM", help="Use this Python on the host, 3.11 or later."),
    ] = None,
    remove: Annotated[
        bool, typer.Option("--remove", help="Remove what an earlier setup installed.")
    ] = False,
) -> None:
    from vsync_cli.deploy import host_setup

    screen, far = context.obj, parse_host(host)
    if remove:
        done = host_setup.remove(far, rsh=rsh, relay=screen.relay)
    else:
        done = host_setup.setup(far, rsh=rsh, python=python, tell=screen.warn, relay=screen.relay)
    screen.print(screen.inert(done))


def _app(*, is_for_help: bool) -> typer.Typer:
    """Completion knows every option. Help shows only the common ones, so that it fits a screen."""
    app = typer.Typer(
        add_completion=not is_for_help, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    by_key = {option.key: option for option in TRANSFER_OPTIONS}
    for verb, page in PAGES.items():
        options = [by_key[key] for key in page.options] if is_for_help else TRANSFER_OPTIONS
        texts: dict[str, Any] = {"help": page.text, "epilog": page.ending}
        if not verb:
            app.callback(subcommand_metavar=page.operands, **texts)(_described(options))
            continue
        texts["short_help"] = page.summary
        if verb in ("push", "pull"):  # their -h is --human-readable
            command = _described(options, paths=not is_for_help)
            app.command(verb, options_metavar=f"[OPTIONS] {page.operands}", **texts)(command)
        else:
            command = _setup if verb == "setup" else _described(SERVE_OPTIONS)
            settings = {"help_option_names": ["-h", "--help"]}
            app.command(verb, context_settings=settings, **texts)(command)
    return app


def _described(options: Iterable[Option], *, paths: bool = False) -> Callable[..., None]:
    """A function that does nothing, and whose signature tells typer of these options."""
    parameters: dict[str, tuple[object, object]] = {
        f"the_{option.key}": (  # a key may begin with a digit
            str if option.read else bool,
            typer.Option(None, *option.names, metavar=option.takes, help=option.help),
        )
        for option in options
        if option.key not in _TYPERS_OWN
    }
    if paths:
        parameters["paths"] = list[Path], typer.Argument()

    def command(**_: object) -> None:
        pass

    command.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default
            )
            for name, (kind, default) in parameters.items()
        ]
    )
    return command
