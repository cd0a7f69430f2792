"""Disks that ignore case, keep whole seconds or refuse modes."""

import os

import pytest

from tests.scenarios.runs import placed, sync, vsync
from tests.scenarios.trees import NEW, OLD, build, contents, file
from vsync_cli.tree.name_folding import alike


def mirror(way, *options):
    return vsync("-rt", "--delete", "--json", *options, *placed(way, ["src/"], "dst/"))


@pytest.mark.parametrize("edit", [b"", b" edited"])
def test_a_rename_of_case_loses_nothing_and_is_followed(disks, way, edit):
    disks.exfat("dst")
    build("dst", {"Readme": b"text", "Photos/Été.jpg": b"picture", "Photos/stale": b"stale"})
    build("src", {"README": b"text" + edit, "photos/éTÉ.jpg": b"picture" + edit})
    outcome = mirror(way)
    assert (outcome.code, outcome.report["deleted"]) == (0, 1), outcome.err
    assert contents("dst") == contents("src")
    assert mirror(way).changed == []


def test_a_rename_of_case_and_kind_is_followed(disks, way):
    disks.exfat("dst")
    build(".", {"dst/Notes": b"old", "dst/Data/a": b"a", "src/notes/a": b"new", "src/data": b"d"})
    assert mirror(way).code == 0
    assert contents("dst") == contents("src")


@pytest.mark.parametrize("there", [{}, {"readme": file(b"old", time=OLD)}, {"ReadMe": b"old"}])
def test_names_that_collide_are_reported_and_one_arrives_whole(disks, way, there):
    disks.exfat("dst")
    build("src", {"README": b"upper", "readme": b"lower!", "Docs/a": b"1", "docs/a": b"22"})
    build("dst", there | {"stale": b"stale"})
    for _ in range(2):
        outcome = mirror(way)
        assert outcome.code == 23
        assert outcome.err.count("takes its name for another") == 2
        assert len(contents("dst")) == 2
        assert contents("dst").items() < contents("src").items()
    assert outcome.report["files_updated"] == 0


def test_names_that_differ_in_case_both_arrive_where_the_disk_tells_them_apart(way):
    build("src", {"README": b"upper", "readme": b"lower", "Docs/a": b"1", "docs/a": b"2"})
    build("dst", {"ReadMe": b"mixed"})
    assert mirror(way).code == 0
    assert contents("dst") == contents("src")


@pytest.mark.parametrize(
    "names", [("é", "e\u0301"), ("Straße", "STRASSE"), ("name", "name. "), ("a\u200cb", "ab")]
)
def test_names_that_differ_in_unicode_form_or_trailing_dots_may_collide(names):
    names = [name.encode() for name in names]
    assert alike([*names, b"other"]) == [names]


@pytest.mark.parametrize("dry_run", [[], ["-n"]], ids=str)
@pytest.mark.parametrize(("later", "is_seen"), [(0.8, False), (1.8, True), (-0.2, True)])
def test_times_are_compared_as_finely_as_the_disk_keeps_them(disks, dry_run, later, is_seen):
    disks.sshfs("dst", behind="back")
    build("src", {"a": file(b"one", time=NEW + 0.1)})
    assert mirror("push").code == 0
    build("src", {"a": file(b"two", time=NEW + 0.1 + later)})
    assert mirror("push", *dry_run).changed == ["a"] * is_seen
    assert contents("back") == {"a": b"two" if is_seen and not dry_run else b"one"}
    assert os.stat("back").st_mtime == NEW


def test_exfat_causes_no_endless_syncs(disks, way):
    disks.exfat("dst")
    build("src", {f"{n}": file(time=NEW + n * 0.377) for n in range(8)})
    assert mirror(way).code == 0
    assert mirror(way).changed == []


@pytest.mark.parametrize("options", ["-rlt", "-a"])
def test_a_disk_that_refuses_modes_is_no_failure_if_none_must_change(disks, way, options):
    disks.bindfs("dst", "back", "--chmod-deny", "--chown-deny", "--perms=0644,a+D")
    build("back", {"edited": file(b"old", time=OLD), "touched": file(b"same", time=OLD)})
    build("src", {"new/file": b"new", "edited": b"edited", "touched": b"same"})
    outcome = vsync(options, *placed(way, ["src/"], "dst/"))
    assert (outcome.code, outcome.err) == (0, "")
    assert contents("back") == contents("src")


def test_a_snapshot_on_another_disk_is_left_alone_where_the_copy_is_right(disks):
    disks.tmpfs("snapshot", "size=1m")
    build(".", {f"{root}/a": b"same" for root in ("src", "dst", "snapshot")})
    inode = os.stat("dst/a").st_ino
    assert sync("push", "--link-dest=../snapshot").code == 0
    assert os.stat("dst/a").st_ino == inode
