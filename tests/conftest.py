import compileall
import os
import signal

import vsync_cli

pytest_plugins = ["tests.scenarios.fixtures", "tests.ssh.fixtures"]


def pytest_configure(config):
    """Tests start vsync often. Under PYTHONDONTWRITEBYTECODE, each start would compile it."""
    # A script's background jobs ignore SIGINT, and each program that a test starts would too.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # and nohup ignores this
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(os.path.dirname(vsync_cli.__file__), quiet=1)
