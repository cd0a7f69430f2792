"""`vsync serve`: the far end, on stdin and stdout.

Only its own arguments confine it. As a forced command it ignores what the client asked to run.
"""

import os
import select
import signal
import threading
import time
from functools import partial

from vsync_cli.cli.arguments.option_table import COPY_AS, SERVE_OPTIONS
from vsync_cli.cli.arguments.parser import read_arguments
from vsync_cli.errors import SIGNALLED, UsageError
from vsync_cli.limits import start_thread
from vsync_cli.link.duplex import Dropped, standard_streams
from vsync_cli.session import far_end

_GRACE = 5.0  # seconds for the run to use what has arrived, and notice the drop itself
_PAUSE = 0.5


def serve(words: list[str]) -> int:
    settings, operands = read_arguments(words, SERVE_OPTIONS)
    if operands:
        raise UsageError(f"serve takes no paths, but was given {operands[0]}. Try --root DIR.")
    if os.isatty(0):
        raise UsageError("serve is started by vsync at the other end of ssh, not from a terminal.")
    if user := os.environ.get(COPY_AS):
        from vsync_cli.cli.other_user import become, find_identity

        become(find_identity(user))
    start_thread("watch", partial(_stop_when_deserted, os.dup(1)))
    try:
        with standard_streams() as link:
            return far_end.serve(link, settings.get("root"), settings.get("read_only", False))
    except (Dropped, KeyboardInterrupt) as stop:  # the near end reports it, if it is there
        return stop.exit_code if isinstance(stop, Dropped) else SIGNALLED


def _stop_when_deserted(output: int) -> None:
    """Stop the run when stdout hangs up.

    sshd sends no signal when a connection drops, and a long hash never looks at the link.
    """
    hangup = select.poll()
    hangup.register(output, select.POLLHUP)
    while not hangup.poll():  # on macOS it also returns, empty, when a socket has data to read
        time.sleep(_PAUSE)
    time.sleep(_GRACE)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
