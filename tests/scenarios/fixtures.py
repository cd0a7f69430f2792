import ctypes
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from tests import steady
from tests.scenarios.runs import WAYS

_trim_heap = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: 0)  # only glibc has it


@pytest.fixture
def work(monkeypatch, same_seed, same_clock):
    """Work in a fresh folder that an ordinary user can reach, unlike pytest's own."""
    _trim_heap(0)  # a fork takes time by the megabyte, even for what earlier tests have freed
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
    steady.fix_seed(monkeypatch.setattr)


@pytest.fixture
def same_clock(monkeypatch):
    steady.fix_clock(monkeypatch.setattr)
