"""`vsync serve`: the far end, on stdin and stdout.

Only its own arguments confine it. As a forced command it ignores what the client asked to run.
"""

import os

from vsync_cli.cli.arguments import read_arguments
from vsync_cli.cli.options import SERVE_OPTIONS
from vsync_cli.errors import UsageError
from vsync_cli.link.duplex import Dropped, standard_streams
from vsync_cli.transfer import far


def serve(words: list[str]) -> int:
    settings, operands = read_arguments(words, SERVE_OPTIONS)
    if operands:
        raise UsageError(f"serve takes no paths, but was given {operands[0]}. Try --root DIR.")
    if os.isatty(0):
        raise UsageError("serve is started by vsync at the other end of ssh, not from a terminal.")
    try:
        with standard_streams() as link:
            return far.serve(link, settings.get("root"), settings.get("read_only", False))
    except (Dropped, KeyboardInterrupt) as stop:  # the near end says so, if it is still there
        return stop.exit_code if isinstance(stop, Dropped) else 20
