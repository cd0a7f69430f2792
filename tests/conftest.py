import compileall
import os

import vsync_cli


def pytest_configure(config):
    """Tests start vsync often. Under PYTHONDONTWRITEBYTECODE, each start would compile it."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(os.path.dirname(vsync_cli.__file__), quiet=1)
