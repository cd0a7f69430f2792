"""Whatever a file system does, each file ends wholly old or wholly new, and failures are named."""

import errno
import hashlib
import os
import resource
import signal
import time
from pathlib import Path

import pytest

from tests.hooks import Point, around, at, before, instead, must_fire, together
from tests.scenarios.runs import NOBODY, needs_root, start, sync
from tests.scenarios.trees import NEW, OLD, build, contents, describe, file, folder, noise, symlink
from vsync_cli.engine.interface import in_bytes
from vsync_cli.link.duplex import Link
from vsync_cli.protocol.conversations import Conversations

DATA = noise(200_000)
OLD_TREE = {"busy": file(DATA, time=OLD), "z": file(b"old", time=OLD)}
NEW_TREE = {"a": b"first", "busy": DATA + b"edit", "z": b"last"}


@pytest.fixture
def trees(work):
    build("src", NEW_TREE)
    build("dst", OLD_TREE)


def test_a_full_disk_fails_only_the_files_that_do_not_fit(way, trees):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    outcome = sync(way, "--partial", receiver=small_disk)
    assert outcome.code == 11
    assert "cannot write dst/busy" in outcome.err
    assert "busy" not in outcome.changed
    assert contents("dst") == NEW_TREE | {"busy": DATA}


@pytest.mark.parametrize("call", ["pwrite", "fsync", "rename"])
def test_any_call_that_fails_leaves_the_old_file(trees, call):
    def fail():
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    outcome = sync("push", "--fsync", receiver=before(os, call, fail, "each"))
    assert outcome.code == 23
    assert "dst/busy: Input/output error" in outcome.err
    assert contents("dst") == {"busy": DATA, "z": b"old"}


@needs_root
def test_a_disk_that_refuses_owners_still_gets_the_files_but_not_as_setuid(work):
    def refuse():
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    build("src", {"tool": file(mode=0o4755, owner=NOBODY), "link": symlink("tool")})
    outcome = sync("pull", receiver=before(os, "chown", refuse, "each"))
    assert outcome.code == 23
    assert "cannot set the attributes of dst/tool" in outcome.err
    assert describe("dst")["tool"][:3] == ("-rwxr-xr-x", b"data", NEW * 10**9)
    assert os.readlink("dst/link") == "tool"


def test_a_file_that_grows_past_max_size_is_not_taken(trees):
    grow = at(Point.CONTENTS_ASKED_FOR, lambda: Path("src/z").write_bytes(bytes(100)))
    assert "grew past --max-size" in sync("pull", "--max-size=10", sender=grow).err
    assert Path("dst/z").read_bytes() == b"old"


def test_short_reads_and_writes_lose_nothing(trees):
    short_reads = around(os, "pread", lambda read, fd, size, at: read(fd, min(size, 999), at))
    short_writes = around(os, "pwrite", lambda write, fd, data, at: write(fd, data[:777], at))
    grudging = together(short_reads, short_writes)
    assert sync("push", sender=grudging, receiver=grudging).report["files_repaired"] == 0
    assert describe("dst") == describe("src")


def test_fsync_makes_data_durable_before_its_name_and_then_the_name(work):
    def logging():
        for call in "fsync", "rename":
            before(os, call, lambda call=call: os.write(2, f"{call} ".encode()), "each")()

    build(".", {"src/a": b"a", "dst": folder()})
    assert sync("push", "--fsync", receiver=logging).err == "fsync rename fsync "


@pytest.mark.parametrize(
    "moment", [(Point.ENTRY_LISTED, 2), (Point.CONTENTS_ASKED_FOR, 1)], ids=str
)
def test_a_file_that_vanishes_is_named(way, trees, moment):
    point, call = moment
    outcome = sync(way, sender=at(point, Path("src/busy").unlink, call))
    assert outcome.code == 24
    assert "src/busy vanished" in outcome.err
    assert contents("dst") == NEW_TREE | {"busy": DATA}


