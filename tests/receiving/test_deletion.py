"""What the source still has is never left under no name, and status 0 leaves nothing extraneous."""

import errno
import os
from pathlib import Path

import pytest

from tests.hooks import Point, around, at, before, failing, must_fire, setting
from tests.scenarios.runs import sync
from tests.scenarios.test_file_faults import cut_after
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, noise, symlink
from vsync_cli.tree.scan.scanner import Scan

DATA = noise(50_000)


def no_large_writes():
    @must_fire
    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def pwrite(descriptor, data, at, original=os.pwrite):
        return fail() if len(data) > 1000 else original(descriptor, data, at)

    setting(os, "pwrite", pwrite)()
    setting(os, "copy_file_range", fail)()


@pytest.mark.parametrize("moment", ["--delete", "--delete-before", "--delete-after"])
def test_the_old_version_of_a_file_that_fails_is_kept(way, moment):
    build(".", {"src/final": DATA + b"edit", "src/small": b"small", "dst/draft": DATA})
    outcome = sync(way, moment, receiver=no_large_writes)
    assert outcome.code == 23
    assert "was deleted, because a file did not arrive" in outcome.err
    assert contents("dst") == {"draft": DATA, "small": b"small"}


@pytest.mark.parametrize("new", [{"a/inner": b"small"}, {"a": symlink("b")}], ids=str)
def test_a_file_gives_way_to_another_kind_only_if_nothing_failed(way, new):
    build(".", {"dst/a": DATA, "src/b": DATA + b"edit"})
    build("src", new)
    assert sync(way, receiver=no_large_writes).code == 23
    assert contents("dst") == {"a": DATA}
    assert sync(way).code == 0
    assert describe("dst") == describe("src")


def test_a_file_that_moves_into_a_folder_of_its_name_is_not_sent_again(way):
    build(".", {"dst/a": DATA, "src/a/inner": DATA})
    assert sync(way, "--no-W").cost < 1000
    assert describe("dst") == describe("src")


def test_a_cut_link_does_not_overwrite_the_only_copy(work):
    large = noise(4 << 20)
    build(".", {"dst/a": file(large, time=OLD), "src/a": b"fresh", "src/b": large})
    build("src", {"c": noise(3 << 20, 1)})
    assert sync("pull", "-W", sender=cut_after(2 << 20)).code == 12
    assert contents("dst") == {"a": large}


def test_files_of_one_size_still_arrive_when_one_of_them_fails(way):
    build("src", {name: noise(500, ord(name)) for name in "abc"})
    build("dst", {name: file(noise(500, ord(name) + 9), time=OLD) for name in "abc"})
    old = contents("dst")
    outcome = sync(way, sender=at(Point.CONTENTS_ASKED_FOR, Path("src/a").unlink))
    assert outcome.code == 24
    assert contents("dst") == contents("src") | {"a": old["a"]}


def test_a_file_that_vanishes_spares_only_its_likely_old_versions(way):
    build(".", {"src/final": DATA + b"edit", "dst/draft": DATA, "dst/stale": b"stale"})
    vanish = at(Point.CONTENTS_ASKED_FOR, lambda: os.rename("src/final", "src/final 2"))
    outcome = sync(way, "--delete", sender=vanish)
    assert outcome.code == 24
    assert "dst/draft was kept" in outcome.err
    assert contents("dst") == {"draft": DATA}


def test_a_move_counts_towards_max_delete(way):
    build(".", {"src/new": DATA, "dst/old": DATA})
    assert sync(way, "--delete", "--max-delete=0").code == 25
    assert contents("dst") == {"new": DATA, "old": DATA}
    assert os.stat("dst/new").st_nlink == 1


@pytest.mark.parametrize("allowance", range(-12, 30, 3))
def test_deletion_is_complete_wherever_the_receivers_scan_stops(work, allowance):
    def stop_early(run, scan, source_args):
        scan.limit = 12 + allowance
        run(scan, source_args)

    slow_scan = around(Scan, "run", stop_early)
    kept = {"a/keep": b"1", "a/b/keep": b"2", "c": folder()}
    build("src", kept)
    build("dst", kept | {f"{path}/{n}/f": b"" for path in ("a", "a/b", "c", ".") for n in range(4)})
    assert sync("push", "--delete", receiver=slow_scan).code == 0
    assert describe("dst") == describe("src")


def test_a_file_that_waits_for_its_name_still_counts_as_missing(way):
    """Contents moved from 2 to 1 and from 1 to 3, which is unreadable. So 1 stays, and 2 must."""
    small = noise(700, 1)
    build("dst", {"1": file(DATA, time=OLD), "2": file(small, time=OLD)})
    build("src", {"1": small, "2": noise(900, 2), "3": file(DATA, time=OLD)})

    third_is_unreadable = failing("open", when=lambda path, *_: path == b"3")
    assert sync(way, "--whole-file", sender=third_is_unreadable).code == 23
    assert (Path("dst/1").read_bytes(), Path("dst/2").read_bytes()) == (DATA, small)


@pytest.mark.parametrize("names", ["abcd", "dcba", "cadb"])
def test_a_chain_of_small_renames_never_leaves_contents_unnamed(way, names):
    """The files have one size and are fetched, so only digests show which must go first."""
    old = {name: noise(9, seed) for seed, name in enumerate(names)}
    new = dict(zip(names, [noise(9, 99), *old.values()], strict=False))
    build("dst", {name: file(data, time=OLD) for name, data in old.items()})
    build("src", new)

    def look():
        named = {Path("dst", name).read_bytes() for name in names}
        with open("unnamed", "a") as log:
            print(len({*old.values()} & {*new.values()} - named), file=log)

    assert sync(way, "--whole-file", receiver=before(os, "rename", look, "each")).code == 0
    assert (Path("unnamed").read_text().split(), contents("dst")) == (["0"] * 4, new)


@pytest.mark.parametrize(("inner", "kept"), [(b"other contents", []), (b"new", [b"new"])])
def test_an_interrupted_change_of_kind_keeps_its_temporary_file_only_if_that_is_the_last_copy(
    work, inner, kept
):
    def interrupt():
        raise KeyboardInterrupt

    interrupt_once_the_folder_is_empty = before(os, "rmdir", interrupt)
    build("src", {"x": b"new"})
    build("dst", {"x/inner": inner})
    options = "--delete", "--no-partial", "--whole-file"
    assert sync("pull", *options, receiver=interrupt_once_the_folder_is_empty).code == 20
    assert [path.read_bytes() for path in Path("dst").rglob("*") if path.is_file()] == kept
