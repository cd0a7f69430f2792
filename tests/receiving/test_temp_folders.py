"""--partial-dir, --temp-dir and --preallocate place and size temporary files, and no more."""

import os
from pathlib import Path

import pytest

from tests.hooks import Point, at, before
from tests.receiving.test_deletion import no_large_writes
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import needs_root, sync, vsync
from tests.scenarios.test_file_faults import cut_after
from tests.scenarios.test_like_rsync import TREE
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, noise, symlink

LARGE = noise(4 << 20)
PARTS = {
    "dst/.p/same": b"sa",
    "src/.p/x": b"x",
    "dst/.p/edited": b"edi",
    "dst/sub/.p/code.c": b"",
    "dst/gone/.p/z": b"z",
}


def interrupt(*options):
    assert sync("pull", *options, sender=cut_after(3 << 20)).code == 12


def resume(way, *options):
    outcome = sync(way, "--no-W", *options)
    assert outcome.code == 0 and outcome.cost < 3 << 20
    assert describe("dst") == describe("src")


@pytest.mark.parametrize(
    "options",
    [
        *("--partial-dir=.p", "--partial-dir=.p --delete", "--partial-dir=.p --delete-excluded"),
        *("--partial-dir=.", "--partial-dir=.p -n", "--preallocate", "--preallocate -S"),
        *("-T gone", "-T missing", "-nT same", "-T {}", "-T {} --delay-updates"),
        "-T sub --delete-before",  # under --delete, rsync may delete its own temporary file
    ],
)
def test_partial_dir_temp_dir_and_preallocate_act_as_in_rsync(way, options, request):
    path = request.getfixturevalue("elsewhere") if "{}" in options else None
    assert_like_rsync(way, TREE | PARTS, ["-aiO", *options.format(path).split()])
    assert not (path and os.listdir(path))


@pytest.mark.parametrize("where", ["relative", "absolute", "another disk"])
def test_an_interrupted_file_waits_in_the_partial_dir_under_its_name(way, work, where, request):
    build(".", {"src/sub/big": LARGE, "dst/sub/big": file(b"old", time=OLD)})
    top = request.getfixturevalue("elsewhere") if where == "another disk" else work
    given = ".p" if where == "relative" else f"{top}/parts"
    interrupt(f"--partial-dir={given}")
    part = Path("dst/sub", given, "big")
    assert LARGE.startswith(part.read_bytes()) and part.parent.stat().st_mode & 0o777 == 0o700
    assert contents("dst").keys() - {"sub/.p/big"} == {"sub/big"}
    resume(way, f"--partial-dir={given}")
    assert not part.exists()


@pytest.mark.parametrize("options", ["--partial-dir=.p", "--temp-dir=../scratch"])
def test_a_part_beside_its_file_is_found_under_partial_dir_or_temp_dir(way, options):
    build(".", {"src/big": LARGE, "scratch": folder()})
    interrupt("--partial")
    resume(way, options)


def test_a_part_in_the_temp_dir_is_found_by_runs_to_its_destination_alone(way):
    build(".", {"src/big": LARGE, "scratch": folder()})
    interrupt("--partial", "-T../scratch")
    assert sync(way, "-T../scratch", destination="other/").code == 0
    assert (len(os.listdir("scratch")), os.listdir("dst")) == (1, [])
    resume(way, "-T../scratch")
    assert os.listdir("scratch") == []


def test_real_files_are_not_taken_for_parts(way, work):
    build(".", {"src/a": b"new a", "src/sub/a": b"other a", "dst/a": b"old"})
    for given in work / "dst", work / "dst/sub":
        assert sync(way, "-I", f"--partial-dir={given}").code == 0
        assert describe("dst") == describe("src")


def test_contents_gather_in_the_temp_dir(way, elsewhere):
    def look():
        Path("seen").write_text(f"{len(os.listdir(elsewhere))} {os.listdir('dst')}")

    build(".", {"src/a": b"the new", "dst/a": b"old"})
    assert sync(way, "-T", elsewhere, receiver=at(Point.TEMP_FINISHED, look)).code == 0
    assert (Path("seen").read_text(), describe("dst")) == ("1 ['a']", describe("src"))