@pytest.mark.parametrize("moment", [Point.CONTENTS_ASKED_FOR, Point.SOURCE_SEALED], ids=str)
@pytest.mark.parametrize(
    "data",
    [DATA + b"edit and more", DATA[:1000], b"", noise(200_004, 1), noise(300_000, 1)],
    ids=["grows", "shrinks", "empties", "is rewritten", "is rewritten longer"],
)
def test_a_file_that_changes_during_the_run_arrives_in_its_new_state(trees, moment, data):
    outcome = sync("push", sender=at(moment, lambda: Path("src/busy").write_bytes(data)))
    assert outcome.code == 0
    assert contents("dst") == NEW_TREE | {"busy": data}
    assert os.stat("dst/busy").st_mtime_ns == os.stat("src/busy").st_mtime_ns


def test_a_log_that_never_stops_growing_arrives_as_it_once_was(way, trees):
    def append():
        with open("src/busy", "ab") as log:
            log.write(b"line\n")

    assert sync(way, sender=before(os, "pread", append, "each")).code == 0
    arrived = Path("dst/busy").read_bytes()
    assert arrived.endswith(b"line\n")
    assert Path("src/busy").read_bytes().startswith(arrived)


def test_a_file_that_is_forever_rewritten_is_left_as_it_was(way, trees):
    def rewrite():
        with open("src/busy", "r+b") as busy:  # not emptied: a reader might see that
            busy.write(os.urandom(len(NEW_TREE["busy"])))

    outcome = sync(way, sender=before(os, "pread", rewrite, "each"))
    assert outcome.code == 23
    assert "dst/busy was left as it was" in outcome.err
    assert contents("dst") == NEW_TREE | {"busy": DATA}


def test_a_file_that_becomes_a_fifo_does_not_hang_the_run(trees):
    def swap():
        os.unlink("src/busy")
        os.mkfifo("src/busy")

    assert sync("pull", sender=at(Point.CONTENTS_ASKED_FOR, swap)).code == 23
    assert contents("dst") == NEW_TREE | {"busy": DATA}


@pytest.mark.parametrize("data", [noise(200_000, 2), b""], ids=["rewritten", "emptied"])
def test_a_basis_that_changes_while_it_is_used_does_no_harm(work, data):
    large = noise(40 << 20)  # more than the engine keeps in memory
    build(".", {"src/a": large + b"edit", "dst/a": large})

    def damage():
        with open("dst/a", "r+b") as basis:
            basis.write(data) if data else basis.truncate(1 << 20)

    assert sync("push", receiver=at(Point.TEMP_OPENED, damage)).code == 0
    assert Path("dst/a").read_bytes() == large + b"edit"


def test_a_renamed_files_old_copy_is_not_trusted_if_it_changes_before_use(work):
    build(".", {"src/new": DATA, "dst/old": DATA})
    damage = at(Point.LOCAL_COPIES, lambda: Path("dst/old").write_bytes(DATA[::-1]))
    assert sync("push", "--delete", receiver=damage).code == 0
    assert contents("dst") == {"new": DATA}


@needs_root
def test_a_folder_that_cannot_be_written_to_fails_alone(way):
    build("src", {"theirs/sub/a": b"a", "theirs/b": b"b", "z": b"z"})
    build("dst", {".": folder(owner=NOBODY), "theirs": folder()})
    outcome = sync(way, user=NOBODY)
    assert outcome.code == 23
    assert "dst/theirs/sub: Permission denied" in outcome.err
    assert "dst/theirs/b: Permission denied" in outcome.err
    assert contents("dst") == {"z": b"z"}


@needs_root
def test_a_folder_that_cannot_be_read_does_not_stop_other_deletions(work):
    build(".", {"src/a": b"a", "dst/gone/b": b"b", "dst/c": b"c"}, owner=NOBODY)
    os.mkdir("dst/gone/theirs", 0o700)
    outcome = sync("push", "--delete", user=NOBODY)
    assert outcome.code == 23
    assert "dst/gone/theirs: Permission denied" in outcome.err
    assert set(describe("dst")) == {"a", "gone", "gone/theirs"}


