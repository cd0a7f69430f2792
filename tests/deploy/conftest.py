import os
import socket
import sys

import pytest

from tests.deploy import stocked_cache


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Block all downloads, so that only what is in the cache can be used."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for name in "https_proxy", "HTTPS_PROXY":
            monkeypatch.setenv(name, f"http://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("PIP_NO_INDEX", "1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(stocked_cache.FOLDER))
        yield


@pytest.fixture
def bare(far):
    """Return the only folder on the far PATH, which holds just a shell."""
    folder = far.folder / "tools"
    folder.mkdir()
    (folder / "sh").symlink_to("/bin/sh")
    far.admit(path=folder)
    return folder


@pytest.fixture
def tools(bare):
    """Return the only folder on the far PATH, with a shell and a Python without our packages."""
    (bare / "python3").symlink_to(os.path.realpath(sys.executable))
    return bare
