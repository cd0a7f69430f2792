"""A conversation with sh on a host, which has read far_setup.sh and runs its steps one by one.

The command is the bare word `sh`, which means the same through any number of hops. All that comes
back is untrusted: it is bounded here, and made inert where it is shown.
"""

import gzip
import os
import re
import shlex
import subprocess
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vsync_cli.errors import LinkError
from vsync_cli.link import ssh
from vsync_cli.link.address import Host, shell_command
from vsync_cli.link.error_echo import ErrorEcho
from vsync_cli.link.far_command import FAR_HOME

_MARK = "vsync-setup"  # begins the lines that open and close a step's output
_LONGEST_LINE = 4096
_MOST_LINES = 12  # last lines of a step's output that are kept
_XZ_LEVEL = 1  # the default saves a tenth more, in four times the time
_GRACE = 10.0  # seconds in which the far shell may tidy up


class StepFailed(Exception):
    """A step on the host failed. The text is the end of what the step printed."""


class FarShell:
    def __init__(
        self, process: subprocess.Popen[bytes], host: Host, rsh: str | None = None
    ) -> None:
        assert process.stdin and process.stdout
        self.host, self._rsh = host, rsh
        self.bytes_sent = 0
        self._process, self._to_far, self._from_far = process, process.stdin, process.stdout
        self._has_answered = False
        script = Path(__file__).with_name("far_setup.sh").read_text()
        self._write(
            f'home="{FAR_HOME}" mark={_MARK} token={os.urandom(4).hex()}\n{script}'.encode()
        )

    def run(self, *words: object, spelled: str = "") -> str:
        """Run a step, and return what it printed. The far shell expands the words in `spelled`."""
        self._begin(f"step {shlex.join(map(str, words))} {spelled}")
        return self._end()

    def send(self, bundle: bytes, unpacker: str | None) -> None:
        packed, command = _packed(bundle, unpacker)
        self._begin(f"receive {len(packed)} '{command}'")
        self._write(packed)
        self._end()

    def _write(self, data: bytes) -> None:
        self.bytes_sent += len(data)
        with suppress(BrokenPipeError):  # what the far end printed says why
            self._to_far.write(data)
            self._to_far.flush()

    def _begin(self, command: str) -> None:
        self._write(f"{command}\n".encode(errors="surrogateescape"))
        self._read_until(f"{_MARK} begin")
        self._has_answered = True

    def _end(self) -> str:
        output, match = self._read_until(rf"{_MARK} end (\d+)")
        if match[1] != "0":
            raise StepFailed(output or f"it ended with status {match[1]}.")
        return output

    def _read_until(self, pattern: str) -> tuple[str, re.Match[str]]:
        lines: deque[str] = deque(maxlen=_MOST_LINES)
        while raw := self._from_far.readline(_LONGEST_LINE):
            line = raw.decode(errors="surrogateescape").rstrip("\r\n")
            if match := re.fullmatch(pattern, line):
                return "\n".join(lines), match
            lines += [line] if line else []
        raise self._why_it_ended(list(lines))

    def _why_it_ended(self, last_words: list[str]) -> LinkError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE)
        status = self._process.returncode
        if self._has_answered:
            lost = f"the connection to {self.host} was lost during setup. Run it again."
            return LinkError(lost, status if status == ssh.SSH_FAILED else None)
        if status == ssh.SSH_FAILED:
            return ssh.explain(status, self.host, None, greeted=False, rsh=self._rsh)
        doubt = f"{self.host} did not run the installer. Is the key limited to one command?"
        return LinkError("\n".join([doubt, *filter(str.isprintable, last_words)]))


@contextmanager
def opened(host: Host, rsh: str | None, relay: Callable[[bytes], None]) -> Iterator[FarShell]:
    """Start sh on a host. `relay` gets the stderr of ssh and the host, from another thread."""
    command, pipe = [*shell_command(rsh, host), "sh"], subprocess.PIPE
    try:
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe)
    except OSError as error:
        raise ssh.cannot_start(command[0], error) from None
    assert process.stderr
    echo = ErrorEcho(process.stderr, relay)
    try:
        yield FarShell(process, host, rsh)
    finally:
        for stream in process.stdin, process.stdout:
            with suppress(OSError):
                assert stream
                stream.close()
        ssh.end(process, _GRACE)
        echo.finish()


def _packed(bundle: bytes, unpacker: str | None) -> tuple[bytes, str]:
    """Return the bytes to send, and the command that undoes the packing."""
    if unpacker == "xz":
        with suppress(ImportError):  # a Python may be built without it
            import lzma

            return lzma.compress(bundle, check=lzma.CHECK_CRC32, preset=_XZ_LEVEL), "xz -dc"
    return (gzip.compress(bundle), "gzip -dc") if unpacker else (bundle, "cat")
