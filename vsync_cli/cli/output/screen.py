"""The one way out to stdout and stderr, from any thread.

Text never lands in the middle of a progress display, and a reader that has gone away never stops
a sync half done.
"""

import codecs
import errno
import io
import os
import re
import select
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from vsync_cli.cli.output import text
from vsync_cli.cli.stop_signals import blamed
from vsync_cli.errors import SIGNALLED, TIMED_OUT, FileError, TimeIsUp, VsyncError, unmasked
from vsync_cli.limits import limit_behind, reason

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_PREFIX = "vsync: "
_OUTPUT_LOST, _DEFECT, _NO_MEMORY = 13, 14, 22
# How the loader, zstd and the interpreter say that memory ran out, by the kind of their error.
_NO_MEMORY_PHRASES = {
    "ImportError": r"failed to map segment|cannot map zero-fill pages|: (cannot allocate|out of) ",
    "ZstdError": r"allocation error|unable to (create|allocate) ",
    "RuntimeError": r"^(can't|cannot|unable to) allocate (read )?lock",
}


class _BlockingFile(io.FileIO):
    """A stream that waits for a slow reader, even if another process made it non-blocking."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream.fileno(), "w", closefd=False)
        self._owner = stream  # kept, or it would close the descriptor when collected

    def write(self, data: "ReadableBuffer", /) -> int:
        while (count := super().write(data)) is None:
            select.select([], [self], [])
        return count


def _blocking(stream: TextIO) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if isinstance(stream.buffer, io.BufferedWriter | io.FileIO) and stream.fileno() in (1, 2):
        buffer = io.BufferedWriter(_BlockingFile(stream))
        stream = io.TextIOWrapper(buffer, stream.encoding, line_buffering=True)
    stream.reconfigure(errors=text.OCTAL)
    return stream


class Screen:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.make_room: Callable[[], None] = lambda: None  # set by a progress display
        self._relayed = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        self._lost: OSError | None = None
        sys.stdout, sys.stderr = _blocking(sys.stdout), _blocking(sys.stderr)
        self.messages = sys.stdout  # the stream for all that is not an error
        self.inert = text.inert

    def adapt(self, *, eight_bit: bool, all_to_stderr: bool) -> None:
        """Apply -8 and --stderr."""
        self.messages = sys.stderr if all_to_stderr else sys.stdout
        if eight_bit:
            self.inert = text.eight_bit
            for stream in sys.stdout, sys.stderr:
                if isinstance(stream, io.TextIOWrapper):
                    stream.reconfigure(encoding="utf-8", errors="surrogateescape")

    @property
    def is_terminal(self) -> bool:
        return os.isatty(2) and os.environ.get("TERM") != "dumb"

    def print(self, line: str, *, is_message: bool = True) -> None:
        self._show(self.messages if is_message else sys.stdout, line + "\n")

    def remark(self, line: str) -> None:
        self._show(sys.stderr, line + "\n")

    def warn(self, *lines: str) -> None:
        """Print a message to stderr. Its lines may hold raw names."""
        self.remark(_PREFIX + ("\n" + " " * len(_PREFIX)).join(map(self.inert, lines)))

    def relay(self, chunk: bytes) -> None:
        """Pass on what ssh or the far end wrote to stderr."""
        lines = self._relayed.decode(chunk).replace("\r", "").split("\n")
        self._show(sys.stderr, "\n".join(map(self.inert, lines)))

    def write(self, stream: TextIO | None, words: str) -> None:
        """Write at once, without clearing a progress display."""
        try:
            if stream:  # None if the descriptor was closed when we started
                stream.write(words)
                stream.flush()
        except OSError as error:
            if stream is sys.stdout and not isinstance(error, BrokenPipeError):
                self._lost = error
            if stream:
                with open(os.devnull, "wb") as nowhere:
                    os.dup2(nowhere.fileno(), stream.fileno())

    def close(self) -> int:
        """Return 0, or warn and return an exit code if output to stdout was lost."""
        if self._lost:
            self.warn(f"cannot write to stdout: {reason(self._lost)}.")
        return _OUTPUT_LOST if self._lost else 0

    def _show(self, stream: TextIO, words: str) -> None:
        with self.lock:
            self.make_room()
            self.write(stream, words)


class Outcome:
    exit_code = 0
    message: str | None = None


@contextmanager
def explaining(report: Callable[[VsyncError], None]) -> Iterator[Outcome]:
    """Report what stops the block, and leave its exit code and message in the outcome."""
    outcome = Outcome()
    try:
        yield outcome
    except (Exception, KeyboardInterrupt) as cause:
        if os.environ.get("VSYNC_DEBUG"):
            raise
        error = _as_vsync_error(blamed(unmasked(cause)))
        outcome.exit_code, outcome.message = error.exit_code, str(error)
        report(error)


def _as_vsync_error(cause: BaseException) -> VsyncError:
    match cause:
        case VsyncError():
            return cause
        case TimeIsUp():
            return VsyncError("stopping at requested limit. Run again to finish.", TIMED_OUT)
        case KeyboardInterrupt():
            return VsyncError("stopped by a signal. Run again to finish.", SIGNALLED)
        case ModuleNotFoundError(name=str(name)) if name.startswith("vsync_cli."):
            return VsyncError(
                f"this copy lacks {name}, as one does that `vsync setup` made to serve.\n"
                "For all else, install vsync with pipx, uv or pip.",
                _DEFECT,
            )
        case OSError(filename=str() | bytes() as name):
            return FileError(f"{os.fsdecode(name)}: {reason(cause)}.")
        case OSError():
            return FileError(f"{reason(cause)}.")
    if _is_lack_of_memory(cause):
        return VsyncError(f"out of memory{limit_behind(errno.ENOMEM)}.", _NO_MEMORY)
    return VsyncError(
        f"internal error: {cause!r}\nThis is a bug in vsync. Set VSYNC_DEBUG=1 to see where.",
        _DEFECT,
    )


def _is_lack_of_memory(cause: BaseException) -> bool:
    if isinstance(cause, SystemError):  # Python may have lost its own MemoryError
        return bool(limit_behind(errno.ENOMEM))
    phrases = _NO_MEMORY_PHRASES.get(type(cause).__name__)
    says_so = bool(phrases and re.search(phrases, str(cause).lower()))
    return isinstance(cause, MemoryError) or says_so
