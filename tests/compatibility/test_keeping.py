"""The options for backups, removal and temporary files, with a release at the far end."""

import pytest

from tests.receiving.test_temp_folders import LARGE
from tests.releases import CUT_SHELL, TODAY, cost, run
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, symlink

BOTH = "--remove-source-files --remove-sent-files"
SNAPSHOTS = "--copy-dest=../last --compare-dest=../last"
RECEIVERS = "-b --backup-dir=../kept -K --ignore-errors --partial-dir=.p -T../temps --preallocate"


@pytest.fixture(autouse=True)
def trees(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    build("src", {"a": b"the new", "same": b"same", "linked/b": b"b", ".p/part": b"part"})
    build("dst", {"a": file(b"old", time=OLD), "linked": symlink("../real")})
    build(".", {"last/same": b"same", "temps": folder(), "real": folder()})


@pytest.mark.parametrize(
    ("verb", "option"),
    [
        *(("push", option) for option in f"{BOTH} {SNAPSHOTS} {RECEIVERS}".split()),
        *(("pull", option) for option in BOTH.split()),
    ],
)
def test_0_1_refuses_the_backup_and_removal_options_that_it_lacks(release_0_1, verb, option):
    before = describe(".")
    report = run(TODAY, release_0_1, verb, "src", "dst", option)
    assert report["exit_code"] == 2 and "vsync setup" in report["error"]
    assert describe(".") == before


def test_backups_and_side_folders_work_with_a_release_as_sender(release):
    options = [*RECEIVERS.split(), "--compare-dest=../last", "--suffix=.old"]
    assert run(TODAY, release, "pull", "src", "dst", *options)["exit_code"] == 0
    assert (contents("dst"), contents("real")) == ({"a": b"the new"}, {"b": b"b"})
    assert contents("kept") == {"a.old": b"old"}


def test_a_part_that_a_release_left_is_found_under_partial_dir_and_temp_dir(release):
    build("large", {"big": LARGE})
    assert run(release, release, "push", "large", "copy", shell=CUT_SHELL)["exit_code"]
    report = run(TODAY, TODAY, "push", "large", "copy", "--partial-dir=.p", "-T../temps")
    assert cost(report) < len(LARGE) - 1_000_000
    assert describe("copy") == describe("large")


def test_a_partial_dir_in_the_environment_stops_no_push_to_a_release(release, monkeypatch):
    monkeypatch.setenv("RSYNC_PARTIAL_DIR", ".p")
    assert run(TODAY, release, "push", "src", "dst", "--partial")["exit_code"] == 0
