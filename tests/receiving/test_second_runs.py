"""A stopped or failed run, and a second with the same options, end as one good run would."""

import errno
import os
import signal
from pathlib import Path

import pytest

from tests.hooks import around, failing, together
from tests.scenarios.runs import needs_root, sync
from tests.scenarios.test_file_faults import cut_after
from tests.scenarios.trees import NEW, OLD, build, contents, describe, file, hard_link, noise

DATA = noise(50_000)


@pytest.mark.parametrize("option", ["-u", "--ignore-existing", "--append-verify"])
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_file_that_was_only_just_made_in_place_is_filled(work, option, stop):
    def create_and_stop(original, *arguments, **keywords):
        descriptor = original(*arguments, **keywords)
        os.kill(os.getpid(), stop)
        return descriptor

    def is_creation(name, flags, *_):
        return name == b"a" and flags & os.O_CREAT

    build("src", {"a": DATA})
    stopping = around(os, "open", create_and_stop, is_creation)
    assert sync("push", "--inplace", option, receiver=stopping).code != 0
    assert sync("push", "--inplace", option).code == 0
    assert describe("dst") == describe("src")


def test_a_write_that_fails_only_at_close_does_not_pass_for_done(way):
    def close_and_fail(original, descriptor):
        original(descriptor)
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def is_written(descriptor):
        is_ours = os.readlink(f"/proc/self/fd/{descriptor}").endswith("dst/a")
        return is_ours and os.fstat(descriptor).st_mtime == NEW

    build(".", {"src/a": DATA, "dst/a": file(DATA[::-1], time=OLD)})
    hook = around(os, "close", close_and_fail, is_written)
    assert sync(way, "--inplace", receiver=hook).code == 23
    assert sync(way, "--inplace", "-u").changed == ["a"]
    assert describe("dst") == describe("src")


def test_a_good_backup_stays_on_a_disk_without_extended_attributes(work, disks):
    disks.ramfs("dst")
    old, new = noise(6 << 20), noise(6 << 20, 1)
    build(".", {"src/a": new, "dst/a": file(old, time=OLD)})
    assert sync("pull", "-bW", "--inplace", sender=cut_after(4 << 20)).code == 12
    assert sync("pull", "-bW", "--inplace").code == 0
    assert contents("dst") == {"a": new, "a~": old}


def test_a_good_backup_stays_when_only_the_time_was_missing(way):
    build(".", {"src/a": DATA, "dst/a": file(b"old", time=OLD)})
    assert sync(way, "-b", receiver=failing("utime")).code == 23
    assert sync(way, "-b").code == 0
    assert contents("dst") == {"a": DATA, "a~": b"old"}


def test_an_old_file_that_was_to_be_copied_is_not_made_to_look_newer(work, disks):
    disks.tmpfs("dst", "size=1m")
    build("dst", {"conf": file(DATA, time=OLD)})
    copied = file(DATA, time=NEW + 100)
    build("src", {"conf": noise(60_000, 1), "conf.bak": copied, "large": noise(2 << 20)})
    assert sync("push", "-u", "--delay-updates").code == 11
    os.remove("src/large")
    assert sync("push", "-u", "--delay-updates").code == 0
    assert contents("dst") == contents("src")


def test_a_run_that_finds_hard_links_right_leaves_their_backups(way):
    build("src", {"a": b"second", "b": hard_link("a")})
    build("dst", {"a": file(b"first", time=OLD), "b": hard_link("a")})
    assert sync(way, "-Hc", "--backup-dir=../kept").code == 0
    assert sync(way, "-Hc", "--backup-dir=../kept").changed == []
    assert contents("kept") == {"a": b"first", "b": b"first"}


@pytest.mark.parametrize("option", ["--inplace", "--append-verify"])
def test_hard_links_updated_in_place_each_get_their_own_contents(way, option):
    for name in "abc":
        build(
            "dst",
            {f"{name}1": file(b"o" * (name != "a"), time=OLD), f"{name}2": hard_link(f"{name}1")},
        )
    build("src", {"a1": b"", "a2": b"", "b1": b"one", "b2": b"two", "c1": b"same", "c2": b"same"})
    assert sync(way, option).code == 0
    assert contents("dst") == contents("src")


def test_space_that_was_reserved_in_vain_is_given_back(work, disks):
    disks.ext4("dst", 16 << 20)
    build(".", {"src/a": bytes(30 << 20), "dst/a": file(b"old", time=OLD)})
    assert sync("copy", "--inplace", "--preallocate").code == 11
    assert os.stat("dst/a").st_blocks * 512 < 1 << 20


@needs_root
def test_a_device_is_backed_up_before_it_is_written(way, disks):
    build(".", {"src/disk": noise(1 << 20), "dst/other": b""})
    disks.device("dst/disk", before := noise(1 << 20, 1))
    assert sync(way, "-b", "--write-devices").code == 0
    assert Path("dst/disk~").read_bytes() == before
    assert Path("dst/disk").read_bytes() == noise(1 << 20)


