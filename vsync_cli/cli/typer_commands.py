"""The command line as typer sees it, built from the table of options: completion and `setup`.

The transfers and `serve` are only described here. They are read by `arguments`, which keeps the
order of options as rsync does, and which loads in a fraction of the time.
"""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from vsync_cli.cli.arguments.option_table import SERVE_OPTIONS, TRANSFER_OPTIONS, Option
from vsync_cli.cli.output.screen import Screen
from vsync_cli.link.address import parse_host

_TYPERS_OWN = ("help", "install_completion", "show_completion")
_SERVE = """Be the far end. vsync starts this itself, through ssh.

To confine a key to one folder, begin its line in authorized_keys like this:

\b
restrict,command="vsync serve --root /srv/backup"
"""


def invoke(words: list[str], screen: Screen) -> int:
    try:
        _app()(words, prog_name="vsync", obj=screen)
    except SystemExit as stop:
        return 1 if stop.code == 2 else int(stop.code or 0)  # to rsync, 2 is not a usage error
    return 0


def _setup(
    context: typer.Context,
    host: Annotated[str, typer.Argument(metavar="[USER@]HOST", show_default=False)],
    rsh: Annotated[
        str | None, typer.Option("-e", "--rsh", metavar="COMMAND", help="The remote shell.")
    ] = None,
    python: Annotated[
        str | None, typer.Option(metavar="PROGRAM", help="The far Python, 3.11 or later.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Undo an earlier setup.")] = False,
) -> None:
    """Install this version of vsync on a host, without root.

    It goes into ~/.local/share/vsync there, where push and pull look first. A Linux host
    that has no Python is sent a small one.
    """
    from vsync_cli.deploy import host_setup

    screen, far = context.obj, parse_host(host)
    if remove:
        done = host_setup.remove(far, rsh=rsh, relay=screen.relay)
    else:
        done = host_setup.setup(far, rsh=rsh, python=python, tell=screen.warn, relay=screen.relay)
    screen.print(screen.inert(done))


def _app() -> typer.Typer:
    app = typer.Typer(pretty_exceptions_enable=False, rich_markup_mode=None)
    short_help = {"help_option_names": ["-h", "--help"]}
    app.callback()(_described(TRANSFER_OPTIONS))
    app.command("push", help="Send files and folders.")(_described(TRANSFER_OPTIONS, paths=True))
    app.command("pull", help="Fetch files and folders.")(_described(TRANSFER_OPTIONS, paths=True))
    app.command("setup", context_settings=short_help)(_setup)
    app.command("serve", help=_SERVE, context_settings=short_help)(_described(SERVE_OPTIONS))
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
