import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A receiver that tears a file and says nothing: what the sweep exists to catch.
SABOTAGE = """
import os
from tests.faults import sweep

def rename(old, new, *, src_dir_fd=None, dst_dir_fd=None, real=os.rename):
    real(old, new, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)
    if new.endswith(b"edited"):
        os.ftruncate(os.open(new, os.O_WRONLY, dir_fd=dst_dir_fd), 10)

os.rename = os.replace = rename
sweep.main()
"""
# A receiver that goes on deleting, whatever has failed.
RECKLESS = """
from tests.faults import disk_sweep
from vsync_cli.receiving.commit.deletion import Deleter
from vsync_cli.receiving.commit.guard import Guard

Guard.is_needed = lambda *_: False
Deleter.delete_the_rest = lambda deleter, _: deleter.delete(deleter.deletions.entries)
disk_sweep.main()
"""
# A receiver that does not know what a stopped run left unfinished.
FORGETFUL = """
from tests.faults import disk_sweep
from vsync_cli.options import Options

Options.minds_unfinished_files = False
disk_sweep.main()
"""


def python(*words):
    return subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize("first", [0, 1000])
def test_a_short_sweep_of_link_faults_finds_no_flaw(first):
    ran = python("-m", "tests.faults.sweep", "30", f"--first={first}")
    assert ran.stdout.endswith("30 faults struck; 0 runs broke the promise\n"), ran


def test_a_ring_that_only_sizes_show_is_not_broken_before_it_can_close():
    """In this trial a copy and a link wait for each other, and the link is cut meanwhile."""
    ran = python("-m", "tests.faults.sweep", "2", "--first=503")
    assert ran.stdout.endswith("2 faults struck; 0 runs broke the promise\n"), ran


@pytest.mark.parametrize("first", [0, 1000])
def test_a_short_sweep_of_disk_faults_finds_no_flaw(first):
    ran = python("-m", "tests.faults.disk_sweep", "100", f"--first={first}")
    assert ran.stdout.endswith("100 faults struck; 0 runs broke the promise\n"), ran


def test_the_sweep_of_the_disk_notices_a_loss():
    ran = python("-c", RECKLESS, "20", "--always=--delete")
    assert ran.returncode == 1
    assert "have no name" in ran.stdout or "though" in ran.stdout


def test_the_sweep_of_the_disk_notices_a_second_run_that_ends_otherwise():
    ran = python("-c", FORGETFUL, "60", "--always=-u", "--always=--inplace")
    assert ran.returncode == 1
    assert "after a second run" in ran.stdout


def test_the_sweep_notices_a_torn_file():
    ran = python("-c", SABOTAGE, "1")
    assert ran.returncode == 1
    assert "AssertionError" in ran.stderr or "neither old nor new" in ran.stdout
