"""Folders that are shared with colleagues and with other runs."""

import errno
import fcntl
import os
import struct
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.hooks import Point, at, instead
from tests.scenarios.runs import NOBODY, needs_root, placed, start, sync, vsync
from tests.scenarios.trees import OLD, build, contents, describe, file, folder, new_temp_name, noise

COLLEAGUE, TEAM = 61235, 61300
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"


def set_acl(path, kind, user, others=0):
    """Set an ACL with rwx for the owner, the group and `user`."""
    entries = [(1, 7, -1), (2, 7, user), (4, 7, -1), (16, 7, -1), (32, others, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, kind, value)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        pytest.skip("this disk keeps no ACLs")


def access(path):
    status = os.stat(path)
    extended = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    return oct(status.st_mode), status.st_uid, status.st_gid, extended


@pytest.mark.parametrize(("others", "mode"), [(0, 0o660), (5, 0o664)])
def test_without_perms_a_default_acl_decides_the_mode(way, others, mode):
    build(".", {"src/a": file(mode=0o666), "src/sub": folder(0o777), "dst": folder()})
    set_acl("dst", DEFAULT, COLLEAGUE, others)
    assert vsync("-rt", *placed(way, ["src/"], "dst/")).code == 0
    assert os.stat("dst/a").st_mode & 0o777 == mode
    assert os.stat("dst/sub").st_mode & 0o777 == 0o770 | others


@needs_root
@pytest.mark.parametrize("options", ["-r", "-rt", "-rpt", "-a"])
@pytest.mark.parametrize("has_acl", [False, True])
def test_a_reused_file_gets_the_attributes_that_a_fresh_write_would(way, options, has_acl):
    data = noise(9000)
    build("src", {f"team/{name}": file(data + name.encode(), mode=0o664) for name in "abc"})
    for root, old in ("dst", data), ("fresh", b"other"):
        tree = {"team": folder(0o2775, owner=(0, TEAM))}
        for name in "team/a", "inbox/b":
            tree[name] = file(old + name[-1].encode(), time=OLD, mode=0o600, owner=(COLLEAGUE, 7))
        build(root, tree)
        if has_acl:
            set_acl(f"{root}/team", DEFAULT, COLLEAGUE)
        for name in "team/a", "inbox/b":
            set_acl(f"{root}/{name}", ACCESS, 61999)
    inodes = [os.stat(f"dst/{name}").st_ino for name in ("team/a", "inbox/b")]
    for root in "dst/", "fresh/":
        assert vsync(options, "--no-W", "--delete", *placed(way, ["src/"], root)).code == 0
    assert [os.stat(f"dst/team/{name}").st_ino for name in "ab"] == inodes
    assert describe("dst", folder_times=False) == describe("fresh", folder_times=False)
    for name in "abc":
        assert access(f"dst/team/{name}") == access(f"fresh/team/{name}")


@needs_root
@pytest.mark.parametrize("options", ["-rlO", "-rltO"])
def test_a_colleagues_file_is_rewritten_where_it_cannot_be_reused(way, options):
    build("src", {"same": b"same", "renamed": noise(9000)}, owner=NOBODY)
    theirs = {"same": file(b"same", time=OLD), "old": noise(9000), ".": folder(0o777)}
    build("dst", theirs, owner=(COLLEAGUE, TEAM))
    outcome = vsync(options, "--no-W", "--delete", *placed(way, ["src/"], "dst/"), user=NOBODY)
    assert (outcome.code, outcome.err) == (0, "")
    assert contents("dst") == contents("src")
    assert {os.stat(path).st_uid for path in Path("dst").iterdir()} == {NOBODY[0]}


@needs_root
@pytest.mark.parametrize("mode", [0o070, 0o170, 0o470])
def test_our_own_closed_folders_are_updated_and_closed_again(way, mode):
    closed = {".": folder(mode), "a": folder(mode), "a/b": folder(mode)}
    build("src", closed | {"a/b/f": b"new"}, owner=(COLLEAGUE, NOBODY[1]))
    old = {"a/b/f": file(b"old", time=OLD), "a/gone": folder(mode), "a/gone/f": b"gone"}
    build("dst", closed | old, owner=NOBODY)
    outcome = sync(way, "--delete", user=NOBODY)
    assert (outcome.code, outcome.err) == (0, "")
    assert contents("dst") == contents("src")
    assert {os.stat(f"dst/{name}").st_mode & 0o777 for name in closed} == {mode}


@contextmanager
def paused(*words):
    """Pause a run once it has written a part. It must succeed when it goes on."""
    (has_paused, pause), (has_resumed, resume) = os.pipe(), os.pipe()

    def wait():
        os.write(pause, b".")
        os.read(has_resumed, 1)

    outcome = start("-a", *words, far=at(Point.TEMP_FINISHED, wait))
    os.read(has_paused, 1)
    try:
        yield
    finally:
        os.write(resume, b".")
        code = outcome().code
        for descriptor in has_paused, pause, has_resumed, resume:
            os.close(descriptor)
    assert code == 0


@pytest.mark.parametrize(
    ("long", "short"),
    [
        (("long/", "dst/"), ("short/a/b/", "dst/a/b/")),
        (("long/a/b/", "dst/a/b/"), ("short/", "dst/")),
    ],
    ids=["from within", "from above"],
)
def test_a_live_part_is_left_alone_at_any_depth(work, long, short):
    build(".", {"long/a/b/big": b"big", "short/a/b/note": b"note", "dst/a/b": folder()})
    with paused(long[0], "host:" + long[1]):
        assert sync("push", "--delete", source=short[0], destination=short[1]).code == 0
    assert contents("dst") == {"a/b/big": b"big", "a/b/note": b"note"}


def test_a_folder_in_which_a_run_is_writing_is_not_deleted(work):
    build(".", {"long/big": b"big", "src/note": b"note", "dst/a": folder()})
    with paused("long/", "host:dst/a/"):
        outcome = sync("push", "--delete")
    assert outcome.code == 23
    assert "dst/a stays: another run is writing in it" in outcome.err


def test_a_large_live_part_is_seen_through_another_mount(disks):
    build(".", {"long/a/big": noise(2 << 20), "src/note": b"note", "dst/a": folder()})
    disks.bind("other", "dst/a")
    with paused("long/", "host:dst/"):
        assert sync("push", destination="other/").code == 0


def test_dead_parts_are_cleared_even_under_another_programs_lock(work):
    parts = [f"dst/{new_temp_name(b'a').decode()}", f"dst/{new_temp_name(b'b').decode()}/inner"]
    build(".", {"src/a": b"a"} | dict.fromkeys(parts, b"left"))
    descriptor = os.open(".", os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    assert sync("push").code == 0
    os.close(descriptor)
    assert describe("dst") == describe("src")


def test_dead_parts_are_cleared_while_another_run_tests_a_lock_above(work):
    def meet_another_test():
        """Hold a lock for this run's first try at the folder, and drop it before the second."""
        flock, others = fcntl.flock, [os.open(".", os.O_RDONLY)]
        flock(others[0], fcntl.LOCK_EX)

        def meeting(descriptor, operation):
            try:
                flock(descriptor, operation)
            except BlockingIOError:
                if others:
                    os.close(others.pop())
                raise

        instead(fcntl, "flock", meeting)()

    build(".", {"src/a": b"a", f"dst/{new_temp_name(b'b').decode()}": b"left"})
    assert sync("push", "--delete", receiver=meet_another_test).code == 0
    assert describe("dst") == describe("src")
