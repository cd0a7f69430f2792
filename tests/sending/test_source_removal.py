"""A source is removed only once the receiver has it for good, and only as it was read."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.hooks import Point, at, failing, instead, setting, together
from tests.receiving.conftest import Disks
from tests.receiving.test_deletion import DATA, no_large_writes
from tests.scenarios.hostile import playing
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, needs_root, sync, vsync
from tests.scenarios.test_like_rsync import TREE
from tests.scenarios.trees import NEW, build, contents, describe, folder, hard_link, symlink
from tests.sshd import VSYNC
from vsync_cli.protocol.wire import Kind
from vsync_cli.receiving.commit import arrival_proofs
from vsync_cli.tree.read.digests import digest_of

MOVE = "--remove-source-files"
HONEST = {name: entry for name, entry in TREE.items() if "disguised" not in name}


@pytest.mark.parametrize(
    "options",
    [
        *("-a", "-r", "-aH", "-an", "-au", "-a --existing", "-a --ignore-existing", "-ab"),
        *("-a --max-size=5 --exclude=*.o", "-a --delete --delay-updates", "-a --files-from=names"),
    ],
)
def test_remove_source_files_acts_as_in_rsync(way, options):
    assert_like_rsync(way, HONEST, ["-iO", MOVE, *options.split()])


def test_removals_are_mentioned_if_asked(way):
    outcome = assert_like_rsync(way, {"src/a": b"a"}, ["-r", "--info=remove", MOVE])
    assert "sender removed a" in outcome.out


@pytest.mark.parametrize("options", ["-a", "-aH"])
def test_remove_sent_files_removes_only_what_was_sent(way, options):
    assert_like_rsync(way, TREE, ["-iO", "--remove-sent-files", options])


@pytest.mark.parametrize(
    ("sources", "destination"),
    [(["src/new"], "src/renamed"), (["src/new", "src/sub"], "dst"), (["src/sub/"], "src")],
    ids=str,
)
def test_sources_are_removed_as_in_rsync_for_any_operands(way, sources, destination):
    assert_like_rsync(way, HONEST, ["-aiO", MOVE], sources, destination)


def test_a_file_that_only_looks_the_same_keeps_its_source(way):
    build(".", {"src/a": b"ours", "dst/a": b"THEI", "src/b": b"same", "dst/b": b"same"})
    outcome = sync(way, MOVE)
    assert (outcome.code, contents("src")) == (23, {"a": b"ours"})
    assert "-c would send it" in outcome.err
    assert sync(way, MOVE, "-c").code == 0
    assert (contents("src"), contents("dst")) == ({}, {"a": b"ours", "b": b"same"})


def test_a_file_that_does_not_arrive_keeps_its_source(way):
    build("src", {"large": DATA, "small": b"small"})
    assert sync(way, MOVE, receiver=no_large_writes).code == 23
    assert (contents("src"), contents("dst")) == ({"large": DATA}, {"small": b"small"})


@pytest.mark.parametrize(("call", "left"), [("utime", {"a", "b", "c"}), ("link", {"a", "b"})])
def test_a_file_that_lacks_an_attribute_or_a_hard_link_keeps_its_source(way, call, left):
    build("src", {"a": b"a", "b": hard_link("a"), "c": b"c"})
    tree = describe("src")
    assert sync(way, MOVE, "-H", receiver=failing(call)).code == 23
    assert contents("src").keys() == left
    assert sync(way, MOVE, "-H").code == 0
    assert (contents("src"), describe("dst")) == ({}, tree)


def test_a_source_stays_if_it_may_have_a_hard_link_that_could_not_be_listed(way):
    build("src", {"a": b"a", "b": hard_link("a"), "c": b"c"})
    unlisted = failing("stat", when=lambda name: name == b"b")
    assert sync(way, MOVE, "-H", sender=unlisted).code == 23
    assert contents("src").keys() == {"a", "b"}


@pytest.mark.parametrize("moment", [Point.REMOVAL_ASKED_FOR, Point.SOURCE_CHECKED])
@pytest.mark.parametrize("data", [b"other", b"first, and more"])
def test_a_source_that_has_changed_stays(way, moment, data):
    def write():
        Path("src/a").write_bytes(data)
        os.utime("src/a", (NEW, NEW))

    build("src", {"a": b"first"})
    time.sleep(0.03)  # only the change time shows the write, and that may move in ticks
    assert sync(way, MOVE, sender=at(moment, write)).code == 23
    assert (contents("src"), contents("dst")) == ({"a": data}, {"a": b"first"})


@pytest.mark.parametrize("options", ["-a", "-aIW"])
@pytest.mark.parametrize(("source", "destination"), [("src/", "alias/"), ("src/a", "src/a")])
def test_a_source_that_is_its_own_destination_stays(way, options, source, destination):
    build(".", {"src/a": b"a", "src/sub/link": symlink("x"), "alias": symlink("src")})
    tree = describe("src")
    outcome = sync(way, MOVE, options, source=source, destination=destination)
    assert (outcome.code, describe("src")) == (23, tree)
    assert "the destination too" in outcome.err


@needs_root
def test_a_source_that_is_its_own_destination_through_sshfs_stays(way):
    with Disks() as disks:
        disks.sshfs("dst", "src")
        build("src", {"sub/a": b"a"})
        assert sync(way, MOVE).code == 23
        assert contents("src") == {"sub/a": b"a"}


def test_files_and_their_folders_are_on_the_disk_before_the_sender_is_told(way, work):
    def watch():
        synced = set()

        def fsync(descriptor):
            synced.add(os.fstat(descriptor).st_ino)

        def check():
            paths = [work, work / "new", *Path("new").rglob("[!.]*")]
            Path("unsynced").write_text(str([p for p in paths if p.stat().st_ino not in synced]))

        instead(os, "fsync", fsync)()
        at(Point.PROOFS_SENT, check)()

    build("src", {"sub/deep/a": b"a", "b": b"b"})
    assert sync(way, MOVE, "--mkpath", destination="new/dst/", receiver=watch).code == 0
    assert (Path("unsynced").read_text(), contents("src")) == ("[]", {})


def test_sources_stay_if_their_copies_cannot_be_flushed(way):
    build("src", {"a": b"a"})
    assert sync(way, MOVE, receiver=failing("fsync")).code == 23
    assert contents("src") == {"a": b"a"}


def test_many_proofs_go_in_several_messages(way):
    build("src", {f"{n % 3}/{n}": b"%d" % n for n in range(10)} | {"z": hard_link("0/0")})
    tree, second_message = describe("src"), at(Point.PROOFS_SENT, int, call=2)
    in_threes = together(setting(arrival_proofs, "MAX_PROOFS", 3), second_message)
    assert sync(way, MOVE, "-H", receiver=in_threes).code == 0
    assert (contents("src"), describe("dst")) == ({}, tree)


def test_a_symlink_that_was_followed_goes_but_not_what_it_led_to(way):
    build(".", {"src/a": b"a", "src/near": symlink("a"), "src/far": symlink("../other/b")})
    build(".", {"other/b": b"b", "src/folder": symlink("../other")})
    outcome = sync(way, MOVE, "-L")
    assert (outcome.code, os.listdir("src"), contents("other")) == (23, ["folder"], {"b": b"b"})
    assert sync(way, MOVE, "-R", source="src/./folder/b").code == 0
    assert contents("other") == {}


def test_a_source_that_cannot_be_removed_is_named(way):
    tree = {"src/locked": folder(mode=0o555), "src/locked/a": b"a", "src/b": b"b"}
    assert "src/locked/a" in assert_like_rsync(way, tree, ["-aO", MOVE], user=NOBODY).err


@pytest.mark.parametrize("option", [MOVE, "--remove-sent-files"])
def test_a_read_only_key_removes_nothing(work, option):
    build("src", {"a": b"a"})
    assert vsync("-a", option, "host:src/", "dst", serve=["--read-only"]).code == 3
    assert contents(".") == {"src/a": b"a"}
    assert vsync("-a", option, "host:/", "dst", serve=["--root=src"]).code == 0
    assert contents(".") == {"dst/a": b"a"}


@pytest.mark.parametrize(
    ("options", "proof", "code", "gone"),
    [
        ([MOVE], [2, digest_of(b"a"), b""], 0, {"a"}),
        ([], [2, digest_of(b"a"), b""], 12, set()),
        ([MOVE, "-n"], [2, digest_of(b"a"), b""], 12, set()),
        ([MOVE, "--max-size=0"], [2, digest_of(b"a"), b""], 0, set()),
        ([MOVE], [2, digest_of(b"b"), b""], 23, set()),
        ([MOVE, "--no-links"], [3, b"", b""], 0, set()),
        *(([MOVE], [step, b"", b""], 12, set()) for step in (1, 4, 5, -1, b"secret")),
    ],
)
def test_a_receiver_can_have_nothing_removed_that_was_not_asked_for(
    work, options, proof, code, gone
):
    def ask(wire):
        wire.expect(Kind.LISTING)
        wire.tell(Kind.REMOVE, b"mark", [proof])
        wire.expect(Kind.REMOVE)
        wire.tell(Kind.VERDICT, *bytes(6))

    build("src", {"a": b"a", "link": symlink("a"), "secret": b"secret", "sub": folder()})
    outcome = vsync("-a", "--exclude=secret", *options, "src/", "host:dst", far=playing(ask))
    assert (outcome.code, {"a", "link", "secret", "sub"} - set(os.listdir("src"))) == (code, gone)


@pytest.mark.parametrize(
    ("source", "destination"),
    [
        ("src/sub/", "dst/"),
        ("src/sub/{}", "dst/"),
        ("src/./sub/{}", "dst/"),
        ("src/sub/{}", "dst/{}"),
    ],
)
def test_the_next_run_clears_the_marker_that_a_kill_leaves(work, source, destination):
    def move(name, **hooks):
        build("src/sub", {name: b"data"})
        paths = {"source": source.format(name), "destination": destination.format(name)}
        return sync("push", MOVE, *["-R"] * ("/./" in source), **paths, **hooks).code

    def names():
        return sorted(map(os.path.basename, contents("dst")))

    os.mkdir("dst")
    kill = at(Point.MARKER_REMOVED, lambda: os.kill(os.getpid(), signal.SIGKILL))
    assert move("a", receiver=kill) == 12
    assert len(names()) == 2 and contents("src") == {}
    assert move("b") == 0
    assert names() == ["a", "b"]


def test_the_marker_of_a_live_run_stays(work):
    def another_run():
        assert subprocess.run([VSYNC, "-a", "src/b", "dst/"]).returncode == 0
        Path("seen").write_text(str(len(os.listdir("dst"))))

    build(".", {"src/a": b"a", "src/b": b"b", "dst": folder()})
    meanwhile = at(Point.MARKER_REMOVED, another_run)
    assert sync("pull", MOVE, source="src/a", receiver=meanwhile).code == 0
    assert Path("seen").read_text() == "3" and contents("dst") == {"a": b"a", "b": b"b"}
