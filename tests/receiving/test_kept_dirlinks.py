"""-K follows the symlinks to folders that the destination had, and no others."""

import os

import pytest

from tests.hooks import Point, at, instead, together
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, symlink
from vsync_cli.tree import walk

TREE = {
    "src/linked/new": b"new",
    "src/linked/edited": b"edited",
    "src/linked/deeper/a": b"a",
    "dst/linked": symlink("real", time=OLD),
    "dst/real/edited": file(b"old", time=OLD),
    "dst/real/extra": b"extra",
    "dst/real/deeper": symlink("deep"),
    "dst/real/deep": folder(),
    "src/dangling/a": b"a",
    "dst/dangling": symlink("nowhere"),
    "src/to a file/a": b"a",
    "dst/to a file": symlink("real/extra"),
    "src/file": b"file",
    "dst/file": symlink("real"),
}


@pytest.mark.parametrize(
    "options",
    ["-aK", "-aKn", "-rK", "-aKb", "-aK --delete --exclude=/real --exclude=deep"],
)
def test_keep_dirlinks_acts_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, ["-iO", *options.split()])


def test_a_symlink_may_lead_out_of_the_destination(way):
    build(".", {"src/big/a": b"a", "src/big": folder(mode=0o750), "src/small": b"small"})
    build(".", {"dst/big": symlink("../disk"), "disk": folder(time=OLD), "disk/extra": b"extra"})
    assert sync(way, "-K", "--delete").code == 0
    assert describe("disk") == describe("src/big")
    assert describe(".")["disk"][:3] == describe("src")["big"][:3]
    assert os.readlink("dst/big") == "../disk"
    assert sync(way, "-K", "--delete").changed == []


def test_the_folder_that_a_symlink_leads_to_is_not_extraneous(way):
    build(".", {"src/linked/a": b"a", "dst/linked": symlink("real"), "dst/real/extra": b"extra"})
    assert sync(way, "-K", "--delete").code == 0
    assert contents("dst") == {"real/a": b"a"}


@pytest.mark.parametrize("target", ["real", ".", "..", "../disk"])
def test_a_folder_that_two_paths_reach_loses_the_entries_of_neither(way, target):
    build("src", {"linked/a": b"a", "real/b": b"b", "twin/c": b"c", "d": b"d"})
    build(".", {"dst/linked": symlink(target), "dst/real": folder(), "disk": folder()})
    build(".", {"dst/twin": symlink("../disk")})
    for _ in range(2):
        assert "another path leads there" in sync(way, "-K", "--delete").err
        assert all(os.path.exists(f"dst/{name}") for name in ("linked/a", "real/b", "twin/c", "d"))


def test_a_symlink_that_the_run_brings_is_not_followed(way):
    """`here/door` and `door` are one name, so the symlink comes just where the folder is due."""
    build("src", {"door": symlink("../outside"), "here/door/a": b"a"})
    build(".", {"dst/here": symlink("."), "outside": folder()})
    assert sync(way, "-K").code == 23
    assert os.listdir("outside") == []


def test_a_symlink_whose_folder_is_swapped_during_the_run_is_not_followed(way):
    def swap():
        os.rename("dst/real", "dst/aside")
        os.symlink("../outside", "dst/real")

    forgetful = together(
        instead(walk, "descriptor_share", lambda _: 1), at(Point.FIRST_CHANGE, swap)
    )
    build(".", {"src/a": b"a", "src/linked/b": b"b", "src/z/c": b"c", "outside": folder()})
    build("dst", {"linked": symlink("real"), "real": folder(), "z": folder()})
    assert sync(way, "-K", receiver=forgetful).code == 23
    assert os.listdir("outside") == []


def test_a_confined_key_follows_symlinks_only_within_its_folder(work):
    build("src", {f"{name}/a": b"a" for name in ("within", "up", "whole", "chained", "blind")})
    build(".", {"outside": folder(), "jail/real": folder(), "jail/door": symlink("../outside")})
    links = {"within": "../real", "up": "../../outside", "whole": work / "outside"}
    links |= {"chained": "../door", "blind": "../../nowhere"}
    build("jail/dst", {name: symlink(target) for name, target in links.items()})
    outcome = vsync("-aK", "src/", "host:dst", serve=["--root=jail"])
    assert (outcome.code, outcome.err.count("outside the folder that this key may use")) == (23, 4)
    assert (contents("jail"), os.listdir("outside")) == ({"real/a": b"a"}, [])
