"""`push`, `pull` and rsync's form: one run, shown as it goes and summed up at its end."""

import time
from typing import TYPE_CHECKING

from vsync_cli.cli.arguments import Settings
from vsync_cli.cli.invocation import Invocation, build_invocation, doubts
from vsync_cli.cli.screen import Screen, explaining
from vsync_cli.link.duplex import Link

if TYPE_CHECKING:
    from vsync_cli.report import Report


def transfer(verb: str | None, given: Settings, operands: list[str], screen: Screen) -> int:
    started = time.monotonic()
    fields: dict[str, object] = {}
    with explaining(screen) as outcome:
        invocation = build_invocation(verb, given, operands)
        for doubt in doubts(invocation):
            screen.warn(doubt)
        with invocation.route.open(invocation.rsh, invocation.program, screen.relay) as link:
            report = _carry(invocation, link, screen)
        fields = _sum_up(invocation, report, screen, time.monotonic() - started)
        outcome.exit_code = report.exit_code
    if given.get("json"):
        import json

        screen.print(
            json.dumps(fields or {"exit_code": outcome.exit_code, "error": outcome.message})
        )
    return outcome.exit_code


def _carry(invocation: Invocation, link: Link, screen: Screen) -> "Report":
    """The far end is already starting, so the time for these imports is not lost."""
    from vsync_cli.cli.items import item_line
    from vsync_cli.cli.progress import showing_progress
    from vsync_cli.cli.text import inert
    from vsync_cli.options import Options
    from vsync_cli.report import Item, Observer

    display, settings = invocation.display, invocation.settings
    options = Options(**{key: settings[key] for key in settings if key in Options.__annotations__})
    operation = "recv" if invocation.route.direction == "pull" else "send"

    def show_item(item: Item) -> None:
        if display.format is not None and (line := item_line(item, display.format, operation)):
            screen.print(line)

    def show_notice(notice: str) -> None:
        if not display.quiet:
            (screen.remark if display.json else screen.print)(inert(notice))

    with showing_progress(display, link, screen) as update:
        observer = Observer(show_item, screen.warn, show_notice, update, keeps_items=display.json)
        return invocation.route.carry(link, options, observer)


def _sum_up(
    invocation: Invocation, report: "Report", screen: Screen, seconds: float
) -> dict[str, object]:
    """Prints the closing words; returns the fields of --json, if it was asked for."""
    from vsync_cli.cli import summary

    display = invocation.display
    if display.stats:
        screen.print("\n".join(summary.stats_lines(report, display.units)))
    closing_line = summary.closing_line(report, dry_run=invocation.settings.get("dry_run", False))
    if report.exit_code:
        screen.warn(summary.SHORTFALLS.get(report.exit_code, "not all was done."))
    elif display.closing_line:
        screen.print(closing_line)
    elif screen.is_terminal and not display.quiet:
        screen.remark(closing_line)
    return summary.json_fields(report, seconds) if display.json else {}
