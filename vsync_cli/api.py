"""`sync()` and `watch()`: what `vsync push` and `vsync pull` do, from Python, printing nothing."""

import os
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import partial
from threading import Event

from vsync_cli.errors import UsageError, VsyncError
from vsync_cli.option_checks import checked
from vsync_cli.options import Options
from vsync_cli.report import Difference, Item, Observer, Progress, Report, Update
from vsync_cli.session.implied_options import refuse_contradictions
from vsync_cli.session.retry import keep_trying
from vsync_cli.session.route import plan_route
from vsync_cli.tree.filters.rules import expand

__all__ = [
    "Difference",
    "IncompleteError",
    "Item",
    "Options",
    "Progress",
    "Report",
    "Update",
    "sync",
    "watch",
]

_Path = str | os.PathLike[str]


class IncompleteError(VsyncError):
    """The run reached its end, but not all was done. `report` says what was."""

    def __init__(self, report: Report) -> None:
        why = "the two ends differ" if report.differences else "not all was done"
        super().__init__("\n".join(report.warnings) or why, report.exit_code)
        self.report = report


def sync(
    source: _Path | Sequence[_Path],
    destination: _Path,
    options: Options | None = None,
    *,
    rsh: str | None = None,
    remote_vsync: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Report:
    """Make `destination` match `source`, and return only if everything arrived.

    A string is read as on the command line: `host:path` is remote, and `folder/` means the
    folder's contents. A path object is always local.

    Raise IncompleteError if the run ended but some files failed, and another VsyncError if it could
    not go on. Either way, each file is wholly old or wholly new.
    """
    route = plan_route(_operands(source), _operand(destination))
    if (options := _prepared(options)).watch:
        raise UsageError("sync() makes one run. To keep a destination in step, call watch().")
    observer = Observer(progress=progress) if progress else Observer()
    if options.retry:
        connect = partial(route.open, rsh, remote_vsync, _pass_on)
        is_push = route.direction == "push"
        report = keep_trying(connect, route.carry, options, observer, is_push=is_push)
    else:
        with route.open(rsh, remote_vsync) as connection:
            report = route.carry(connection, options, observer)
    if report.exit_code:
        raise IncompleteError(report)
    return report


def watch(
    source: _Path | Sequence[_Path],
    destination: _Path,
    options: Options | None = None,
    *,
    rsh: str | None = None,
    remote_vsync: str | None = None,
    stop: Event | None = None,
    waiting: Callable[[VsyncError, float], None] | None = None,
) -> Generator[Update, None, None]:
    """Keep `destination` in step with `source` while the result is iterated, as --watch does.

    It ends when it is closed or `stop` is set. `waiting` is told why a connection was lost, and the
    seconds until the next. An error that trying again cannot mend is raised.
    """
    from vsync_cli.session.watch.loop import Watch

    route = plan_route(_operands(source), _operand(destination))
    refuse_contradictions(vars(options := _prepared(options).replace(watch=True)))
    connect = partial(route.open, rsh, remote_vsync, _pass_on)
    observer = Observer(waiting=waiting) if waiting else Observer()
    return Watch(route, connect, options, observer, stop).updates()


def _prepared(options: Options | None) -> Options:
    options = checked(options or Options())
    filters = expand(options.filters, insecure_links=options.insecure_links)
    refuse_contradictions(vars(options))
    return options.replace(filters=filters)


def _pass_on(chunk: bytes) -> None:
    """--retry must see what ssh writes to stderr, to tell a refused login from a dead link."""
    os.write(2, chunk)


def _operands(paths: object) -> list[str]:
    if isinstance(paths, str | bytes) or not isinstance(paths, Iterable):
        return [_operand(paths)]
    return list(map(_operand, paths))


def _operand(path: object) -> str:
    if isinstance(path, str | bytes):
        return os.fsdecode(path)
    if not isinstance(path, os.PathLike):
        raise UsageError(f"a source or a destination must be a str or a path, not {path!r}.")
    text = os.fsdecode(path)
    return os.path.join(".", text) if ":" in text else text
