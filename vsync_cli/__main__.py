"""The `vsync` command. Each branch imports only what it needs: start-up is part of every run."""

import gc
import os
import sys

from vsync_cli.cli.stop_signals import stop_on_signals
from vsync_cli.errors import SIGNALLED
from vsync_cli.limits import spare_address_space


def main() -> int:
    gc.set_threshold(1_000_000)  # a run makes many objects, and hardly a cycle
    try:
        spare_address_space()
        stop_on_signals()
        from vsync_cli.cli.main import run

        return run(sys.argv[1:], os.environ.pop("VSYNC_STARTED_AS", sys.argv[0]))
    except KeyboardInterrupt:  # came too early or too late to be reported
        return SIGNALLED
    finally:
        gc.freeze()  # skips the last collection at exit


if __name__ == "__main__":
    sys.exit(main())