def test_a_copy_from_another_disk_that_fails_leaves_the_old_file(way, elsewhere):
    build(".", {"src/a": LARGE[:50_000], "dst/a": b"old"})
    fail_the_copy = at(Point.TEMP_FINISHED, no_large_writes)
    assert sync(way, "-T", elsewhere, receiver=fail_the_copy).code == 23
    assert (contents("dst"), os.listdir(elsewhere)) == ({"a": b"old"}, [])


@needs_root
def test_a_temp_dir_may_be_on_another_mount_of_the_same_disk(way, disks):
    build(".", {"src/a": b"a", "behind": folder()})
    disks.bind("scratch", "behind")
    assert sync(way, "-T../scratch").code == 0
    assert describe("dst") == describe("src")


def test_a_temp_dir_in_the_destination_is_safe_from_delete(way):
    build(".", {"src/a": b"a", "dst/scratch": folder()})
    assert sync(way, "-Tscratch", "--delete-before").code == 0
    assert sorted(os.listdir("dst")) == ["a", "scratch"]


def test_preallocation_comes_before_the_first_write_and_ends_with_the_run(work):
    def look():
        (status,) = (path.stat() for path in Path("dst").iterdir())
        Path("seen").write_text(f"{status.st_size} {512 * status.st_blocks >= len(LARGE)}")

    build("src", {"big": LARGE})
    hooks = {"sender": cut_after(3 << 20), "receiver": at(Point.TEMP_WRITTEN, look)}
    assert sync("pull", "--preallocate", "--partial", **hooks).code == 12
    (part,) = Path("dst").iterdir()
    assert Path("seen").read_text() == "0 True" and 512 * part.stat().st_blocks < len(LARGE)
    resume("pull", "--preallocate")


def test_a_file_that_is_written_in_place_is_preallocated_too(work):
    def look():
        Path("seen").write_text(str(512 * os.stat("dst/big").st_blocks))

    build("src", {"big": LARGE})
    hooks = {"sender": cut_after(3 << 20), "receiver": before(os, "pwrite", look)}
    assert sync("pull", "--preallocate", "--inplace", **hooks).code == 12
    assert int(Path("seen").read_text()) >= len(LARGE) > 512 * os.stat("dst/big").st_blocks


def test_a_symlink_in_the_partial_dirs_place_is_not_followed(work):
    build(".", {"src/big": LARGE, "dst/.p": symlink("../outside"), "outside/big": b"precious"})
    interrupt("--partial-dir=.p")
    assert sync("pull", "--partial-dir=.p").cost < 3 << 20
    assert contents("outside") == {"big": b"precious"}


@pytest.mark.parametrize("option", ["--temp-dir", "--partial-dir"])
def test_a_confined_key_keeps_temporary_files_within_its_folder(work, option):
    build(".", {"src/a": b"a", "outside/a": b"precious", "jail/door": symlink("../outside")})
    build("jail", {"dst": folder(), "scratch": folder()})
    for path, code in ("../../outside", 1), ("../door", 1), ("/door", 1), ("/scratch", 0):
        outcome = vsync("-a", f"{option}={path}", "src/", "host:dst", serve=["--root=jail"])
        assert (outcome.code, contents("outside")) == (code, {"a": b"precious"})


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        *((".p", options) for options in ("--partial", "--no-partial", "--partial-dir=.q")),
        *((".p", f"--partial {other}") for other in ("--inplace", "--append", "--delay-updates")),
        ("", "--partial"),
    ],
)
def test_the_environment_names_the_partial_dir(work, monkeypatch, setting, options):
    monkeypatch.setenv("RSYNC_PARTIAL_DIR", setting)
    tree = {"src/a": b"a", "src/.p/x": b"x", "dst/gone": b"", "dst/.p/y": b"y"}
    assert_like_rsync("pull", tree, ["-aiO", "--delete", *options.split()])


def test_an_interrupted_file_waits_in_the_partial_dir_of_the_environment(work, monkeypatch):
    monkeypatch.setenv("RSYNC_PARTIAL_DIR", ".p")
    build(".", {"src/big": LARGE})
    interrupt("--partial")
    assert list(contents("dst")) == [".p/big"]
    resume("pull", "--partial")
