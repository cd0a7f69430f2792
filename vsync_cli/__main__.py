"""The `vsync` command. Each branch imports only what it needs: start-up is part of every run."""

import gc
import os
import signal
import sys

from vsync_cli.errors import SIGNALLED, VsyncError


def main() -> int:
    gc.set_threshold(1_000_000)  # a run makes many objects, and hardly a cycle
    for number in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as it is under nohup
            signal.signal(number, signal.default_int_handler)  # unwinds, and so tidies up
    signal.signal(signal.SIGXCPU, _out_of_time)
    try:
        from vsync_cli.cli.main import run

        return run(sys.argv[1:], os.environ.pop("VSYNC_STARTED_AS", sys.argv[0]))
    except KeyboardInterrupt:  # one that came too early or too late to be reported
        return SIGNALLED
    finally:
        gc.freeze()  # nor is there any point in looking on the way out


def _out_of_time(*_: object) -> None:
    signal.signal(signal.SIGXCPU, signal.SIG_IGN)  # it comes again each second
    raise VsyncError("out of processor time (see ulimit -t). Run again to finish.", SIGNALLED)


if __name__ == "__main__":
    sys.exit(main())
