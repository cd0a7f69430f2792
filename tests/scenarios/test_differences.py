"""Where vsync is more careful than rsync, on purpose."""

import os
from pathlib import Path

import pytest

from tests.hooks import around
from tests.scenarios.runs import NOBODY, sync, vsync
from tests.scenarios.trees import NEW, OLD, build, contents, describe, file, folder, symlink
from vsync_cli.tree.walk import Walker


def test_an_edit_within_the_same_second_is_seen(way):
    build("src", {"a": file(b"new", time=NEW + 0.25)})
    build("dst", {"a": file(b"old", time=NEW)})
    assert sync(way).changed == ["a"]
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("grain", [100, 10**7, 10**9, 2 * 10**9])
def test_a_coarser_file_system_causes_no_endless_syncs(work, grain):
    def coarsened(stat, *arguments, **keywords):
        status = stat(*arguments, **keywords)
        fields = {name: getattr(status, name) for name in dir(status) if name[:3] == "st_"}
        for name in "st_mtime_ns", "st_ctime_ns":
            fields[name] -= fields[name] % grain
        return os.stat_result(tuple(status), fields)

    coarse_disk = around(os, "stat", coarsened)
    build("src", {"a": b"a", "sub/b": b"b"})
    for path in "src", "src/a", "src/sub", "src/sub/b":
        os.utime(path, ns=(0, (NEW + 1) * 10**9 + 123_456_789))
    assert len(sync("push", receiver=coarse_disk).changed) == 4
    assert sync("push", receiver=coarse_disk).changed == []


@pytest.mark.parametrize(("source", "destination"), [("src/", "dst/"), ("src", "backup")])
def test_delete_from_an_empty_source_is_refused(way, source, destination):
    build(".", {"src": folder(), "dst/only copy": b"1", "backup/src/only copy": b"2"})
    before = describe(".")
    refused = sync(way, "--delete", source=source, destination=destination)
    assert refused.code == 3
    assert "--allow-empty-source" in refused.err
    assert describe(".") == before
    allowed = sync(way, "--delete", "--allow-empty-source", source=source, destination=destination)
    assert allowed.code == 0
    assert contents(destination) == {}


def test_an_empty_folder_within_the_source_is_emptied(way):
    build(".", {"src/hollow": folder(), "dst/hollow/old": b"old"})
    assert sync(way, "--delete").code == 0
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("operands", [("", "dst/"), ("src/", "")])
def test_an_empty_argument_is_a_usage_error(work, operands):
    build(".", {"src/a": b"a", "dst/b": b"b"})
    before = describe(".")
    assert vsync("-a", "--delete", *operands).code == 1
    assert describe(".") == before


@pytest.mark.parametrize(
    "new",
    [file(time=OLD, mode=0o600), file(time=NEW), symlink("target", time=NEW)],
    ids=["mode", "time", "symlink"],
)
def test_attributes_are_never_set_through_a_hard_link(way, new):
    build("src", {"a": new})
    build("snapshot", {"a": new._replace(time=OLD, mode=0o644)})
    os.mkdir("dst")
    os.link("snapshot/a", "dst/a", follow_symlinks=False)
    before = describe("snapshot")
    assert sync(way, "--no-whole-file").code == 0
    assert describe("snapshot") == before
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("unreadable", [file(mode=0), folder(mode=0)], ids=["file", "folder"])
def test_a_read_error_at_the_source_turns_deletion_off(way, unreadable):
    build(
        "src", {"fine": b"fine", "renamed": unreadable}, owner=NOBODY if not os.geteuid() else None
    )
    build("dst", {"only copy": b"precious"}, owner=NOBODY if not os.geteuid() else None)
    outcome = sync(way, "--delete", user=NOBODY)
    assert outcome.code == 23
    assert "cannot read src/renamed: Permission denied" in outcome.err
    assert contents("dst") == {"fine": b"fine", "only copy": b"precious"}


