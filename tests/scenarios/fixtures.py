import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.scenarios.runs import WAYS
from vsync_cli.transfer import near_end


@pytest.fixture
def work(monkeypatch, same_seed):
    """The current folder: a fresh one that an ordinary user can reach, unlike pytest's own."""
    folder = Path(tempfile.mkdtemp(prefix="vsync-test-")).resolve()
    folder.chmod(0o777)
    monkeypatch.chdir(folder)
    umask = os.umask(0o022)
    yield folder
    os.umask(umask)
    for parent, names, _ in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            if not path.is_symlink():
                path.chmod(0o700)
    shutil.rmtree(folder)


@pytest.fixture(params=WAYS)
def way(request, work):
    return request.param


@pytest.fixture
def same_seed(monkeypatch):
    """A fresh seed now and then fools a check, and what a run costs would vary with it."""
    request = near_end._request
    monkeypatch.setattr(near_end, "_request", lambda *given: request(*given)._replace(seed=1))
