"""--sqlite sends each database as it was at one moment, and leaves the source's folder alone."""

import os
import resource
import shutil
from pathlib import Path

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
from tests.hooks import Point, at, setting
from tests.releases import TODAY, run
from tests.scenarios.runs import NOBODY, needs_root, sync, vsync
from tests.scenarios.trees import build, contents, describe
from vsync_cli.tree.databases import locks

IMPATIENT = setting(locks, "PATIENCE", 0.05)


@pytest.mark.parametrize("mode", MODES)
def test_a_database_under_constant_writes_arrives_consistent(way, mode):
    with busy_bank("src/bank", mode) as writer:
        commits = []
        for _ in range(3):
            outcome = sync(way, "--sqlite")
            assert (outcome.code, outcome.report["warnings"], os.listdir("dst")) == (
                0,
                [],
                ["bank"],
            )
            commits.append(commits_in_bank("dst/bank"))
        assert writer.is_running and commits == sorted(commits) and commits[0] < commits[-1]


def test_a_change_that_is_only_in_the_log_arrives_even_if_no_time_shows_it(way):
    create(path := "src/a #1?%41", count=2000)
    with Program(path, insert("first")) as program:
        assert sync(way, "--sqlite", "--no-W").code == 0
        before = os.stat(f"{path}-wal")
        program.tell("update t set v = 'again' where v = 'first'")
        os.utime(f"{path}-wal", ns=(before.st_atime_ns, before.st_mtime_ns))
        assert sync(way, "--sqlite", "--verify-only").report["differences"][0]["kind"] == "contents"
        assert sync(way, "--sqlite", "--no-W", "--rounds=max").cost < 1000
        assert rows("dst/a #1?%41") == {"old": 2000, "again": 1}
        unchanged = sync(way, "--sqlite")
        assert unchanged.changed == [] and unchanged.cost < 400
        assert sync(way, "--sqlite", "--verify-only").code == 0
        program.tell("pragma wal_checkpoint(truncate)")
        assert sync(way, "--sqlite", "--verify-only").code == 0


def test_only_the_logs_of_real_databases_are_left_out(way):
    build("src", {"text": bytes(4096), "text-wal": b"w", "travel-journal": b"j", "-wal": b"x"})
    create("src/real")
    with Program("src/real", insert("new")):
        assert sync(way, "--sqlite").code == 0
    assert set(os.listdir("dst")) == {"text", "text-wal", "travel-journal", "-wal", "real"}


def test_logs_are_left_out_when_a_wildcard_names_them_even_if_they_have_gone(work):
    create("a")
    with Program("a", insert("new")):
        assert vsync("push", "--sqlite", "a", "a-wal", "a-shm", "a-journal", "host:dst/").code == 0
    assert (os.listdir("dst"), rows("dst/a")["new"]) == (["a"], 1)


@pytest.mark.parametrize("mode", MODES)
def test_a_database_at_rest_arrives_byte_for_byte(way, mode):
    for value in "old", "new":
        Path("src/a").unlink(missing_ok=True)
        create("src/a", mode, value)
        before = describe("src"), os.stat("src").st_mtime_ns
        assert sync(way, "--sqlite", "--no-W").code == 0
        assert (describe("src"), os.stat("src").st_mtime_ns) == before
        assert contents("dst") == contents("src")


def test_a_database_that_wakes_after_it_is_listed_gets_a_snapshot_then(way):
    create("src/a", count=500)
    os.utime("src/a", (1, 1))
    with Program("src/a") as program:
        half_in_the_log = f"{insert('new', 99)}; pragma wal_checkpoint; {insert('newer')}"
        wake = at(Point.CONTENTS_ASKED_FOR, lambda: program.tell(half_in_the_log))
        assert sync(way, "--sqlite", sender=wake).code == 0
    assert rows("dst/a") == {"old": 500, "new": 99, "newer": 1}


@pytest.mark.parametrize("crash", ["wal", "wal without its index", "delete"])
def test_what_a_crash_left_is_settled_in_the_copy_alone(work, crash):
    create("src/a", crash.split()[0])
    unfinished = f"pragma cache_size = 5; begin; update t set v = 'torn'; {insert('torn', 900)}"
    with Program("src/a", f"{insert('new')}; {unfinished}") as program:
        program.crash()
    if crash.endswith("index"):
        os.remove("src/a-shm")
    before = contents("src")
    assert len(before) > 1 and sync("pull", "--sqlite").code == 0
    assert (rows("dst/a"), os.listdir("dst")) == ({"old": 50, "new": 1}, ["a"])
    assert contents("src") == before


def test_a_journal_cannot_have_another_file_deleted(work):
    create("src/a", "delete")
    with Program("src/a", f"pragma cache_size = 5; begin; {insert('torn', 900)}") as program:
        program.crash()
    build(".", {"victim": b"x"})
    name, journal = os.path.abspath("victim").encode(), Path("src/a-journal").read_bytes()
    ending = name + len(name).to_bytes(4) + sum(name).to_bytes(4) + journal[:8]
    Path("src/a-journal").write_bytes(journal + ending)
    outcome = sync("pull", "--sqlite")
    assert (outcome.code, os.path.exists("victim")) == (23, True)
    assert "several databases" in outcome.err


