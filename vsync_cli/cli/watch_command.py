"""--watch on the command line: a line for each change, until a signal or the time limit."""

import json
import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from vsync_cli.cli.arguments.invocation import Invocation
from vsync_cli.cli.output.messages import Messages
from vsync_cli.cli.output.text import amount
from vsync_cli.errors import SIGNALLED, TimeIsUp, VsyncError
from vsync_cli.options import Options
from vsync_cli.report import Observer, Update
from vsync_cli.session.watch.loop import Watch

if TYPE_CHECKING:
    from vsync_cli.session.retry import Connect

_MOST_NAMES, _WIDTH = 4, 48  # of the names of one kind in a line; the first is always shown


def keep_in_step(invocation: Invocation, connect: "Connect", messages: Messages) -> int:
    """Return the exit code after a signal: 0 if the destination was in step."""
    settings, display, screen = invocation.settings, invocation.display, messages.screen
    options = Options(**{key: settings[key] for key in settings.keys() & vars(Options())})

    def remark(message: str) -> None:
        if not display.quiet:
            screen.warn(message)

    def waiting(error: VsyncError, seconds: float) -> None:
        cause = str(error).partition("\n")[0].removesuffix(" Run again to finish.")
        remark(f"{cause} Trying again in {max(seconds, 1):.0f} s.")
        messages.log(cause)

    observer = Observer(
        warning=messages.warn,
        caution=messages.caution,
        notice=remark,
        began=messages.begin,
        waiting=waiting,
    )
    watch = Watch(invocation.route, connect, options, observer)
    try:
        for update in watch.updates():
            _show(update, invocation, messages)
    except TimeIsUp:
        raise
    except KeyboardInterrupt:
        if watch.is_in_step:
            return 0
    raise VsyncError("stopped by a signal, before all was in step.", SIGNALLED)


def _show(update: Update, invocation: Invocation, messages: Messages) -> None:
    display, screen = invocation.display, messages.screen
    is_change = update.is_first or update.updated or update.deleted
    for item in update.report.items:
        line = f"{item.code} {screen.inert(item.name)}"
        messages.log(line)
        if display.talks and invocation.settings.get("itemize_changes"):
            messages.print(line)
    if display.json:
        screen.print(json.dumps(_json_fields(update)), is_message=False)
    elif is_change and not display.quiet:
        messages.print(_line(update, screen.inert))


def _line(update: Update, inert: Callable[[bytes], str]) -> str:
    def some(names: list[bytes]) -> str:
        shown = list(map(inert, names[:_MOST_NAMES]))
        while len(shown) > 1 and len(", ".join(shown)) > _WIDTH:
            shown.pop()
        more = len(names) - len(shown)
        return ", ".join(shown) + f" and {more:,} more" * bool(more)

    report = update.report
    parts = [some(update.updated)] if update.updated else []
    parts += [f"deleted {some(update.deleted)}"] if update.deleted else []
    parts += ["watching"] if update.is_first else []
    moment = time.strftime("%H:%M:%S", time.localtime(update.time))
    return f"{moment}  {'; '.join(parts)}  {amount(report.bytes_sent + report.bytes_received, 'B')}"


def _json_fields(update: Update) -> dict[str, object]:
    report = update.report
    names = {"updated": update.updated, "deleted": update.deleted}
    return {
        "time": round(update.time, 3),
        "is_first": update.is_first,
        **{key: list(map(os.fsdecode, each)) for key, each in names.items()},
        "overwritten": list(map(os.fsdecode, update.overwritten)),
        "bytes_sent": report.bytes_sent,
        "bytes_received": report.bytes_received,
        "exit_code": report.exit_code,
        "warnings": report.warnings,
    }
