"""Each release, built from its commit, syncs with today's code at either end."""

import fcntl
import gzip
import json
import os
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from tests import sample_trees, steady

ROOT = Path(__file__).parents[1]
RELEASES = {"0.1.0": "30e782a"}
SHELL = """sh -c 'shift; exec sh -c "$*"' ssh"""
CUT_SHELL = """sh -c 'shift; stdbuf -o0 head -c 3000000 | sh -c "$*"' ssh"""
TODAY = " ".join(["env -u PYTHONPATH", *steady.COMMAND])  # or a release would start its own code


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    """The command that runs it. It is built once, and borrows the libraries that are installed."""
    commit = RELEASES[request.param]
    folder = ROOT / "build/releases" / commit
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "installed").exists():
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            if archive.returncode:
                stop = pytest.fail if os.environ.get("CI") else pytest.skip
                stop(f"this copy lacks the history that has release {request.param}")
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            pip = [sys.executable, "-m", "pip", "-q", "install", "--no-deps"]
            subprocess.run([*pip, "--target", folder / "installed", folder], check=True)
    command = f"env PYTHONPATH={folder / 'installed'} {sys.executable} -P"
    where = f"{command} -c 'import vsync_cli; print(vsync_cli.__file__)'"
    assert subprocess.getoutput(where).startswith(str(folder))
    return f"{command} -m vsync_cli"


def run(near, far, verb, source, destination, *options, shell=SHELL):
    paths = (
        [f"{source}/", f"far:{destination}"] if verb == "push" else [f"far:{source}/", destination]
    )
    words = [verb, "--json", "-e", shell, "--remote-vsync", far, *options, *paths]
    ran = subprocess.run([*near.split(), *words], capture_output=True, text=True, timeout=120)
    return json.loads(ran.stdout)


def cost(report):
    assert report["exit_code"] == 0, report
    return report["bytes_sent"] + report["bytes_received"]


@pytest.mark.parametrize("rounds", ["1", "3", "max", "auto"])
@pytest.mark.parametrize("verb", ["push", "pull"])
@pytest.mark.parametrize("old_end", ["near", "far"])
def test_a_release_syncs_with_today(release, tmp_path, old_end, verb, rounds):
    old, new = sample_trees.trees()
    large = Random(0).randbytes(2 << 20)
    old, new = old | {"large": large}, new | {"large": large[:99_999] + large[100_000:]}
    source = sample_trees.plant(tmp_path / "new", new, new=True)
    destination = sample_trees.plant(tmp_path / "old", old, new=False)
    ends = (release, TODAY) if old_end == "near" else (TODAY, release)
    report = run(*ends, verb, source, destination, "-a", "--delete", f"--rounds={rounds}")
    assert cost(report) < len(large) / 4
    assert sample_trees.survey(destination) == sample_trees.survey(source)


@pytest.mark.parametrize("options", [[], ["--no-unpack"]])
@pytest.mark.parametrize("verb", ["push", "pull"])
def test_a_compressed_file_goes_plainly_with_a_release(release, tmp_path, verb, options):
    text = Random(0).randbytes(100_000).hex().encode()
    source = sample_trees.plant(tmp_path / "new", {"a.gz": gzip.compress(b"!" + text)}, new=True)
    destination = sample_trees.plant(tmp_path / "old", {"a.gz": gzip.compress(text)}, new=False)
    report = run(TODAY, release, verb, source, destination, "--rounds=max", *options)
    assert (report["exit_code"], report["files_unpacked"]) == (0, 0)
    assert sample_trees.survey(destination) == sample_trees.survey(source)


@pytest.mark.parametrize("verb", ["push", "pull"])
def test_a_part_that_a_release_left_is_resumed(release, tmp_path, verb):
    source = sample_trees.plant(tmp_path / "new", {"big": Random(0).randbytes(4_000_000)}, new=True)
    destination = tmp_path / "old"
    assert run(release, release, "push", source, destination, shell=CUT_SHELL)["exit_code"]
    (part,) = destination.iterdir()
    kept = part.stat().st_size
    assert kept > 1_000_000
    assert cost(run(TODAY, TODAY, verb, source, destination)) < 4_000_000 - kept + 50_000
    assert sample_trees.survey(destination) == sample_trees.survey(source)
