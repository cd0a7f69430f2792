"""Work is settled as it goes: a cut link loses little, and a move frees its sources early."""

import errno
import itertools
import os
import signal
import sys
from pathlib import Path

import pytest

from tests.hooks import (
    Point,
    around,
    at,
    before,
    failing,
    must_fire,
    setting,
    step_by_step,
    together,
)
from tests.scenarios.runs import NOBODY, needs_root, sync
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, noise
from vsync_cli.receiving import removals
from vsync_cli.receiving.commit.guard import Guard

MOVE = "--remove-source-files"
CUT, MAY_BE_LOST = 700_000, 70_000


def cut_after(size):
    """Return a hook that ends the sender without a word, at this very byte of what it sends."""
    sent = 0

    def writev(original, descriptor, parts):
        nonlocal sent
        count = original(descriptor, [b"".join(parts)[: size - sent]])
        if (sent := sent + count) == size:
            cut()
        return count

    cut = must_fire(lambda: os._exit(1))
    return around(os, "writev", writev)


def many(count, size):
    return {f"f{number:03}": noise(size, number) for number in range(count)}


@pytest.mark.parametrize(
    ("count", "options"),
    [(1, ["--partial"]), (20, ["--partial"]), (400, []), (20, ["--delay-updates"])],
)
def test_a_cut_link_loses_little_of_what_had_crossed(work, count, options):
    build("src", many(count, 2_000_000 // count))
    assert sync("pull", *options, sender=cut_after(CUT)).code == 12
    second = sync("pull", "--rounds=max", *options)
    assert second.cost < 2_000_000 - CUT + MAY_BE_LOST + 20 * count  # and the listing, twice
    assert describe("dst") == describe("src")


def test_a_snapshot_resumes_from_the_part_that_the_last_one_left(work):
    build("src", {"video": noise(2_000_000)})
    assert sync("pull", "--partial", destination="monday/", sender=cut_after(CUT)).code == 12
    second = sync("pull", "--partial", "--link-dest=../monday", destination="tuesday/")
    assert second.cost < 2_000_000 - CUT + MAY_BE_LOST
    assert describe("tuesday") == describe("src")


@pytest.mark.parametrize(("options", "is_early"), [([], True), (["--delete"], False)])
def test_a_stopped_move_has_removed_sources_unless_it_deletes(work, options, is_early):
    files = many(100, 100_000)
    build("src", files)
    at_once = setting(removals, "_GATHER_SECONDS", 0)
    words = "pull", MOVE, "--bwlimit=20m", *options
    assert sync(*words, sender=cut_after(8_000_000), receiver=at_once).code == 12
    assert (len(contents("src")) < 100) == is_early
    assert files.items() <= (contents("dst") | contents("src")).items()


def test_a_move_into_an_inbox_that_is_being_emptied_removes_each_source(way):
    def place_and_take(original, guard, change, temp):
        original(guard, change, temp)
        os.rename(b"dst/" + change.location.name, b"taken/" + change.location.name)

    build(".", {"taken": folder()})
    build("src", files := many(5, 1000))
    taking = together(around(Guard, "replace", place_and_take), step_by_step)
    assert sync(way, MOVE, receiver=taking).code == 0
    assert (contents("src"), contents("taken")) == ({}, files)


@needs_root
def test_a_move_into_a_folder_that_may_not_be_listed_removes_its_source(way):
    build("src", {"a": b"a"}, owner=NOBODY)
    build(".", {"drop": folder(0o1733)})
    assert sync(way, MOVE, source="src/a", destination="drop/", user=NOBODY).code == 0
    assert (contents("src"), contents("drop")) == ({}, {"a": b"a"})


def test_a_move_by_hard_links_keeps_the_inodes(way, work):
    build("src", {"sub/a": noise(5000)})
    inode = os.stat("src/sub/a").st_ino
    assert sync(way, MOVE, f"--link-dest={work}/src").code == 0
    assert (contents("src"), os.stat("dst/sub/a").st_ino) == ({}, inode)


def test_a_move_fits_on_one_nearly_full_disk(way, disks):
    disks.tmpfs("disk", "size=5m")
    build("disk/src", files := many(8, 500_000))
    assert sync(way, MOVE, source="disk/src/", destination="disk/dst/").code == 0
    assert (contents("disk/src"), contents("disk/dst")) == ({}, files)


def test_a_source_that_keeps_changing_spares_only_its_likely_old_versions(way):
    def rewrite():
        with open("src/busy", "r+b") as busy:
            busy.write(os.urandom(8))

    build(".", {"src/busy": noise(800_000), "dst/stale": b"stale", "dst/was-busy": noise(700_000)})
    assert sync(way, "--delete", sender=before(os, "pread", rewrite, "each")).code == 23
    assert contents("dst").keys() == {"was-busy"}


@pytest.mark.parametrize("renames", [1, 2, 10, 39])
def test_a_chain_of_renames_leaves_all_contents_a_name_wherever_it_is_killed(work, renames):
    old = {f"f{n:02}": file(noise(5000, n), time=OLD + n) for n in range(40)}
    build("dst", old)
    build("src", {f"f{n + 1:02}": old[f"f{n:02}"] for n in range(40)} | {"f00": noise(5000, -99)})
    kill = before(os, "rename", lambda: os.kill(os.getpid(), signal.SIGKILL), renames)
    assert sync("push", receiver=kill).code != 0
    named = {data for name, data in contents("dst").items() if not name.startswith(".")}
    assert named >= {entry.detail for entry in old.values()}


@pytest.mark.parametrize("kind", ["identical", "chain", "deep"])
def test_renames_take_work_in_proportion_to_their_number(work, kind):
    """The work is counted in calls of Python's functions, which no busy machine changes."""

    def calls(count):
        names = [f"{'d/' * (n % 40 * (kind == 'deep'))}f{n:04}" for n in range(count + 1)]
        data = [b"same" if kind == "identical" else b"%9d" % n for n in range(count)]
        olds = [file(each, time=OLD + (kind == "chain") * n) for n, each in enumerate(data)]
        build(f"dst{count}/a", dict(zip(names, olds, strict=False)))
        moved = dict(zip(names[kind == "chain" :], olds, strict=False))
        build(f"src{count}/{'a' if kind == 'chain' else 'b'}", moved)
        places = {"source": f"src{count}/", "destination": f"dst{count}/"}
        outcome = sync("copy", "--delete", receiver=counting_calls(), **places)
        assert outcome.code == 0 and contents(f"dst{count}") == contents(f"src{count}")
        return int(outcome.err)

    assert calls(800) < 5 * calls(200)


def counting_calls():
    """Return a hook that prints how many functions an end has called by the end of its run."""
    calls = itertools.count()
    printing = at(Point.RUN_OVER, lambda: os.write(2, b"%d" % next(calls)))
    return together(printing, lambda: sys.setprofile(lambda *_: next(calls)))


def test_a_rename_that_the_disk_refuses_becomes_a_copy(way):
    build(".", {"src/archive/a": noise(50_000), "dst/inbox/a": noise(50_000)})
    refusing = failing("rename", errno.EPERM, lambda old, *_: old == b"a")
    assert sync(way, "--delete", receiver=refusing).code == 0
    assert describe("dst") == describe("src")


@pytest.mark.parametrize(
    ("old", "new"),
    [("ckpt-1000.bin", "ckpt-2000.bin"), ("step-9/model.bin", "step-10/model.bin")],
)
def test_a_file_in_a_series_is_worked_from_the_one_before_it(work, old, new):
    first = noise(1_000_000)
    for top in "src", "dst":
        build(top, {old: file(first, time=OLD), "other.bin": file(noise(1_000_000, 1), time=OLD)})
    build("src", {new: first[:-10_000] + noise(10_000, 2)})
    assert sync("push", "--rounds=max").cost < 15_000
    assert contents("dst") == contents("src")


@pytest.mark.parametrize("old", ["report-1", "rapport-2", "old-report-2"])
def test_fuzzy_finds_a_basis_beside_a_named_file(work, old):
    build(".", {"src/report-2": noise(300_000) + b"more", f"dst/{old}": noise(300_000)})
    assert sync("push", "--fuzzy", "--rounds=max", source="src/report-2").cost < 3000
    assert Path("dst/report-2").read_bytes() == noise(300_000) + b"more"
