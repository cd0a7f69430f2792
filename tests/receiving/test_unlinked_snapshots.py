"""--compare-dest leaves out, and --copy-dest copies, what --link-dest would link."""

import os

import pytest

from tests.receiving.test_deletion import DATA, no_large_writes
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import OLD, build, contents, file, folder, hard_link, node, symlink

STATES = {
    "absent": None,
    "exact": b"abc",
    "other mode": file(b"abc", mode=0o600),
    "touched": file(b"abc", time=OLD),
    "older": file(b"z", time=OLD),
    "a link": symlink("x"),
}
TREE = {
    f"{root}/{here} here, {there} there": entry
    for here in STATES
    for there in STATES
    for root, entry in (("src", b"abc"), ("dst", STATES[here]), ("last", STATES[there]))
    if entry
} | {
    f"{root}/{name}": entry
    for root in ("src", "last")
    for name, entry in {"link": symlink("x"), "fifo": node(), "sub/a": b"a", "empty": b""}.items()
}
TREE |= {
    "dst/sub/a/inner": b"inner",
    "dst/extra": b"extra",
    "older/absent here, older there": b"abc",
}
TREE |= {"src/deep/a": b"a", "last/deep/a": b"a"}
both = pytest.mark.parametrize("option", ["--compare-dest", "--copy-dest"])


@both
@pytest.mark.parametrize(
    "more", ["-a", "-ai", "-ac --delete", "-an", "-a {}=../older {}=../missing"]
)
def test_compare_dest_and_copy_dest_act_as_in_rsync(way, option, more):
    words = more.replace("{}", option).split()
    assert_like_rsync(way, TREE, ["-iO", "--force", f"{option}=../last", *words])


@pytest.mark.parametrize("other", ["--link-dest", "--copy-dest"])
def test_kinds_of_snapshot_do_not_mix(work, other):
    assert_like_rsync("copy", TREE, ["-a", "--compare-dest=../last", f"{other}=../last"])


@both
def test_hard_links_in_a_snapshot_are_treated_as_in_rsync(way, option):
    tree = {f"{root}/a": b"a" for root in ("src", "last")}
    tree |= {f"{root}/b": hard_link(f"{root}/a") for root in ("src", "last")}
    assert_like_rsync(way, tree, ["-aiH", f"{option}=../last"])


def test_names_of_one_file_are_left_out_only_together(way):
    build(".", {"src/a": b"a", "src/b": hard_link("src/a"), "last/a": b"a"})
    assert sync(way, "-H", "--compare-dest=../last").code == 0
    assert os.path.samefile("dst/a", "dst/b") and not os.path.samefile("dst/a", "last/a")


@both
def test_a_snapshots_file_is_not_sent_again_and_serves_as_a_basis(way, option):
    build(".", {"src/a": DATA, "last/a": DATA, "src/b": DATA[::-1] + b"!", "last/b": DATA[::-1]})
    assert sync(way, f"{option}=../last", "--no-W").cost < 1500
    assert contents("dst").keys() == ({"a", "b"} if option == "--copy-dest" else {"b"})
    assert contents("dst").items() <= contents("src").items()


def test_comparing_with_the_destination_itself_removes_nothing(way):
    build(".", {"src/a": b"a", "dst/a": b"a"})
    assert sync(way, "--compare-dest=.").code == 0
    assert contents("dst") == {"a": b"a"}


def test_a_file_that_gives_way_to_the_snapshot_is_backed_up(way):
    build(".", {"src/a": b"new", "last/a": b"new", "dst/a": b"older"})
    assert sync(way, "--compare-dest=../last", "-b").code == 0
    assert contents("dst") == {"a~": b"older"}


def test_an_old_file_outlasts_compare_dest_if_it_may_be_one_that_did_not_arrive(way):
    build(".", {"src/a": b"new", "last/a": b"new", "dst/a": DATA, "src/b": DATA + b"!"})
    assert sync(way, "--compare-dest=../last", receiver=no_large_writes).code == 23
    assert contents("dst") == {"a": DATA}


@both
@pytest.mark.parametrize("path", ["../../outside", "../door"])
def test_a_confined_key_sees_no_snapshot_outside_its_folder(work, option, path):
    build(".", {"src/a": b"guess!", "outside/a": b"secret", "jail/door": symlink("../outside")})
    build(".", {"jail/dst": folder()})
    outcome = vsync("-a", f"{option}={path}", "src/", "host:dst", serve=["--root=jail"])
    assert f"cannot use {option}" in outcome.err
    assert contents("jail") == {"dst/a": b"guess!"}