def test_two_runs_into_one_destination_leave_whole_files(work):
    build(".", {"one/a": noise(100_000, 1), "two/a": noise(100_001, 2), "dst/a": b"old"})
    (paused, pause), (resumed, resume) = os.pipe(), os.pipe()

    def wait():
        os.write(pause, b".")
        os.read(resumed, 1)

    first = start("-a", "--delete", "one/", "host:dst", far=at(Point.CONTENTS_ACCEPTED, wait))
    os.read(paused, 1)
    assert sync("push", "--delete", source="two/").code == 0
    assert Path("dst/a").read_bytes() == noise(100_001, 2)
    os.write(resume, b".")
    assert first().code == 0
    assert contents("dst") == contents("one")
    for descriptor in paused, pause, resumed, resume:
        os.close(descriptor)


def test_a_huge_sparse_file_costs_only_its_data(way):
    size, places = 100 << 30, [0, 5 << 30, (99 << 30) + 12345]
    os.mkdir("src")
    for edition in range(2):
        with open("src/disk", "wb") as disk:
            disk.truncate(size)
            for place in places:
                disk.seek(place + edition)
                disk.write(noise(300_000, place))
        outcome = sync(way, "-S", "--no-whole-file", "--rounds=max")
        assert outcome.code == 0
        assert outcome.cost < (10_000 if edition else 1_000_000)
        with open("dst/disk", "rb") as disk:
            assert disk.seek(0, os.SEEK_END) == size
            for place in places:
                disk.seek(place + edition)
                assert disk.read(400_000) == noise(300_000, place) + bytes(100_000)
        assert os.stat("dst/disk").st_blocks * 512 < 2 << 20


def test_holes_are_filled_without_sparse_and_still_compare_equal(work):
    build("src", {"disk": b"head"})
    os.truncate("src/disk", 20 << 20)
    assert sync("push").code == 0
    assert os.stat("dst/disk").st_blocks * 512 >= 20 << 20
    assert sync("push", "-c").changed == []
    with open("dst/disk", "r+b") as disk:
        disk.seek(10 << 20)
        disk.write(b"in the hole")
    assert sync("push", "-c").changed == ["disk"]
    assert contents("dst") == contents("src")


@pytest.mark.parametrize("block", [bytes(4096), noise(4096)], ids=["zeros", "one block"])
def test_an_image_in_which_everything_matches_everywhere_is_cheap(work, block):
    image = block * 1000
    build(".", {"src/a": image[:999_999] + b"edit" + image[999_999:], "dst/a": image})
    assert sync("push", "--rounds=max").cost < 6000
    assert contents("dst") == contents("src")


def test_a_flood_of_items_does_not_jam_the_link(work):
    names = [noise(100, number).hex() for number in range(12_000)]
    build(".", {"src/a": noise(8 << 20), "dst/seed": b""})
    for name in names:
        os.link("dst/seed", f"dst/{name}")
    outcome = sync("push", "--delete-before")
    assert set(outcome.changed) >= set(names)
    assert list(contents("dst")) == ["a"]


def test_a_folder_of_half_a_million_names_is_listed_and_compared(work):
    def half_a_million(*more):
        def hook():
            status = os.stat("src/model")
            instead(os, "listdir", lambda _: [f"{n:06}" for n in range(500_000)] + list(more))()
            instead(os, "stat", lambda *_, **__: status, when=lambda name: name.isdigit())()

        return hook

    build(".", {"src/model": b"model", "dst": folder()})
    outcome = sync("push", sender=half_a_million("model"), receiver=half_a_million())
    assert (outcome.code, outcome.changed, outcome.report["entries"]) == (0, ["model"], 500_002)
    assert contents("dst") == {"model": b"model"}


