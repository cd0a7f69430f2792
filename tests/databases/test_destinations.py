"""Under --sqlite, no old log meets a new database, and one that is open is updated or refused."""

import fcntl
import os

import pytest

from tests.databases.programs import MODES, Program, create, insert, rows
from tests.hooks import before, setting
from tests.scenarios.runs import sync
from tests.scenarios.trees import build, contents
from vsync_cli.tree.databases import locks
from vsync_cli.tree.write.disk import Disk

NEW, OLD = {"new": 300}, {"old": 50, "logged": 1}
COUNT = "select v, count(*) from t group by v"


def without_leases():
    del fcntl.F_SETLEASE


@pytest.fixture(params=[None, without_leases], ids=["leases", "no leases"])
def system(request):
    return request.param


def crashed(path, mode="wal"):
    """Make a database whose own file is not all of it."""
    create(path, mode)
    unfinished = f"pragma cache_size = 5; begin; update t set v = 'torn'; {insert('torn', 900)}"
    with Program(path, f"{insert('logged')}; {unfinished}") as program:
        program.crash()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("option", ["--no-W", "--inplace", "--delay-updates"])
def test_a_stale_log_is_never_applied_to_the_new_file(work, mode, option, system):
    create("src/a", mode, "new", 300)
    crashed("dst/a", mode)
    assert sync("push", "--sqlite", option, receiver=system).code == 0
    assert (os.listdir("dst"), rows("dst/a")) == (["a"], NEW)


def test_a_log_goes_even_if_its_database_has_gone_or_seems_up_to_date(way):
    create("src/a")
    create("src/b")
    sync(way, "--sqlite")
    for name in "ab":
        with Program(f"dst/{name}", insert("logged")) as program:
            program.crash()
    os.remove("dst/b")
    differences = sync(way, "--sqlite", "--verify-only", "--delete", "-O").report["differences"]
    assert {each["name"]: each["kind"] for each in differences} == {
        "a": "contents",
        "b": "missing",
        "b-wal": "extra",
        "b-shm": "extra",
    }
    assert sync(way, "--sqlite").code == 0 and contents("dst") == contents("src")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("step", "call"), [("remove", 1), ("rename", 1), ("rename", 2)])
def test_a_killed_run_leaves_the_old_database_whole(work, mode, step, call):
    create("src/a", mode, "new", 300)
    crashed("dst/a", mode)
    assert sync("push", "--sqlite", receiver=before(Disk, step, lambda: os._exit(9), call)).code
    with Program("dst/a") as program:
        assert dict(program.tell(COUNT)) == OLD


@pytest.mark.parametrize("source_mode", MODES)
@pytest.mark.parametrize("mode", MODES)
def test_a_program_at_the_destination_sees_the_update(work, source_mode, mode, system):
    create("src/a", source_mode, "new", 300)
    create("dst/a", mode)
    with Program("dst/a", insert("logged")) as program:
        assert sync("push", "--sqlite", "--delete", "-b", receiver=system).code == 0
        assert (dict(program.tell(COUNT)), rows("dst/a~")) == (NEW, OLD)
        assert sync("push", "--sqlite", "--verify-only", "-O", receiver=system).code == 0
        assert sync("pull", "--sqlite", "--delete", "-b", receiver=system).changed == []
        program.tell(insert("after"))
        program.quit()
    assert rows("dst/a") == NEW | {"after": 1}


@pytest.mark.parametrize("trouble", ["page size", "lock", "hard link", "no database"])
def test_an_open_database_that_cannot_be_updated_is_refused_by_name(way, trouble):
    create("src/a", "wal", "new", 300, 1024 if trouble == "page size" else 4096)
    build("src", {"other": b"x"} | ({"a": b"text"} if trouble == "no database" else {}))
    create("dst/a")
    if trouble == "hard link":
        os.link("dst/a", "snapshot")
    with Program("dst/a", insert("logged") + "; begin immediate" * (trouble == "lock")) as program:
        outcome = sync(way, "--sqlite", receiver=setting(locks, "PATIENCE", 0.05))
        assert outcome.code == 23 and "dst/a: It is a database that a program has" in outcome.err
        assert dict(program.tell(COUNT)) == OLD
    assert sorted(os.listdir("dst")) == ["a", "a-shm", "a-wal", "other"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_backup_has_what_the_log_held(way, mode, is_deleted):
    create("src/b" if is_deleted else "src/a", mode, "new", 300)
    crashed("dst/a", mode)
    assert sync(way, "--sqlite", "--delete", "--backup").code == 0
    assert (rows("dst/a~"), len(os.listdir("dst"))) == (OLD, 2)


def test_an_older_snapshot_is_not_written_through_a_hard_link(work, system):
    create("src/a", "wal", "new", 300)
    crashed("dst/a")
    os.remove("dst/a-shm")
    os.mkdir("snapshot")
    os.link("dst/a", "snapshot/a")
    snapshot = contents("snapshot")
    assert sync("pull", "--sqlite", receiver=system).code == 0
    assert (contents("snapshot"), contents("dst")) == (snapshot, contents("src"))


def test_a_damaged_database_is_replaced(work, system):
    create("src/a", "wal", "new", 300)
    build("dst", {"a": b"SQLite format 3\0".ljust(4096, b"?"), "a-wal": b"?" * 5000})
    assert sync("push", "--sqlite", receiver=system).code == 0
    assert contents("dst") == contents("src")


def test_delete_spares_the_logs_of_a_database_that_stays(way):
    build("src", {"other": b"x"})
    crashed("dst/a")
    assert sync(way, "--sqlite", "--delete", "--exclude=a").code == 0
    assert sorted(os.listdir("dst")) == ["a", "a-shm", "a-wal", "other"]


def test_one_database_can_take_another_name(way):
    create("a", "wal", "new", 300)
    crashed("b")
    assert sync(way, "--sqlite", source="a", destination="b").code == 0
    assert (sorted(os.listdir()), rows("b")) == (["a", "b"], NEW)