def test_a_folder_in_the_way_stays_whole_if_it_holds_what_is_excluded(way):
    build(".", {"src/a": b"file", "dst/a/other": b"other", "dst/a/keep.db": b"keep"})
    assert sync(way, "--delete", "--exclude=*.db").code == 23
    assert contents("dst") == {"a/other": b"other", "a/keep.db": b"keep"}


def test_a_source_within_the_destination_is_not_deleted(work):
    build("site", {"stale": b"stale", "work/build/index": b"index", "work/notes": b"notes"})
    assert sync("copy", "--delete", source="site/work/build/", destination="site").code == 0
    assert contents("site") == {"index": b"index", "work/build/index": b"index"}


def test_a_destination_within_the_source_is_copied_into_once(way):
    build("src", {"a": b"a"})
    assert sync(way, destination="src/backup").code == 0
    assert contents("src") == {"a": b"a", "backup/a": b"a"}


def test_a_folder_synced_onto_itself_is_left_as_it_is(way):
    build("src", {"a": b"a", "sub/b": b"b"})
    before = describe("src")
    assert sync(way, "--delete", destination="src").changed == []
    assert sync(way, "--delete", "-I", destination="src").code == 0
    assert describe("src") == before


def test_a_rename_of_case_alone_loses_nothing_on_a_disk_blind_to_case(work):
    def status(exact, walker, root, path):
        spelled = {name.lower(): name for name in walker.names(root, b"")}
        return exact(walker, root, spelled.get(path.lower(), path))

    blind_to_case = around(Walker, "status", status)
    build(".", {"src/README": b"text", "dst/readme": b"text"})
    assert sync("push", "--delete", receiver=blind_to_case).report["deleted"] == 0
    assert contents("dst") == {"README": b"text"}


def test_gitignore_leaves_out_and_protects_what_git_ignores(way):
    build("src", {".gitignore": b"*.o\n", "a.c": b"c", "a.o": b"o", "sub/.gitignore": b"!b.o\n"})
    build(".", {"src/sub/b.o": b"b", "dst/.gitignore": b"*.o\n", "dst/built.o": b"o", "dst/x": b""})
    assert sync(way, "--gitignore", "--delete").code == 0
    assert set(contents("dst")) == {".gitignore", "a.c", "built.o", "sub/.gitignore", "sub/b.o"}
    assert Path("dst/built.o").read_bytes() == b"o"


@pytest.mark.parametrize("there", [{}, {"dst/a": file(b"old", time=OLD)}], ids=["new", "old"])
@pytest.mark.parametrize("kept", [b"new", b"old"])
def test_a_snapshot_with_whole_seconds_is_linked_only_if_it_is_right(way, kept, there):
    build(".", {"src/a": file(b"new", time=NEW + 0.5), "snapshot/a": file(kept)} | there)
    for _ in range(2):
        assert sync(way, "--link-dest=../snapshot").code == 0
        assert contents("dst") == {"a": b"new"}
        assert os.path.samefile("dst/a", "snapshot/a") == (kept == b"new")
    assert os.stat("snapshot/a").st_mtime == NEW


@pytest.mark.parametrize("options", [[], ["--mkpath"], ["-n"]], ids=str)
@pytest.mark.parametrize("destination", ["backup/", "backup/daily/", "backup/daily/a"])
def test_a_destination_behind_a_dangling_symlink_is_called_that(way, destination, options):
    build(".", {"src/a": b"a", "backup": symlink("media/usb")})
    outcome = sync(way, *options, source="src/a", destination=destination)
    assert outcome.code in (3, 11)
    assert "backup is a symlink to media/usb, which does not exist" in outcome.err
    assert "--mkpath" not in outcome.err


def test_no_destination_is_made_for_a_source_that_is_missing(way):
    assert sync(way, source="missing/").code == 23
    assert not os.path.lexists("dst")


def test_mkpath_makes_a_destination_no_more_open_than_its_source(way):
    build(".", {"src": folder(mode=0o700), "src/a": b"a"})
    assert sync(way, "--no-perms", "--mkpath", destination="new/dst/").code == 0
    assert describe("new")["dst"][0] == "drwx------"
