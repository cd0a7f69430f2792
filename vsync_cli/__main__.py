"""The `vsync` command. Each branch imports only what it needs: start-up is part of every run."""

import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

from vsync_cli import quick_imports
from vsync_cli.errors import SIGNALLED


def main() -> int:
    gc.set_threshold(1_000_000)  # a run makes many objects, and hardly a cycle
    try:
        from vsync_cli.cli.stop_signals import stop_on_signals
        from vsync_cli.limits import reserve_descriptors, tune_memory

        tune_memory()
        reserve_descriptors()
        stop_on_signals()
        from vsync_cli.cli.main import run

        return run(sys.argv[1:], os.environ.pop("VSYNC_STARTED_AS", sys.argv[0]))
    except KeyboardInterrupt:  # came too early or too late to be reported
        return SIGNALLED
    finally:
        gc.freeze()  # skips the last collection at exit


def run_and_exit() -> NoReturn:
    """Run the command, and end the process without the time that freeing its objects takes."""
    quick_imports.install()
    status = main()
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


if __name__ == "__main__":
    run_and_exit()