def test_a_source_stays_if_its_attributes_were_too_many_to_send(work, disks):
    disks.tmpfs("src", "size=20m")
    try:
        build("src", {"a": file(xattrs={f"user.{n}": b"x" for n in range(1100)})})
    except OSError:
        pytest.skip("this kernel's tmpfs keeps no user attributes")
    assert sync("copy", "-X", "--remove-source-files").code == 23
    assert contents("src") == {"a": b"data"}


def test_a_new_copy_does_not_look_long_unused(way):
    build("src", {"a": file(time=OLD)})
    assert sync(way).code == 0
    assert os.stat("dst/a").st_atime > NEW


def test_a_hard_link_that_is_updated_in_place_is_not_backed_up_once_it_is_new(way):
    build("src", {"a": b"second", "b": hard_link("a")})
    build("dst", {"a": file(b"first", time=OLD), "b": hard_link("a")})
    assert sync(way, "-H", "--inplace", "--backup-dir=../kept").code == 0
    assert set(contents("kept").values()) == {b"first"}


def test_appending_by_checksum_removes_a_source_that_has_arrived_already(way):
    build(".", {"src/a": DATA, "dst/a": DATA})
    assert sync(way, "-c", "--append", "--remove-source-files").code == 0
    assert (contents("src"), contents("dst")) == ({}, {"a": DATA})


def test_a_run_that_finds_a_snapshots_link_right_leaves_its_backup(way):
    build(".", {"src/a": DATA, "snapshot/a": DATA, "dst/a": file(DATA[::-1], time=OLD)})
    for _ in range(2):
        assert sync(way, "-cb", "--link-dest=../snapshot").code == 0
        assert contents("dst") == {"a": DATA, "a~": DATA[::-1]}


@pytest.mark.parametrize("new", [b"", b"second"])
@pytest.mark.parametrize("more", [[], ["-u"]])
def test_each_name_of_a_file_that_lacked_its_time_keeps_its_backup(way, new, more):
    build("src", {"a": new, "b": hard_link("a")})
    build("dst", {"a": file(b"first", time=OLD), "b": hard_link("a")})
    options = "-H", "--backup-dir=../kept", *more
    assert sync(way, *options, receiver=failing("utime", errno.EIO)).code == 23
    assert sync(way, *options).code == 0
    assert contents("kept") == {"a": b"first", "b": b"first"}
    assert describe("dst") == describe("src")


def test_each_name_of_a_file_that_was_appended_to_gets_its_time_in_the_end(way):
    build("src", {"a": DATA, "b": hard_link("a")})
    build("dst", {"a": file(DATA[:100], time=OLD), "b": hard_link("a")})
    assert sync(way, "-c", "--append-verify", receiver=failing("utime")).code == 23
    assert sync(way, "-c", "--append-verify").code == 0
    assert {os.stat(f"dst/{name}").st_mtime_ns for name in "ab"} == {os.stat("src/a").st_mtime_ns}


def test_linking_a_right_file_anew_leaves_its_backup(way):
    build("src", {"a": DATA, "b": hard_link("a")})
    build("dst", {"a": DATA, "b": DATA, "b~": b"an earlier version"})
    assert sync(way, "-Hb").code == 0
    assert contents("dst") == {"a": DATA, "b": DATA, "b~": b"an earlier version"}
    assert os.path.samefile("dst/a", "dst/b")


def test_a_stopped_move_leaves_names_linked_whatever_the_snapshot_has(way):
    build("src", {"b": DATA})
    build("dst", {"a": DATA, "b": hard_link("a")})
    build("snapshot", {"b": DATA})
    assert sync(way, "-H", "--remove-source-files", "--link-dest=../snapshot").code == 0
    assert os.path.samefile("dst/a", "dst/b") and not os.listdir("src")


def test_a_note_that_cannot_be_rewritten_stays(way):
    build("src", {"a": DATA})
    build("dst", {"a~": b"an earlier version"})

    def creates_more(_, flags, *__):
        return flags & os.O_CREAT and os.path.exists("dst/a")

    failure = together(
        failing("open", errno.EROFS, creates_more),
        failing("setxattr", errno.EROFS),
        failing("pwrite", errno.EROFS, lambda *_: os.path.exists("dst/a")),
    )
    assert sync(way, "-b", "--inplace", receiver=failure).code == 23
    assert sync(way, "-b", "--inplace").code == 0
    assert contents("dst") == {"a": DATA, "a~": b"an earlier version"}


def test_an_old_version_outlasts_delete_before_until_its_successor_is_linked(way):
    build("src", {"report-2": DATA + b"more"})
    build("snapshot", {"report-2": DATA + b"more"})
    build("dst", {"report-1": DATA})
    failure = together(failing("link", errno.EIO), failing("pwrite", errno.EIO))
    assert sync(way, "--delete-before", "--link-dest=../snapshot", receiver=failure).code == 23
    assert contents("dst") == {"report-1": DATA}
