import compileall
import gc
import os
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

import vsync_cli
from vsync_cli.tree import linux_calls

pytest_plugins = [
    "tests.hooks",
    "tests.large_values",
    "tests.releases",
    "tests.scenarios.fixtures",
    "tests.ssh.fixtures",
]

settings.register_profile("untimed", suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")


def pytest_configure(config):
    """Compile vsync once, since under PYTHONDONTWRITEBYTECODE each start would compile it."""
    # A script's background jobs ignore SIGINT, and each program that a test starts would too.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # nohup ignores SIGHUP
    cache = tempfile.TemporaryDirectory(prefix="vsync-cache-")  # not the user's own cache
    config.add_cleanup(cache.cleanup)
    os.environ["XDG_CACHE_HOME"] = cache.name
    if not hasattr(os, "copy_file_range"):  # as in conda's Python. Hooks patch it under this name.
        os.copy_file_range = linux_calls.copy_file_range
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(os.path.dirname(vsync_cli.__file__), quiet=1)


def pytest_collection_finish():
    gc.freeze()  # or a fork that collects would copy every page of all that has been loaded


@pytest.hookimpl(optionalhook=True, wrapper=True)
def pytest_xdist_auto_num_workers():
    """Use one more worker than cores: rsync sleeps for 40 ms in each of thousands of runs."""
    return (yield) + 1
