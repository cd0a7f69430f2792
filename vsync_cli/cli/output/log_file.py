"""--log-file: lines that are appended as things happen, each with the time and the process."""

import os
import time
from collections.abc import Callable, Sequence

from vsync_cli.cli.output.items import date
from vsync_cli.limits import reason
from vsync_cli.tree.option_paths import open_option_path


def stamped(line: str) -> bytes:
    return f"{date(time.time())} [{os.getpid()}] {line}\n".encode(errors="surrogateescape")


class LogFile:
    """An open log. If it cannot be written, `complain` is told once and the run goes on."""

    def __init__(
        self, path: bytes, complain: Callable[[str], None], *, insecure_links: bool
    ) -> None:
        self._path, self._complain = path, complain
        self._descriptor: int | None = None
        try:
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NOCTTY
            self._descriptor = open_option_path(path, flags, 0o644, insecure_links=insecure_links)
        except OSError as error:
            self._give_up(error)

    def write(self, line: str) -> None:
        data = stamped(line)
        try:
            while data and self._descriptor is not None:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self._descriptor = None
        self._complain(f"cannot write the log {os.fsdecode(self._path)}: {reason(error)}.")


def log_named_in(words: Sequence[str]) -> bytes | None:
    """Return the --log-file of a command line that cannot be parsed.

    Some callers look only in the log for a failure.
    """
    path = None
    for word, following in zip(words, [*words[1:], ""], strict=False):
        name, equals, text = word.partition("=")
        if name == "--log-file":
            path = os.fsencode(text if equals else following)
    return path or None
