"""A receiver gets only what was listed, and `serve --root` keeps a client to one folder."""

import os
import shutil
import stat
from pathlib import Path

import pytest

from tests.hooks import Point, around, at
from tests.scenarios.hostile import capped, playing
from tests.scenarios.runs import needs_root, sync, vsync
from tests.scenarios.trees import build, contents, describe, node, symlink
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.wire import Kind
from vsync_cli.tree.scan.source_arguments import SourceArgument

SECRET = b"the secret"


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (Kind.FETCH, [[0, 2], True, False, 0, 0]),
        (Kind.FETCH, [[1 << 62, 1], True, False, 0, 0]),
        (Kind.FETCH, [[-1, 1], True, False, 0, 0]),
        (Kind.FETCH, [[b"../secret"], True, False, 0, 0]),
        (Kind.COMPARE, [[1, 1]]),
        (Kind.COMPARE, [[]]),
        (Kind.LISTING, []),
        (Kind.VERDICT, [b"text"]),
    ],
    ids=str,
)
def test_a_receiver_cannot_ask_for_what_was_not_listed(work, kind, fields):
    build("src", {"listed": b"listed", "secret": SECRET})
    mock = playing(lambda wire: (wire.expect(Kind.LISTING), wire.tell(kind, *fields)))
    outcome = vsync("-a", "--exclude=secret", "src/", "host:dst", far=mock, near=capped)
    assert outcome.code == 12
    assert "refused" in outcome.err or "out of turn" in outcome.err


@pytest.mark.parametrize("swapped", ["sub", "sub/a"])
def test_a_source_swapped_for_a_symlink_after_listing_is_not_read(work, swapped):
    def swap():
        shutil.move(f"src/{swapped}", "aside")
        os.symlink(work / "outside" / swapped, f"src/{swapped}")

    build(".", {"src/sub/a": b"harmless..", "outside/sub/a": SECRET})
    assert sync("pull", sender=at(Point.CONTENTS_ASKED_FOR, swap)).code == 23
    assert contents("dst") == {}


@pytest.fixture
def confined(work):
    build(".", {"outside/secret": SECRET, "jail/inner/a": b"a", "src/b": b"b"})
    build("jail", {"door": symlink("../outside"), "peep": symlink("../outside/secret")})
    outside = describe(".")["outside"], describe("outside")

    def run(*words, near=None, serve=()):
        outcome = vsync("-a", *words, near=near, serve=["--root", "jail", *serve])
        assert (describe(".")["outside"], describe("outside")) == outside
        assert [name for name, data in contents(".").items() if data == SECRET] == [
            "outside/secret"
        ]
        assert os.stat("outside/secret").st_nlink == 1
        return outcome

    return run


@pytest.mark.parametrize("path", ["inner/", "/inner/", "~/inner/", "door/../inner/", "inn*/"])
def test_paths_are_taken_as_below_the_root(confined, path):
    assert confined(f"host:{path}", "dst").code == 0
    assert contents("dst") == {"a": b"a"}


def test_a_confined_client_can_push_and_take_snapshots(confined):
    assert confined("--mkpath", "src/", "host:/days/1").code == 0
    assert confined("--link-dest=../1", "src/", "host:/days/2").code == 0
    assert os.path.samefile("jail/days/1/b", "jail/days/2/b")


@pytest.mark.parametrize(
    "words",
    [
        *("host:../outside/", "host:/../outside/", "host:inner/../../outside/secret", "host:.."),
        *(
            "host:door/",
            "host:door/secret",
            "host:door/*",
            "host:../*/secret",
            "-R host:door/secret",
        ),
        *("-R host:door/", "-L host:peep", "--files-from=names host:."),
    ],
)
def test_a_confined_client_cannot_read_outside(confined, words):
    Path("names").write_text("door/secret\ndoor/\n")
    assert confined(*words.split(), "dst").code in (3, 23)


@pytest.mark.parametrize("path", ["../outside/", "door/", "door", "door/new/", "..", "/../new"])
def test_a_confined_client_cannot_write_outside(confined, path):
    assert confined("--delete", "--mkpath", "src/", f"host:{path}").code == 3


@pytest.mark.parametrize("snapshot", ["../../outside", "../door", "/door"])
def test_a_confined_client_cannot_link_to_what_is_outside(confined, snapshot):
    build("src", {"secret": bytes(len(SECRET))})
    assert "cannot use --link-dest" in confined(f"--link-dest={snapshot}", "src/", "host:new").err


def test_a_confined_client_cannot_have_the_outside_scanned(confined):
    def ask_for_more(write, request):
        return write(request._replace(source_args=[SourceArgument(b"", b"../outside", True)]))

    climbing = around(hello, "write_request", ask_for_more)
    assert "climbs" in confined("src/", "host:.", near=climbing).err


def test_a_confined_client_cannot_have_rules_read_from_outside(confined, work):
    build("jail", {"inner/.rsync-filter": f". {work}/outside/secret\n".encode()})
    outcome = confined("-F", "host:inner/", "dst")
    assert outcome.code == 1
    assert SECRET.decode() not in outcome.err


@needs_root
def test_a_confined_client_cannot_make_devices(confined):
    build("src", {"disk": node(stat.S_IFBLK, os.makedev(240, 0))})
    assert confined("src/", "host:new").code == 0
    assert os.listdir("jail/new") == ["b"]


def test_a_read_only_client_can_pull_but_not_push(confined):
    jail = describe("jail")
    assert confined("src/", "host:inner", serve=["--read-only"]).code == 3
    assert confined("host:inner/", "dst", serve=["--read-only"]).code == 0
    assert describe("jail") == jail
    assert contents("dst") == {"a": b"a"}
