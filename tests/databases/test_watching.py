"""--sqlite under --watch. A patience of 15 seconds ends before the next scan of everything."""

import os
import sys
import time

import pytest

from tests.databases.programs import (
    MODES,
    Program,
    busy_bank,
    commits_in_bank,
    create,
    insert,
    rows,
)
from tests.watch.watching import watching

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a watch polls")


@pytest.mark.parametrize(("way", "mode"), [("push", "wal"), ("pull", "wal"), ("push", "delete")])
def test_each_commit_follows_and_no_log_does(work, way, mode):
    create("src/a", mode)
    with Program("src/a") as program, watching(way, "--sqlite", "--delete") as watch:
        for value in "first", "second":
            program.tell(insert(value))
            watch.until(lambda value=value: value in rows("dst/a"), 15)
        assert (os.listdir("dst"), watch.err) == (["a"], "vsync: created directory dst\n")


def test_snapshots_do_not_call_for_more_snapshots(work, monkeypatch):
    create("src/a")
    os.mkdir("scratch")
    monkeypatch.setenv("TMPDIR", os.path.abspath("scratch"))
    with Program("src/a", insert("new")):
        os.utime("src/a", (1, 1))
        os.utime("src/a-wal", (1, 1))
        with watching("push", "--sqlite"):
            last_snapshot = os.stat("scratch").st_mtime_ns
            time.sleep(0.8)
            assert os.stat("scratch").st_mtime_ns == last_snapshot


@pytest.mark.parametrize("mode", MODES)
def test_a_database_that_never_rests_keeps_arriving(work, mode):
    with busy_bank("src/bank", mode), watching("push", "--sqlite") as watch:
        watch.until(lambda: os.path.exists("dst/bank"), 15)
        first = commits_in_bank("dst/bank")
        watch.until(lambda: commits_in_bank("dst/bank") > first, 15)


def test_a_locked_database_is_tried_again_and_saves_go_on(work):
    create("src/a", "delete")
    with Program("src/a", "begin exclusive") as program, watching("push", "--sqlite") as watch:
        watch.save("other", b"saved")
        assert "src/a: Another program keeps the database locked" in watch.err
        program.tell("rollback")  # which makes no event
        watch.until(lambda: rows("dst/a") == {"old": 50}, 15)
