"""What the options make of the source's symlinks, beside rsync and within `serve --root`."""

import os

import pytest

from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import sync
from tests.scenarios.trees import OLD, build, contents, folder, symlink

TARGETS = [
    *("file", "./file", "../file", "../../file", "../../../outside/file", "../../../outside"),
    *("../../sub/../file", "../../other", "..//../file", "..x", "/rsyncd-munged/file"),
]
TREE = {
    "outside/file": b"outside",
    "outside/inner": symlink("file"),
    "src/file": b"top",
    "src/other/file": b"other",
    "src/sub/file": b"middle",
    "src/sub/deep/file": b"deep",
    "src/out": symlink("../outside"),
    "src/in": symlink("other"),
    "dst/out": symlink("kept", time=OLD),
    "dst/in": folder(time=OLD),
    **{f"src/sub/deep/{at}": symlink(target) for at, target in enumerate(TARGETS)},
}


@pytest.mark.parametrize(
    "options",
    [
        *("-ak", "-rk", "-dlk", "-a --safe-links --delete", "-r --safe-links", "-ak --safe-links"),
        *("-a --copy-unsafe-links", "-r --copy-unsafe-links", "-ak --copy-unsafe-links"),
        *("-a --munge-links", "-a --munge-links --safe-links"),
    ],
)
def test_symlink_options_act_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, ["-i", "--force", *options.split()])


def test_the_far_end_munges_if_told(way):
    assert_like_rsync(way, TREE, ["-a", "--force", "-M--munge-links"])


@pytest.mark.parametrize("option", ["-k", "--copy-unsafe-links", "--safe-links"])
@pytest.mark.parametrize(
    "sources", [["src/out", "src/in"], ["src/sub"], ["src/sub/deep/"]], ids=str
)
def test_a_symlink_is_judged_from_where_the_transfer_begins(way, option, sources):
    assert_like_rsync(way, TREE, ["-ai", option], sources, "fresh")


def test_safe_links_trusts_climbing_only_at_the_beginning(way):
    targets = ["..", "../", "../..", "../../", "./..", "./../x", "x/..", "../x/.", "../../../"]
    tree = {f"src/a/b/{at}": symlink(target) for at, target in enumerate(targets)}
    assert_like_rsync(way, tree, ["-ai", "--safe-links"])


def test_a_symlink_to_a_folder_above_is_named_and_not_followed(way):
    build("src", {"sub/file": b"file", "sub/loop": symlink("..")})
    outcome = sync(way, "-k")
    assert outcome.code == 23 and "sub/loop" in outcome.err
    assert contents("dst") == {"sub/file": b"file"}


def test_munged_symlinks_cost_nothing_again_and_come_back_as_they_were(work):
    build("src", {str(number): symlink(f"/etc/{number**5}") for number in range(300)})
    assert sync("pull", "--munge-links").code == 0
    assert os.readlink("dst/2") == "/rsyncd-munged//etc/32"
    again = sync("pull", "--munge-links")
    assert again.changed == [] and again.cost < 400
    assert sync("push", "--munge-links", source="dst/", destination="back/").code == 0
    assert os.readlink("back/2") == "/etc/32"


@pytest.mark.parametrize("option", ["-k", "--copy-unsafe-links"])
def test_a_confined_key_follows_no_symlink_at_its_own_end(work, option):
    build(".", {"secret/key": b"key", "jail/src/out": symlink("../../secret"), "jail/in": folder()})
    refused = sync("pull", option, serve=["--root", "jail"])
    assert refused.code == 3 and not os.path.exists("dst")
    pushed = sync("push", option, source="jail/src/", destination="in/", serve=["--root", "jail"])
    assert pushed.code == 0 and contents("jail/in") == {"out/key": b"key"}