def test_slow_hashing_is_not_a_time_out(trees):
    def hash_slowly():
        for _ in range(15):
            hashlib.sha256(bytes(1 << 20))
            time.sleep(0.1)

    slow = at(Point.SOURCE_HASHED, hash_slowly)
    assert sync("push", "--timeout=1", sender=slow).code == 0


def test_a_hung_disk_at_the_far_end_is_a_time_out(trees):
    hung = at(Point.SOURCE_HASHED, lambda: time.sleep(3))
    assert sync("pull", "--timeout=1", sender=hung).code == 30


def cut_after(size):
    """Return a hook that ends the sender, without a word, once it has sent `size` bytes."""

    def send(original, link, message, *kind):
        if link.bytes_sent + len(message) > size:
            cut()
        original(link, message, *kind)
        link.flush()

    cut = must_fire(lambda: os._exit(1))
    return around(Link, "send", send)


@pytest.mark.parametrize("files", [1, 200])
def test_a_run_cut_at_nine_tenths_resumes(work, files):
    size = 24 << 20
    build("src", {f"{number:03}": noise(size // files, number) for number in range(files)})
    assert sync("pull", "--partial", sender=cut_after(0.9 * size)).code == 12
    arrived = {name: data for name, data in contents("dst").items() if name[0] != "."}
    assert arrived.items() < contents("src").items()
    second = sync("pull", "--partial")
    assert second.cost < 0.15 * size
    assert describe("dst") == describe("src")


def test_interruptions_keep_one_part_and_other_runs_leave_it(work):
    build(".", {"src/big": noise(8 << 20), "src/small": b"small", "dst": folder()})
    for size in 3 << 20, 3 << 20, 1000:
        sync("pull", "--partial", source="src/big", sender=cut_after(size))
    sync("pull", source="src/small")
    (part,) = set(os.listdir("dst")) - {"small"}
    assert os.path.getsize(f"dst/{part}") > 3 << 20


def test_without_partial_an_interrupted_run_leaves_nothing_behind(work):
    build(".", {"src/a": b"a", "src/big": noise(8 << 20), "dst/big": b"old"})
    assert sync("pull", sender=cut_after(4 << 20)).code == 12
    assert contents("dst") == {"big": b"old", "a": b"a"}


def test_delayed_updates_keep_what_they_have_staged(work):
    build("src", {str(number): noise(100_000, number) for number in range(40)})
    build("dst", {"0": b"old"})
    assert sync("pull", "--delay-updates", sender=cut_after(3 << 20)).code == 12
    assert {name: data for name, data in contents("dst").items() if name[0] != "."} == {"0": b"old"}
    assert sync("pull", "--delay-updates").cost < 2_200_000
    assert describe("dst") == describe("src")


def test_a_run_that_succeeds_clears_what_a_killed_one_left(trees):
    kill = at(Point.TEMP_FINISHED, lambda: os.kill(os.getpid(), signal.SIGKILL), 2)
    assert sync("push", receiver=kill).code == 12
    assert len(contents("dst")) > len(NEW_TREE)
    assert sync("push").code == 0
    assert describe("dst") == describe("src")


def test_a_failure_after_all_data_was_sent_shows_in_the_exit_code(trees):
    assert sync("push", receiver=at(Point.FOLDERS_FINISHED, lambda: os._exit(1))).code == 12


def test_a_wrong_result_that_is_never_put_right_is_not_accepted(trees):
    def lie(receive, conversations, old, pairs, **keywords):
        chunks = in_bytes(receive(conversations, old, pairs, **keywords), old)
        return (chunk.replace(b"edit", b"oops") for chunk in chunks)

    lying_engine = around(Conversations, "receive", lie)
    outcome = sync("push", receiver=lying_engine)
    assert outcome.code == 23
    assert "dst/busy was left as it was" in outcome.err
    assert contents("dst") == NEW_TREE | {"busy": DATA}
