import os
import socket
import sys

import pytest

from tests.deploy import stocked_cache


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Whatever is not in the cache cannot be fetched."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for name in "https_proxy", "HTTPS_PROXY":
            monkeypatch.setenv(name, f"http://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("PIP_NO_INDEX", "1")
        monkeypatch.setenv("XDG_CACHE_HOME", str(stocked_cache.FOLDER))
        yield


@pytest.fixture
def bare(far):
    """The whole of the far PATH: a shell."""
    folder = far.folder / "tools"
    folder.mkdir()
    (folder / "sh").symlink_to("/bin/sh")
    far.admit(path=folder)
    return folder


@pytest.fixture
def tools(bare):
    """The same, and a Python that has none of our packages."""
    (bare / "python3").symlink_to(os.path.realpath(sys.executable))
    return bare
