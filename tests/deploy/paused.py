"""A sync whose far end has started, and has yet to load most of its modules."""

import os
import subprocess
import time
from contextlib import contextmanager

from tests.sshd import VSYNC
from vsync_cli.deploy.far.running import libraries_in_use

# Stands between the near end and ssh, and passes nothing on until the test opens the gate.
GATE = """gate=$1; shift; { read -r _ <"$gate"; exec cat; } | "$@" """


@contextmanager
def paused_sync(far):
    """Yield a function that lets the sync go on, and asserts that it ends well."""
    gate, source = far.folder / "gate", far.folder / "paused"
    os.mkfifo(gate)
    source.write_text("contents")
    rsh = f"sh -c '{GATE}' sh {gate} {far.rsh}"
    with subprocess.Popen([VSYNC, "push", "-e", rsh, source, "far:paused"]) as push:

        def finish():
            gate.write_text("\n")
            assert push.wait() == 0
            assert (far.home / "paused").read_text() == "contents"

        try:
            deadline = time.monotonic() + far.patience
            while not libraries_in_use(far.home / ".local/share/vsync"):
                assert push.poll() is None and time.monotonic() < deadline
                time.sleep(0.02)
            yield finish
        finally:
            os.close(os.open(gate, os.O_RDWR))  # so that nothing is left waiting at it
            push.kill()
