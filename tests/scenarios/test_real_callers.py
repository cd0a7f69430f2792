"""Other programs' rsync lines work with the installed command. A second run does nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.scenarios.oracle import SHELL, items, rsync
from tests.scenarios.runs import Outcome
from tests.scenarios.trees import OLD, build, describe, file, folder, symlink

PROJECT = {
    "main.py": b"print()",
    "run.sh": file(b"#!/bin/sh", mode=0o755),
    "latest": symlink("main.py"),
    ".rsync-filter": b"- *.log\n",
    "logs/today.log": b"noise",
    ".vagrant/machine": b"state",
}


@pytest.fixture
def vsync(work):
    build("bin", {"sudo": file(b'#!/bin/sh\nexec "$@"\n', mode=0o755)})
    path = os.pathsep.join([str(work / "bin"), os.path.dirname(sys.executable), os.environ["PATH"]])

    def run(*words):
        environment = {**os.environ, "PATH": path}
        ran = subprocess.run(["vsync", *words], env=environment, capture_output=True, text=True)
        assert (ran.returncode, ran.stderr) == (0, "")
        return items(Outcome(0, ran.stdout, ""))

    build("src", PROJECT)
    for destination in "ours", "theirs":
        build(destination, {".": folder(time=OLD), "stale": b"stale", ".vagrant/id": b"kept"})
    return run


def test_ansibles_command_line_acts_as_in_rsync(vsync):
    line = ["--delay-updates", "-F", "--compress", "--archive", f"--rsh={SHELL}"]
    line += ["--out-format=<<CHANGED>>%i %n%L", "src/"]
    assert vsync(*line, "host:ours") == items(rsync(*line, "host:theirs"))
    assert describe("ours") == describe("theirs")
    assert vsync(*line, "host:ours") == []


def test_vagrants_command_line_acts_as_in_rsync(vsync):
    line = ["--verbose", "--archive", "--delete", "-z", "--copy-links", "--no-owner", "--no-group"]
    line += ["-e", SHELL, "--exclude", ".vagrant/", "src/"]
    as_root = ["--rsync-path", "sudo rsync"]
    assert vsync(*as_root, *line, "host:ours") == items(rsync(*line, "host:theirs"))
    assert describe("ours") == describe("theirs")
    assert vsync(*as_root, *line, "host:ours") == []


def test_rsnapshots_command_line_acts_as_in_rsync(vsync, work):
    line = ["-ai", "--delete", "--numeric-ids", "--relative", "--delete-excluded", "-e", SHELL]

    def snapshot(tool, name, previous):
        return tool(*line, f"--link-dest={work}/{previous}", f"host:{work}/./src", f"{name}/")

    for tool, name in (vsync, "ours"), (rsync, "theirs"):
        Path(name, "none").mkdir()
        snapshot(tool, f"{name}/1", f"{name}/none")
    build("src", {"main.py": b"print('changed')"})
    assert (
        snapshot(vsync, "ours/0", "ours/1")[1:]
        == items(snapshot(rsync, "theirs/0", "theirs/1"))[1:]
    )
    assert describe("ours") == describe("theirs")
    assert os.path.samefile("ours/0/src/run.sh", "ours/1/src/run.sh")
    assert snapshot(vsync, "ours/0", "ours/1") == []
