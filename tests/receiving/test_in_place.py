"""--inplace, --append and --append-verify."""

import fcntl
import gzip
import os
import signal
from pathlib import Path

import pytest

from tests.hooks import Point, around, at, before
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, needs_root, sync, vsync
from tests.scenarios.test_file_faults import cut_after
from tests.scenarios.traffic import Traffic
from tests.scenarios.trees import (
    OLD,
    build,
    contents,
    describe,
    file,
    folder,
    hard_link,
    noise,
    symlink,
)
from vsync_cli.protocol.conversations import Conversations

MB = 1 << 20
DATA = noise(4 * MB)
SMALL = DATA[:50_000]


def old(data, **more):
    return file(data, time=OLD, **more)


def edited(data, *places):
    data = bytearray(data)
    for place in places:
        data[place] ^= 1
    return bytes(data)


def inodes(root):
    return {path: path.lstat().st_ino for path in Path(root).rglob("*")}


def assert_updated_in_place(way, *options, **settings):
    were = inodes("dst")
    outcome = sync(way, "--inplace", *options, **settings)
    assert (outcome.code, outcome.err, outcome.report["files_repaired"]) == (0, "", 0)
    assert describe("dst") == describe("src")
    assert were.items() <= inodes("dst").items()
    return outcome


TREE = {
    "src/edited": edited(SMALL, 9),
    "dst/edited": old(SMALL, mode=0o600),
    "src/grown": SMALL,
    "dst/grown": old(SMALL[:999], mode=0o600),
    "src/shrunk": SMALL[:999],
    "dst/shrunk": old(SMALL, mode=0o600),
    "src/emptied": b"",
    "dst/emptied": old(b"old"),
    "src/filled": b"new",
    "dst/filled": old(b""),
    "src/touched": b"same",
    "dst/touched": old(b"same"),
    "dst/also-touched": hard_link("dst/touched"),
    "src/mode": b"mode",
    "dst/mode": file(b"mode", mode=0o600),
    "other": hard_link("dst/mode"),
    "src/linked": b"longer",
    "dst/linked": old(b"long"),
    "outside": hard_link("dst/linked"),
    "src/new": file(b"new!", mode=0o444),
    "src/new-empty": b"",
    "src/was-link": b"a file",
    "dst/was-link": symlink("../victim"),
    "victim": b"safe",
    "src/was-folder": b"a file too",
    "dst/was-folder": folder(),
}


@pytest.mark.parametrize(
    "options",
    [
        "-ai --inplace",
        "-ri --inplace",
        "-aic --inplace",
        "-ain --inplace",
        "-ai --append",
        "-ai --append-verify",
        "-aib --inplace",
    ],
)
def test_inplace_and_append_act_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, options.split())


def test_only_the_blocks_that_differ_are_written(way):
    build(".", {"src/a": edited(DATA, 0, MB, MB + 1, -1), "dst/a": old(DATA)})
    assert_updated_in_place(way, receiver=(traffic := Traffic("receiver")).hook)
    assert 0 < traffic.written <= 3 * 4096


@pytest.mark.parametrize(
    "moved",
    [
        lambda: b"x" + DATA,
        lambda: DATA[1:],
        lambda: DATA[2 * MB + 7 :] + DATA[: 2 * MB + 7],
        lambda: DATA[3 * MB :] + DATA[MB : 3 * MB] + DATA[:MB],
        lambda: DATA[5:] + DATA,
    ],
    ids=["forward", "backward", "rotated", "swapped", "doubled"],
)
def test_data_that_moved_is_reused(work, moved):
    build(".", {"src/a": moved(), "dst/a": old(DATA)})
    assert assert_updated_in_place("push", "--rounds=max").cost < 10_000


def test_files_that_trade_their_contents_keep_their_inodes(work):
    one, other = DATA[: 2 * MB], DATA[2 * MB + 1 :]
    build(".", {"src/a": file(other, time=OLD + 9), "src/b": old(one)})
    build(".", {"dst/a": old(one), "dst/b": file(other, time=OLD + 9)})
    assert assert_updated_in_place("pull").cost < 10_000


def test_a_rotated_log_is_copied_before_it_is_overwritten(way):
    build(".", {"src/log.1": old(SMALL), "src/log": b"fresh", "dst/log": old(SMALL)})
    outcome = assert_updated_in_place(way, "--delete")
    assert way == "copy" or outcome.cost < 2000


def test_a_compressed_file_is_updated_through_its_view(work):
    text = b"".join(b"%d\n" % (number * 7919 % 1_000_003) for number in range(200_000))
    new, was = (gzip.compress(data, mtime=0) for data in (b"x" + text, text))
    build(".", {"src/a.gz": new, "dst/a.gz": old(was)})
    assert assert_updated_in_place("push", "--rounds=max").cost < 10_000


