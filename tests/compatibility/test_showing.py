"""What only shows things works with 0.1.0 far away. What it must act on is refused by name."""

import os
import subprocess

import pytest

from tests.scenarios.oracle import SHELL
from tests.scenarios.trees import build, contents
from tests.sshd import VSYNC


@pytest.fixture
def vsync(work, release_0_1):
    build(".", {"src/same": b"same", "dst/same": b"same", "src/new": b"new", "names": b"new"})
    command = [VSYNC, "-e", SHELL, "--remote-vsync", release_0_1]
    return lambda *words: subprocess.run([*command, *words], capture_output=True, text=True)


def test_a_pull_from_0_1_shows_everything(vsync):
    ran = vsync("-aii", "-48", "--stop-after=9", "--log-file=log", "-B1k", "host:src/", "dst/")
    assert (ran.returncode, ran.stderr, ".f          same\n" in ran.stdout) == (0, "", True)
    assert [line.split()[-1] for line in vsync("host:src/").stdout.splitlines()] == [
        *(".", "new", "same"),
    ]


def test_a_push_to_0_1_arrives_and_says_what_it_cannot_show(vsync):
    ran = vsync("-avv", "src/", "host:dst/")
    assert (ran.returncode, "vsync setup" in ran.stderr) == (0, True)
    assert contents("dst") == contents("src")


@pytest.mark.parametrize("option", ["--files-from=:names", "-xx"])
def test_0_1_refuses_an_option_that_it_would_have_to_act_on(vsync, option):
    ran = vsync("-a", option, "host:src/", "fresh/")
    assert (ran.returncode, "vsync setup" in ran.stderr) == (2, True)
    assert not os.path.exists("fresh")
