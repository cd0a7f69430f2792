"""How a run words its troubles, on the screen and in the log.

The log is always in rsync's words, since programs search it. So is the screen under the name
`rsync`, where nothing is shown until it is clear that the job will not be handed over.
"""

import re
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from vsync_cli.cli.output.screen import Screen
from vsync_cli.errors import EmptyArgumentError, IncompatibleError, UsageError, VsyncError

if TYPE_CHECKING:
    from vsync_cli.link.duplex import Link

_NOT_STARTED = 12, 126, 127  # the exit codes of a host that answers, but not as vsync
_PATIENCE = 1.0  # seconds to hold back ssh's output; ssh may be prompting the user


class Messages:
    """Words troubles as vsync does, and holds log lines back until the run has begun."""

    is_rsync = False

    def __init__(self, screen: Screen, words: Sequence[str]) -> None:
        self.screen = screen
        self.role = "client"  # as rsync's last line names it
        self.link: Link | None = None
        self.logs: list[Callable[[str], None]] = []
        self._words = words
        self._held: list[Callable[[], None]] | None = []
        self._has_tried_log = False

    def open_log(self, path: bytes | None, *, insecure_links: bool) -> None:
        self._has_tried_log = True
        if path:
            from vsync_cli.cli.output.log_file import LogFile

            log = LogFile(path, self._complain_of_log, insecure_links=insecure_links)
            self.logs.append(log.write)

    def begin(self, show_opening: Callable[[], None] = lambda: None) -> None:
        """Show the opening and all that was held back, now that the far end has agreed."""
        with self.screen.lock:
            held, self._held = self._held or [], None
            for show in show_opening, *held:
                show()

    def print(self, line: str) -> None:
        """Print to stdout a line that has been made safe to print."""
        self.screen.print(line)

    def log(self, line: str) -> None:
        for write in self.logs:
            self._once_begun(partial(write, line))

    def relay(self, chunk: bytes) -> None:
        self.screen.relay(chunk)

    def warn(self, message: str, *, is_failure: bool = True) -> None:
        self._show_trouble([message], is_failure)
        if self.logs:
            self.log(self._worded(message, is_failure))

    def caution(self, message: str) -> None:
        self.warn(message, is_failure=False)

    def fall_short(self, exit_code: int, message: str) -> None:
        """Report that the run reached its end, but not all was done."""
        self.screen.warn(message)
        self._log_exit(exit_code)

    def stop(self, error: VsyncError) -> None:
        lines = str(error).split("\n")
        if not self._has_tried_log and any(word.startswith("--log-file") for word in self._words):
            from vsync_cli.cli.output.log_file import log_named_in

            words = self._words
            self.open_log(log_named_in(words), insecure_links="--insecure-links" in words)
        self.begin()
        self._show_trouble(lines, True)
        for line in lines if self.logs else ():
            self.log(self._worded(line, True))
        self._show_exit(error.exit_code)
        self._log_exit(error.exit_code)

    def _show_trouble(self, lines: list[str], is_failure: bool) -> None:
        self.screen.warn(*lines)

    def _show_exit(self, exit_code: int) -> None:
        pass

    def _log_exit(self, exit_code: int) -> None:
        if self.logs:
            self.log(self._exit_line(exit_code))

    def _complain_of_log(self, message: str) -> None:
        self._show_trouble([message], True)

    def _worded(self, message: str, is_failure: bool) -> str:
        from vsync_cli.cli.rsync.wording import trouble_line

        return self.screen.inert(trouble_line(message, is_failure=is_failure))

    def _exit_line(self, exit_code: int) -> str:
        from vsync_cli.cli.rsync.wording import exit_line

        return exit_line(exit_code, self.role)

    def _once_begun(self, show: Callable[[], None]) -> None:
        with self.screen.lock:
            if self._held is None:
                show()
            else:
                self._held.append(show)


class RsyncMessages(Messages):
    """Words troubles as rsync does. `program` is the path that vsync was started by."""

    is_rsync = True

    def __init__(self, screen: Screen, words: Sequence[str], program: str) -> None:
        super().__init__(screen, words)
        self._program = program
        self._unrelayed: list[bytes] = []

    def print(self, line: str) -> None:
        self._once_begun(partial(self.screen.print, line))

    def relay(self, chunk: bytes) -> None:
        """Pass on the far stderr. Hold back `vsync: not found`, in case rsync takes over."""
        with self.screen.lock:
            if not self._unrelayed:
                self._once_begun(self._pass_on)
                if self._held is not None:
                    timer = threading.Timer(_PATIENCE, self._pass_on, [True])
                    timer.daemon = True
                    timer.start()
            self._unrelayed.append(chunk)
            if self._held is None:
                self._pass_on()

    def _pass_on(self, is_early: bool = False) -> None:
        with self.screen.lock:
            text = b"".join(self._unrelayed)
            if text and not (is_early and re.search(rb"\bvsync\b", text)):
                self._unrelayed = []
                self.screen.relay(text)

    def fall_short(self, exit_code: int, message: str) -> None:
        self._show_exit(exit_code)
        self._log_exit(exit_code)

    def stop(self, error: VsyncError) -> None:
        if self._is_for_rsync(error):
            from vsync_cli.cli.rsync.handover import hand_over

            hand_over(self._program, self._words)
            lack = "This rsync is vsync, and there is no real rsync on PATH to hand the job to."
            error = VsyncError(f"{error}\n{lack}", error.exit_code)
        super().stop(error)

    def _is_for_rsync(self, error: VsyncError) -> bool:
        """Whether the real rsync might do better. Nothing has changed in any of these cases."""
        if isinstance(error, UsageError):
            return self._held is not None and not isinstance(error, EmptyArgumentError)
        is_stranger = self.link is not None and not self.link.greeted
        lacks_vsync = is_stranger and error.exit_code in _NOT_STARTED
        return isinstance(error, IncompatibleError) or lacks_vsync

    def _show_trouble(self, lines: list[str], is_failure: bool) -> None:
        for line in lines:
            self._once_begun(partial(self.screen.remark, self._worded(line, is_failure)))

    def _show_exit(self, exit_code: int) -> None:
        self.screen.remark(self._exit_line(exit_code))