def make_sparse(path, size, pieces):
    with open(path, "wb") as stream:
        stream.truncate(size)
        for place, data in pieces.items():
            os.pwrite(stream.fileno(), data, place)


def stored(path):
    return 512 * os.stat(path).st_blocks


@pytest.mark.parametrize("options", [[], ["-S"]], ids=str)
def test_holes_are_kept_and_sparse_makes_more(way, options):
    build(".", {"src": folder(), "dst": folder()})
    make_sparse("src/a", 24 * MB, {5: SMALL, 20 * MB: SMALL})
    make_sparse("dst/a", 24 * MB, {0: SMALL, 8 * MB: DATA})
    os.utime("dst/a", (OLD, OLD))
    assert_updated_in_place(way, *options)
    assert stored("dst/a") < MB + len(DATA) * (not options)


def test_an_update_in_place_needs_no_room_for_a_second_copy(work, disks):
    disks.tmpfs("dst", "size=4200k")
    build(".", {"src/a": DATA[MB + 1 :] + DATA[:MB], "dst/a": old(DATA)})
    assert_updated_in_place("push")


def test_a_full_disk_is_named_and_the_file_does_not_pass_for_done(work, disks):
    disks.tmpfs("dst", "size=3m")
    build(".", {"src/a": DATA, "dst/a": old(SMALL)})
    outcome = sync("push", "--inplace")
    assert outcome.code == 11 and "No space left" in outcome.err
    assert os.path.getsize("dst/a") < len(DATA)


def test_a_bind_mounted_file_is_updated(work, disks):
    build(".", {"src/a": edited(SMALL, 5), "dst/a": b"", "behind": old(SMALL)})
    disks.bind_file("dst/a", "behind")
    assert sync("push", "--inplace").code == 0
    assert Path("behind").read_bytes() == edited(SMALL, 5)


@needs_root
def test_a_file_is_updated_in_a_folder_that_may_not_be_written(way):
    build(".", {"src/a": edited(SMALL, 5), "dst/a": old(SMALL, owner=NOBODY)})
    assert sync(way, source="src/a", user=NOBODY).code == 23
    assert sync(way, "--inplace", source="src/a", user=NOBODY).code == 0
    assert contents("dst") == contents("src")


def test_a_read_only_file_of_our_own_is_updated_and_stays_read_only(work):
    owner = NOBODY if os.geteuid() == 0 else None
    build(".", {"src/a": b"new", "dst/a": old(b"old", mode=0o444)}, owner=owner)
    assert sync("push", "--inplace", "--no-perms", user=NOBODY).code == 0
    assert describe("dst")["a"][:2] == ("-r--r--r--", b"new")


def test_a_snapshot_is_never_written_through(way):
    build("then", {"edited": old(SMALL), "touched": old(b"same"), "mode": b"mode"})
    build("dst", {name: hard_link(f"../then/{name}") for name in os.listdir("then")})
    build("dst", {"alone": old(SMALL)})
    build("src", {"edited": SMALL[1:], "touched": b"same", "mode": file(b"mode", mode=0o600)})
    build("src", {"alone": SMALL[2:]})
    snapshot, alone = describe("then"), os.stat("dst/alone").st_ino
    assert sync(way, "--inplace", "--link-dest=../then").code == 0
    assert (describe("then"), describe("dst")) == (snapshot, describe("src"))
    assert os.stat("dst/alone").st_ino == alone


@pytest.mark.parametrize("options", [[], ["-H"]], ids=str)
def test_hard_links_stay_linked_if_their_sources_are_the_same(way, options):
    build("src", {"a": SMALL[1:], "b": hard_link("a")})
    build("dst", {"a": old(SMALL), "b": hard_link("a")})
    assert assert_updated_in_place(way, *options).changed[:1] == ["a"]


@pytest.mark.parametrize("other", [old(SMALL), file(SMALL[:-1])], ids=["unchanged", "changed"])
def test_hard_links_are_separated_if_their_sources_differ(way, other):
    build(
        ".", {"src/a": SMALL[1:], "src/b": other, "dst/a": old(SMALL), "dst/b": hard_link("dst/a")}
    )
    assert sync(way, "--inplace").code == 0
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("data", [SMALL, DATA], ids=["small", "large"])
def test_a_source_that_vanishes_leaves_the_old_file_whole(way, data):
    build(".", {"src/a": data + b"more", "dst/a": old(data)})
    vanish = at(Point.CONTENTS_ASKED_FOR, lambda: os.unlink("src/a"))
    assert sync(way, "--inplace", sender=vanish).code == 24
    assert describe("dst")["a"][1:3] == (data, OLD * 10**9)


