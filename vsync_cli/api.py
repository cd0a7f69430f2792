"""`sync()`: what `vsync push` and `vsync pull` do, from Python. It prints nothing of its own."""

import os
from collections.abc import Callable, Sequence

from vsync_cli.errors import VsyncError
from vsync_cli.options import Options
from vsync_cli.report import Item, Observer, Progress, Report
from vsync_cli.transfer.route import plan_route
from vsync_cli.tree.filters.rules import expand

__all__ = ["IncompleteError", "Item", "Options", "Progress", "Report", "sync"]

_Path = str | os.PathLike[str]


class IncompleteError(VsyncError):
    """The run reached its end, but not all was done. `report` says what was."""

    def __init__(self, report: Report) -> None:
        super().__init__("\n".join(report.warnings) or "not all was done", report.exit_code)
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
    """Makes `destination` match `source`, and returns only if everything arrived.

    A string is read as on the command line: `host:path` is remote, and `folder/` means the
    folder's contents. A path object is always local.

    Raises IncompleteError if the run ended but some files failed, and another VsyncError if it
    could not go on. Either way, each file is wholly old or wholly new.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else source
    route = plan_route([_operand(path) for path in sources], _operand(destination))
    options = options or Options()
    options = options.replace(filters=expand(options.filters))
    with route.open(rsh, remote_vsync) as link:
        report = route.carry(link, options, Observer(progress=progress) if progress else Observer())
    if report.exit_code:
        raise IncompleteError(report)
    return report


def _operand(path: _Path) -> str:
    if isinstance(path, str):
        return path
    text = os.fspath(path)
    return os.path.join(".", text) if ":" in text else text
