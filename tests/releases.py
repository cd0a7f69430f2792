"""The released versions of vsync, each built from its commit, and a way to run any two as ends."""

import fcntl
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests import steady

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1.0": "30e782a", "0.2.0": "d9a5f75"}
SHELL = """sh -c 'shift; exec sh -c "$*"' ssh"""
CUT_SHELL = """sh -c 'shift; stdbuf -o0 head -c 3000000 | sh -c "$*"' ssh"""
TODAY = " ".join(["env -u PYTHONPATH", *steady.COMMAND])  # or a release would start its own code


class Release(str):
    """The command that runs a release."""

    version: str


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    return _built(request.param)


@pytest.fixture(scope="session")
def release_0_1():
    return _built("0.1.0")


@pytest.fixture(scope="session")
def release_0_2():
    return _built("0.2.0")


def _built(version):
    """Build a release once for all test processes. It borrows the libraries that are installed."""
    commit = RELEASES[version]
    folder = ROOT / "build/releases" / commit
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            if archive.returncode:
                stop = pytest.fail if os.environ.get("CI") else pytest.skip
                stop(f"this copy lacks the history that has release {version}")
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            pip = [sys.executable, "-m", "pip", "-q", "install", "--no-deps"]
            subprocess.run([*pip, "--target", folder / "installed", folder], check=True)
    python = f"env PYTHONPATH={folder / 'installed'} {sys.executable} -P"
    where = f"{python} -c 'import vsync_cli; print(vsync_cli.__file__)'"
    assert subprocess.getoutput(where).startswith(str(folder))
    release = Release(f"{python} -m vsync_cli")
    release.version = version
    return release


def run(near, far, verb, source, destination, *options, shell=SHELL):
    """Push or pull a folder between two commands, and return the report of --json."""
    paths = (
        [f"{source}/", f"far:{destination}"] if verb == "push" else [f"far:{source}/", destination]
    )
    words = [verb, "--json", "-e", shell, "--remote-vsync", far, *options, *paths]
    ran = subprocess.run([*near.split(), *words], capture_output=True, text=True, timeout=120)
    return json.loads(ran.stdout)


def cost(report):
    assert report["exit_code"] == 0, report
    return report["bytes_sent"] + report["bytes_received"]
