"""Starts the far end through the user's own ssh, and explains it when that goes wrong.

The remote command line never holds a path or an option of the run. ssh keeps the terminal, for
its prompts, and does not outlive the run.
"""

import errno
import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from vsync_cli.errors import (
    CANNOT_START,
    SIGNALLED,
    TIMED_OUT,
    LinkError,
    ProtocolError,
    VsyncError,
)
from vsync_cli.limits import reason, start_thread, too_many
from vsync_cli.link.address import Host, command_to_try, shell_command
from vsync_cli.link.duplex import Dropped, Link
from vsync_cli.link.error_echo import ErrorEcho
from vsync_cli.link.far_command import serve_words

_GRACE = 2.0  # seconds for the far end to tidy up after a failure, before ssh is ended
_NOT_RUNNABLE, _NOT_FOUND, SSH_FAILED = 126, 127, 255
_STOPS = signal.SIGHUP, signal.SIGKILL, signal.SIGPIPE, signal.SIGTERM
_CUT_OFF = {  # the statuses of a far end that was stopped, or lost its link, before it could greet
    *(Dropped.exit_code, SIGNALLED, TIMED_OUT),
    *(status for number in _STOPS for status in (-number, 128 + number)),
}
_LINGER = 3.0  # seconds that the remote shell may take to end after a complete run
# ssh exits with 255 whatever went wrong, so only its words tell what another try cannot mend.
_LASTING = (
    rb"(?im)^(?!.*connect to host).*permission denied|host key verification failed"
    rb"|host identification has changed|too many authentication failures|unable to negotiate"
    rb"|no more authentication methods|bad configuration option|bad owner or permissions"
    rb"|can't open user config|bad port|hostname contains invalid|^usage: ssh"
)


class NoFarEnd(LinkError):
    """The host let us in, but has no vsync in any of the usual places."""


@contextmanager
def connect(
    host: Host,
    *,
    rsh: str | None = None,
    program: str | None = None,
    relay: Callable[[bytes], None] | None = None,
) -> Iterator[Link]:
    """A link to `vsync serve` on `host`, which can be sent on at once.

    `program` is the far shell's command for vsync. `relay` gets what ssh and the far end write
    to stderr, from another thread. Leaving the block raises if the remote shell then fails.
    """
    command = [*shell_command(rsh, host), *serve_words(rsh, program)]
    with _running(command, relay, host, program, rsh) as link:
        yield link


@contextmanager
def spawn(relay: Callable[[bytes], None] | None = None) -> Iterator[Link]:
    """A link to a `vsync serve` of this very installation, for a local copy on two cores."""
    command = [sys.executable, "-P", "-m", "vsync_cli", "serve"]  # -P: import nothing from here
    with _running(command, relay, Host("this machine"), sys.executable) as link:
        link.mirrored = True
        yield link


@contextmanager
def _running(
    command: list[str],
    relay: Callable[[bytes], None] | None,
    host: Host,
    program: str | None,
    rsh: str | None = None,
) -> Iterator[Link]:
    process, link = _start(command, capture=relay is not None)
    echo = None
    try:
        echo = ErrorEcho(process.stderr, relay) if process.stderr and relay else None
        yield link
        link.finish()
        if status := _status_after_the_run(process, _LINGER + 4 * link.model.round_trip):
            raise explain(status, host, program, link.greeted)
    except Dropped as dropped:
        link.close()
        if relay and link.banner:  # it may say why, as nologin does
            relay(link.banner.rstrip() + b"\n")
        if ended := _wait(process, _GRACE):
            raise explain(
                ended, host, program, link.greeted, echo.finish() if echo else b"", rsh
            ) from None
        if not link.greeted:
            raise ProtocolError(f"{host} answered, but did not start vsync.") from None
        raise _transient(str(dropped)) from None
    finally:
        link.close()
        end(process, _GRACE if link.greeted and link.silence < _GRACE + link.usual_silence else 0)
        if echo:
            echo.finish()


def _status_after_the_run(process: subprocess.Popen[bytes], patience: float) -> int:
    """Wait for the remote shell to end. One that hangs is ended, and the run stands."""
    over, has_hung = threading.Event(), threading.Event()

    def end_if_late() -> None:
        if not over.wait(patience):
            has_hung.set()
            end(process, 0)

    start_thread("linger", end_if_late)
    try:
        status = process.wait()  # with a time-out of its own, it would look only now and then
    finally:
        over.set()
    return 0 if has_hung.is_set() else status


def _start(command: list[str], *, capture: bool) -> tuple[subprocess.Popen[bytes], Link]:
    (far_in, near_out), (near_in, far_out) = os.pipe(), os.pipe()
    stderr = subprocess.PIPE if capture else None
    try:
        process = subprocess.Popen(command, bufsize=0, stdin=far_in, stdout=far_out, stderr=stderr)
    except OSError as error:
        os.close(near_in)
        os.close(near_out)
        raise cannot_start(command[0], error) from None
    finally:
        os.close(far_in)
        os.close(far_out)
    try:
        return process, Link(near_in, near_out, after_banner=True)
    except (VsyncError, OSError):
        end(process, 0)
        raise


def cannot_start(shell: str, error: OSError) -> LinkError:
    if error.errno in (errno.EAGAIN, errno.ENOMEM):
        return LinkError(str(too_many("process")), CANNOT_START)
    advice = "\nInstall it, or name another remote shell with -e." if error.filename else ""
    return LinkError(f"cannot run {shell}: {reason(error)}.{advice}", CANNOT_START)


def _wait(process: subprocess.Popen[bytes], seconds: float) -> int | None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode


def end(process: subprocess.Popen[bytes], grace: float) -> None:
    with suppress(PermissionError):  # after --copy-as; it ends when it finds the link closed
        if _wait(process, grace) is None:
            process.terminate()  # lets ssh put the terminal's echo back
            if _wait(process, _GRACE) is None:
                process.kill()
                _wait(process, _GRACE)  # a hung disk may hold it even so


def explain(
    status: int,
    host: Host,
    program: str | None,
    greeted: bool,
    said: bytes = b"",
    rsh: str | None = None,
) -> LinkError:
    """Return the error for an exit status of ssh: 255 is its own, and any other the far command's.

    `said` is the last of what it wrote to stderr.
    """
    if greeted:
        if status == SSH_FAILED:
            return _transient(f"the connection to {host} was lost. Run again to finish.", status)
        how = f"signal {-status}" if status < 0 else f"status {status}"
        return _transient(f"vsync on {host} ended with {how}. Run again to finish.")
    if status == SSH_FAILED:
        advice = f"Check that `{command_to_try(rsh, host)}` works."
        error = LinkError(f"could not connect to {host}. {advice}", status)
        error.is_transient = not re.search(_LASTING, said)
        return error
    if status in _CUT_OFF:
        return _transient(f"the link to {host} closed before vsync had answered there.")
    if status == _NOT_FOUND and not program:
        return NoFarEnd(
            f"{host} answered, but has no vsync on its PATH.\n"
            f"Run `vsync setup {host}`, or name it with --remote-vsync.",
            status,
        )
    return LinkError(
        f"{host} answered, but `{program or 'vsync'}` did not start there (status {status}).\n"
        f"Run `vsync setup {host}`, or name another with --remote-vsync.",
        status if status in (_NOT_RUNNABLE, _NOT_FOUND) else None,
    )


def _transient(message: str, exit_code: int | None = None) -> LinkError:
    error = LinkError(message, exit_code)
    error.is_transient = True
    return error