def test_an_old_file_that_changes_meanwhile_is_not_taken_for_right(work):
    build(".", {"src/a": edited(DATA, 9), "dst/a": old(DATA)})

    def meddle():
        with open("dst/a", "r+b") as stream:
            os.pwrite(stream.fileno(), b"meddled", MB)

    outcome = sync("push", "--inplace", receiver=at(Point.IN_PLACE_ACCEPTED, meddle))
    assert outcome.code == 23 and "It changed during the run" in outcome.err
    assert_updated_in_place("push")


def test_a_file_that_another_run_is_writing_is_left_to_it(work):
    build(".", {"src/a": b"new", "dst/a": old(b"old")})
    with open("dst/a") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        assert "has locked it" in sync("push", "--inplace").err
    assert contents("dst") == {"a": b"old"}


def test_a_wrong_result_is_not_written(work):
    def lie(receive, *arguments, **keywords):
        return (bytes(chunk).replace(b"new", b"bad") for chunk in receive(*arguments, **keywords))

    lying_engine = around(Conversations, "receive", lie)
    build(".", {"src/a": b"new", "dst/a": old(b"old")})
    assert sync("push", "--inplace", receiver=lying_engine).code == 23
    assert contents("dst") == {"a": b"old"}


def kill_before_finishing():
    return at(Point.IN_PLACE_FINISHED, lambda: os.kill(os.getpid(), signal.SIGKILL))


@pytest.mark.parametrize("was", [None, 1000, 4 * MB, 5 * MB], ids=str)
@pytest.mark.parametrize("option", ["--size-only", "--update", "--ignore-existing", "--append"])
def test_a_killed_run_leaves_nothing_that_passes_for_up_to_date(work, was, option):
    build(".", {"src/a": DATA, "dst": folder()} | ({"dst/a": old(noise(was, 1))} if was else {}))
    assert sync("push", "--inplace", receiver=kill_before_finishing()).code == 12
    assert os.path.getsize("dst/a") != len(DATA)
    assert sync("push", "--inplace", option).cost < len(DATA) / 20
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("call", ["removexattr", "chmod"])
def test_a_file_that_lacks_only_its_attributes_does_not_pass_for_newer(work, call):
    build(".", {"src/a": SMALL, "dst": folder()})
    kill = before(os, call, lambda: os.kill(os.getpid(), signal.SIGKILL))
    assert sync("push", "--inplace", receiver=kill).code == 12
    assert_updated_in_place("push", "--update")


def test_a_finished_file_is_skipped_as_the_options_say(work):
    build(".", {"src/a": DATA, "dst/a": old(SMALL)})
    assert_updated_in_place("push")
    Path("dst/a").write_bytes(b"newer")
    assert sync("push", "--inplace", "--update").changed == []


def test_a_second_run_reuses_what_a_cut_one_wrote(work):
    build(".", {"src/a": noise(12 * MB), "dst/a": old(noise(12 * MB, 1))})
    assert sync("pull", "--inplace", sender=cut_after(9 * MB)).code == 12
    assert os.listdir("dst") == ["a"] and os.stat("dst/a").st_mtime < OLD
    assert assert_updated_in_place("pull").cost < 5 * MB


def test_a_second_run_keeps_the_backup_of_the_whole_file(work):
    build(".", {"src/a": DATA, "dst/a": old(SMALL[1:])})
    assert sync("push", "--inplace", "-b", receiver=kill_before_finishing()).code == 12
    assert sync("push", "--inplace", "-b").code == 0
    assert contents("dst") == {"a": DATA, "a~": SMALL[1:]}


def test_appending_sends_and_writes_only_the_tail(way):
    build(".", {"src/a": DATA, "dst/a": old(DATA[:-5000])})
    traffic = Traffic("receiver")
    assert assert_updated_in_place(way, "--append", receiver=traffic.hook).cost < 6000
    assert traffic.written == 5000


@pytest.mark.parametrize("option", ["--append", "--append-verify"])
def test_a_file_that_is_no_prefix_is_corrected_and_named(way, option):
    build(".", {"src/a": SMALL, "dst/a": old(edited(SMALL, 77)[:-100])})
    outcome = sync(way, option)
    assert outcome.code == 0 and "dst/a was not the beginning of its source" in outcome.err
    assert describe("dst") == describe("src")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--inplace --delay-updates", "--inplace cannot be used with --delay-updates"),
        ("--append-verify --delay-updates", "--append cannot be used with --delay-updates"),
        ("--write-devices --delay-updates", "--write-devices cannot be used with --delay-updates"),
        ("--append -W", "--append cannot be used with --whole-file"),
        ("--inplace --alphabet=bits", "--inplace cannot be used with --alphabet bits"),
    ],
)
def test_options_that_contradict_inplace_are_refused(work, options, message):
    outcome = vsync("-a", *options.split(), "src/", "dst/")
    assert outcome.code == 1 and message in outcome.err
