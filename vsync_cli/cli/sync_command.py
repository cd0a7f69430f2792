"""`push`, `pull` and rsync's form: one run, shown as it goes and summed up at its end."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from vsync_cli.cli.arguments.invocation import Invocation, build_invocation, doubts
from vsync_cli.cli.arguments.option_table import COPY_AS
from vsync_cli.cli.arguments.parser import Settings
from vsync_cli.cli.output.messages import Messages
from vsync_cli.cli.output.screen import explaining
from vsync_cli.cli.stop_time import stopping_at
from vsync_cli.link.duplex import Link
from vsync_cli.link.ssh import NoFarEnd

if TYPE_CHECKING:
    from vsync_cli.report import Observer, Report
    from vsync_cli.session.connection import Connection

_Ending = tuple[int, dict[str, object]]  # the exit code, and the fields of --json if asked for


def transfer(verb: str | None, given: Settings, operands: list[str], messages: Messages) -> int:
    started = time.monotonic()
    fields: dict[str, object] = {}
    with explaining(messages.stop) as outcome:
        invocation = build_invocation(verb, given, operands, as_rsync=messages.is_rsync)
        messages.screen.adapt(
            eight_bit=given.get("8_bit_output", False), all_to_stderr=given.get("stderr", False)
        )
        messages.role = "Receiver" if invocation.route.direction == "pull" else "sender"
        log_file = invocation.settings.get("log_file")
        messages.open_log(log_file, insecure_links=given.get("insecure_links", False))
        for doubt in doubts(invocation):
            messages.caution(doubt)
        with _time_limit(invocation.settings.get("stop_at")):
            outcome.exit_code, fields = _run_or_set_up(invocation, messages, started)
    if given.get("json"):
        import json

        failure = {"exit_code": outcome.exit_code, "error": outcome.message}
        messages.screen.print(json.dumps(fields or failure), is_message=False)
    return outcome.exit_code


def _time_limit(moment: float | None) -> AbstractContextManager[None]:
    return stopping_at(moment) if moment else nullcontext()


def _run_or_set_up(invocation: Invocation, messages: Messages, started: float) -> _Ending:
    try:
        return _run(invocation, messages, started)
    except NoFarEnd:
        from vsync_cli.cli.setup_offer import set_up_if_wanted

        if not set_up_if_wanted(invocation, messages):
            raise
    return _run(invocation, messages, time.monotonic())


def _run(invocation: Invocation, messages: Messages, started: float) -> _Ending:
    route, display, settings = invocation.route, invocation.display, invocation.settings
    connect = partial(_connected, invocation, messages)
    if settings.get("watch"):
        from vsync_cli.cli.watch_command import keep_in_step

        exit_code = keep_in_step(invocation, connect, messages)
        return exit_code, {"exit_code": exit_code}
    with nullcontext() if settings.get("retry") else connect() as only_connection:
        # The far end is already starting, so the time for these imports is not lost.
        from vsync_cli.cli.output.progress import ProgressDisplay
        from vsync_cli.cli.output.run_printer import RunPrinter
        from vsync_cli.options import Options

        options = Options(**{key: settings[key] for key in settings.keys() & vars(Options())})
        printer = RunPrinter(invocation, options, messages)
        progress = ProgressDisplay(display, messages.screen)

        def run(connection: "Connection", options: Options, observer: "Observer") -> "Report":
            progress.follow(connection.link)
            if invocation.far_list:
                connection.link.limit(timeout=options.timeout)
                names = _far_names(connection.link, invocation.far_list, invocation)
                options = options.replace(files_from=names)
            carry = route.list_only if invocation.is_listing else route.carry
            return carry(connection, options, observer)

        try:
            with progress:
                observer = printer.observer(progress)
                if only_connection:
                    report = run(only_connection, options, observer)
                else:
                    from vsync_cli.session.retry import keep_trying

                    is_push = route.direction == "push"
                    report = keep_trying(connect, run, options, observer, is_push=is_push)
        finally:
            printer.catch_up()
    seconds = time.monotonic() - started
    printer.sum_up(report, seconds)
    from vsync_cli.cli.output.summary import json_fields

    return report.exit_code, json_fields(report, seconds) if display.json else {}


@contextmanager
def _connected(invocation: Invocation, messages: Messages) -> Iterator["Connection"]:
    """Connect to the far end. Under --copy-as, ssh still starts as root.

    The sender of a local copy becomes that user by itself.
    """
    route, identity = invocation.route, None
    if user := invocation.settings.get("copy_as"):
        from vsync_cli.cli.other_user import become, find_identity

        identity = find_identity(user)
        os.environ.update({} if route.host else {COPY_AS: user})
    with route.open(invocation.rsh, invocation.program, messages.relay) as connection:
        if not (messages.link and messages.link.greeted):
            messages.link = connection.link
        if identity:
            become(identity)
        yield connection


def _far_names(link: Link, path: bytes, invocation: Invocation) -> tuple[bytes, ...]:
    from vsync_cli.protocol.messages.far_list import ask_far_list
    from vsync_cli.protocol.wire import Wire
    from vsync_cli.tree.filters.list_files import split_list
    from vsync_cli.tree.scan.source_arguments import listed_names

    from0 = invocation.settings.get("from0", False)
    insecure_links = invocation.settings.get("insecure_links", False)
    entries = split_list(
        ask_far_list(Wire(link), path, insecure_links=insecure_links), path, from0=from0
    )
    is_at_sender = invocation.route.direction == "pull"
    return listed_names(entries, os.fsdecode(path), from0=from0, is_at_sender=is_at_sender)
