import random

import pytest

from tests.sshd import Account, running_sshd


@pytest.fixture(scope="session")
def sshd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sshd")
    with running_sshd(folder) as port:
        yield folder, port


@pytest.fixture
def far(sshd, tmp_path):
    return Account(*sshd, tmp_path)


@pytest.fixture
def edited(tmp_path, far):
    """Return a file here, and its old version in the far home folder."""
    new, old = tmp_path / "data", far.home / "data"
    data = random.Random(0).randbytes(300_000)
    old.write_bytes(data)
    new.write_bytes(data[:1000] + data[1001:200_000] + b"added" + data[200_000:])
    return new, old