@pytest.mark.parametrize(
    "lock", ["begin exclusive", "pragma locking_mode = exclusive; pragma journal_mode = wal"]
)
def test_a_locked_database_is_named_and_holds_up_nothing_else(way, lock):
    create("src/locked", "delete", "new")
    create("dst/locked", "delete", "old")
    build(".", {"src/other": b"x", "dst/extra": b"y"})
    with Program("src/locked", f"{lock}; {insert('new')}"):
        outcome = sync(way, "--sqlite", "--delete", sender=IMPATIENT)
    assert outcome.code == 23 and "src/locked: Another program keeps" in outcome.err
    assert (sorted(os.listdir("dst")), rows("dst/locked")) == (["locked", "other"], {"old": 50})


@pytest.mark.parametrize("mode", MODES)
def test_writers_go_on_while_the_snapshot_is_sent(way, mode):
    create("src/a", mode)
    with Program("src/a", f"pragma busy_timeout = 0; {insert('new')}") as program:
        write = at(Point.TEMP_OPENED, lambda: program.tell(insert("later")))
        assert sync(way, "--sqlite", receiver=write).code == 0
    assert rows("dst/a")["new"] == 1


@needs_root
def test_an_account_that_may_only_read_sends_a_database_in_use(work):
    create("src/a")
    with Program("src/a", insert("new")) as program:
        assert sync("push", "--sqlite", user=NOBODY).code == 0
        program.tell(insert("later"))
    assert rows("dst/a") == {"old": 50, "new": 1}


def test_the_log_is_found_beyond_a_symlink_and_apart_from_hard_links(way):
    create("real/a")
    create("src/b")
    os.symlink("../real/a", "src/link")
    os.link("src/b", "src/a-name")
    with Program("real/a", insert("new")), Program("src/b", insert("new")):
        assert sync(way, "--sqlite", "-LH").code == 0
    assert rows("dst/link") == rows("dst/b") == {"old": 50, "new": 1}


def test_snapshots_share_what_has_not_changed(way):
    create("src/a")
    with Program("src/a", insert("new")) as program:
        sync(way, "--sqlite", destination="one/")
        sync(way, "--sqlite", "--link-dest=../one", destination="two/")
        program.tell("update t set v = 'newer' where v = 'new'")
        sync(way, "--sqlite", "--link-dest=../two", destination="three/")
    assert os.path.samefile("one/a", "two/a")
    assert ("new" in rows("two/a"), "newer" in rows("three/a")) == (True, True)


def test_more_snapshots_than_the_limit_on_descriptors_allows_at_first(work, monkeypatch):
    create("a")
    os.mkdir("src")
    with Program("a", insert("new")):
        for number in range(80):
            shutil.copy("a", f"src/{number}")
            shutil.copy("a-wal", f"src/{number}-wal")
    os.mkdir("scratch")
    monkeypatch.setenv("TMPDIR", os.path.abspath("scratch"))
    limit = 64, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    few = lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limit)  # noqa: E731
    assert sync("pull", "--sqlite", sender=few).code == 0
    assert (len(os.listdir("dst")), rows("dst/79")["new"], os.listdir("scratch")) == (80, 1, [])


@pytest.mark.parametrize("option", ["--remove-source-files", "--remove-sent-files", "--append"])
def test_options_that_would_lose_data_are_refused(work, option):
    outcome = sync("push", "--sqlite", option)
    assert outcome.code == 1 and f"--sqlite cannot be used with {option}" in outcome.err


@pytest.mark.parametrize("verb", ["push", "pull"])
def test_an_older_far_end_refuses_before_anything_changes(work, release_0_2, verb):
    create("src/a")
    report = run(TODAY, release_0_2, verb, "src", "dst", "--sqlite")
    assert report["exit_code"] == 2 and "vsync setup far" in report["error"]
    assert not os.path.exists("dst")


def test_a_confined_key_pulls_and_pushes_databases_in_use(work):
    create("jail/a")
    confined = {"serve": ["--root", "jail"]}
    with Program("jail/a", insert("new")) as program:
        assert vsync("pull", "--sqlite", "host:/a", "copy", **confined).code == 0
        program.tell("delete from t")
        assert vsync("push", "--sqlite", "copy", "host:/a", **confined).code == 0
        assert program.tell("select count(*) from t") == [(51,)]


def test_a_remembering_sender_patches_from_the_last_snapshot(work, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("cache"))
    create("src/a", count=2000)
    with Program("src/a", insert("new")) as program:
        sync("push", "--sqlite", "--remember")
        program.tell("update t set v = 'now' where v = 'new'")
        assert sync("push", "--sqlite", "--remember").cost < 600
    assert rows("dst/a") == {"old": 2000, "now": 1}


def test_a_temporary_folder_that_cannot_be_used_is_named(work, monkeypatch):
    create("src/a")
    monkeypatch.setenv("TMPDIR", os.path.abspath("absent"))
    with Program("src/a", insert("new")):
        outcome = sync("pull", "--sqlite")
    assert outcome.code == 23 and "absent (see TMPDIR)" in outcome.err
