"""The quick calls do what the steps would, and give up at any surprise."""

import errno
import os
import re
import signal
import subprocess
import threading
import time
from array import array
from pathlib import Path

import pytest

from tests.faults import quick_faults
from tests.hooks import all_in_threads, around, holding_nothing, step_by_step, together
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import OLD, build, describe, file, folder, noise, symlink
from vsync_cli.tree import _quick
from vsync_cli.tree.attributes.setting import Attributes
from vsync_cli.tree.listing import Location
from vsync_cli.tree.read.digests import stamp_of
from vsync_cli.tree.scan.listing_builder import ROW_SIZE
from vsync_cli.tree.walk import Root, Walker
from vsync_cli.tree.write.batches import Batches
from vsync_cli.tree.write.disk import Disk

UNREAD, READ, ODD = 1, 2, 3


@pytest.fixture
def here(work):
    descriptor = os.open(".", os.O_RDONLY)
    yield descriptor
    os.close(descriptor)


@pytest.fixture
def batches(here):
    with Walker() as walker:
        yield Batches(Disk(Root(here, b"."), walker))


def test_the_sweeps_reach_every_call_to_the_disk():
    symbols = subprocess.check_output(["nm", "-Du", _quick.__file__], text=True)
    called = {
        re.sub(r"^__|(64|_chk|64_chk|64_2)$", "", it) for it in re.findall(r" U (\w+)", symbols)
    }
    struck = set(re.findall(r"#define (\w+)\(", quick_faults.HEADER.read_text()))
    harmless = r"_?Py|pthread_|mem|str|errno_location|stack_chk|dirfd|closedir"
    harmless += r"|realloc|free|qsort|clock_gettime"
    assert {name for name in called if not re.match(harmless, name)} == struck


def list_folders(here, depth=8):
    return _quick.list_folders(here, b"top", b"a/top", depth, 100, b".odd")


def test_a_folder_is_listed_with_the_numbers_that_stat_gives(here):
    build("top", {"a": file(b"abc", time=-5, mode=0o640), "sub": folder()})
    (_, names, rows, _), (_, inner_names, inner_rows, _) = list_folders(here)
    assert (names, inner_names) == ([b"top", b"a"], [b"sub"])
    for name, row, size in ("a", rows[ROW_SIZE:], 3), ("sub", inner_rows, 0):
        status = os.lstat(f"top/{name}")
        expected = status.st_mode, size, status.st_mtime_ns, status.st_uid, status.st_gid
        assert tuple(array("q", row)) == expected


def test_folders_come_in_a_listing_s_order_as_far_down_as_was_asked(here):
    build("top", dict.fromkeys(("z", "b.c", "b/x/y/deep", "b-/1", "b0/é", "b0/e"), b""))
    assert [(path, names, state) for path, names, _, state in list_folders(here, 1)] == [
        (b"a/top", [b"top", b"b.c", b"z"], READ),
        (b"a/top/b-", [b"b-", b"1"], READ),
        (b"a/top/b", [b"b"], READ),
        (b"a/top/b/x", [b"x"], UNREAD),
        (b"a/top/b0", [b"b0", b"e", "\xe9".encode()], READ),
    ]


@pytest.mark.parametrize("odd", [{"odd": symlink("a")}, {"odd": bytes(100)}, {".odder": b""}])
def test_a_folder_with_a_symlink_or_a_large_file_is_left_to_the_steps(here, odd):
    build("top/sub", {"a": b"abc", "inner/b": b"", **odd})
    listed = [(names, state) for _, names, _, state in list_folders(here)]
    assert listed == [([b"top"], READ), ([b"sub"], ODD)]


def test_only_a_file_of_the_expected_size_is_read(here):
    build(".", {"sub/a": b"abc", "sub/link": symlink("a"), "way": symlink("sub")})
    os.mkfifo("sub/fifo")
    status = os.stat("sub/a")
    wrong = (b"a", 2), (b"a", 4), (b"link", 3), (b"fifo", 0), (b"absent", 3)
    files = [((b"sub", name), size) for name, size in ((b"a", 3), *wrong)] + [((b"way", b"a"), 3)]
    right, *others = _quick.read_files(here, tuple(files), False)
    assert (right, others) == ((b"abc", status.st_mtime_ns, status.st_ctime_ns), [None] * 6)


@pytest.mark.parametrize("path", [b"link/a", b"real/link/a", b"link/deep/a"])
def test_no_job_follows_a_symlink(batches, path):
    build(".", {"out/deep": folder(), "link": symlink("out"), "real/link": symlink("../out")})
    before, location = describe("out"), Location.of(path)
    new_file = location, 0o600, b"x", Attributes(), True
    assert batches.write_files([1], lambda _: new_file, print)() == [1]
    assert batches.make_folders([1], lambda _: (location, 0o755), print) == [1]
    assert batches.finish_folders([location.folder], lambda _: Attributes(0o700, 0))
    assert describe("out") == before


def test_each_job_finds_its_own_folder_among_like_named_ones(batches):
    folders = ["", "a", "ab", "a/b", "a/bc", "a/b/c", "ab/b", "a/b/c/d", "a", "", "ab/b", "a/b"]
    build(".", {f"{name}/x": b"" for name in folders if name})
    places = [Location(name.encode(), b"%d" % at) for at, name in enumerate(folders * 9)]
    assert batches.make_folders(places, lambda place: (place, 0o755), lambda _: None) == []
    assert all(os.path.isdir(place.path) for place in places)


@pytest.mark.parametrize("surprise", [None, "edit", "mode", "attribute", "folder's attribute"])
def test_a_file_is_only_retimed_if_nothing_else_differs(batches, surprise):
    build(".", {"sub/a": file(b"abc", time=OLD, mode=0o600 if surprise == "mode" else 0o644)})
    if surprise and "attribute" in surprise:
        os.setxattr("sub/a" if surprise == "attribute" else "sub", "user.mark", b"1")
    stamp = stamp_of(os.stat("sub/a"))
    if surprise == "edit":
        Path("sub/a").write_bytes(b"xyz")
    job = Location(b"sub", b"a"), stamp, Attributes(0o644, -1_500_000_000, -1, os.getegid())
    assert bool(batches.retime([job], lambda it: it, lambda _: None)) == bool(surprise)
    assert (os.stat("sub/a").st_mtime_ns == -1_500_000_000) == (not surprise)


def many_files():
    sizes = [0, 1, 100, 5000, 300_000]
    files = {f"d{n % 7}/e{n % 3}/{n}": noise(sizes[n % 5] + n) for n in range(120)}
    return files | {"d1/odd": file(b"x", time=-9, mode=0o4711), "d2/closed": folder(mode=0o500)}


@pytest.mark.parametrize("options", [[], ["--no-p", "--no-t"], ["--exclude=e1/", "--exclude=*7"]])
def test_a_run_ends_alike_with_and_without_the_quick_calls(way, options):
    build("src", many_files())
    slow = together(step_by_step, holding_nothing)
    quick = sync(way, *options)
    steps = sync(way, *options, destination="slow/", sender=slow, receiver=slow)
    assert (quick.code, quick.report["items"]) == (0, steps.report["items"])
    trees = [describe(name) for name in ("dst", "slow")]
    if "--no-t" in options:
        trees = [{name: entry[:2] for name, entry in tree.items()} for tree in trees]
    assert trees[0] == trees[1]


@pytest.mark.parametrize("threads", [[], [all_in_threads]], ids=["", "in threads"])
@pytest.mark.parametrize("call", ["open", "pwrite", "chmod", "utime", "close", "rename", "mkdir"])
def test_what_fails_in_a_quick_call_is_done_step_by_step(work, call, threads):
    def judge(name):
        if name == call:
            Path("struck").touch()
        return errno.EIO * (name == call)

    build("src", many_files())
    quick_faults.build()
    hook = together(lambda: quick_faults.judge_by(judge), *threads)
    assert sync("push", receiver=hook).code == 0
    assert Path("struck").exists() and describe("dst") == describe("src")


def test_a_stop_waits_for_the_files_that_a_thread_is_writing_and_reports_them(work):
    def stop_and_dawdle(call, *arguments):
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.2)
        call(*arguments)

    def is_first_in_worker(*_):
        return threading.current_thread() is not threading.main_thread() and next(firsts, False)

    firsts = iter([True])
    build("src", {f"d/{n:03}": noise(3000 + n) for n in range(400)})
    hook = together(all_in_threads, around(_quick, "do_jobs", stop_and_dawdle, is_first_in_worker))
    stopped = vsync("-ai", "src/", "dst/", near=hook)
    arrived = sorted(os.listdir("dst/d"))
    assert stopped.code == 20 and 0 < len(arrived) < 400
    assert re.findall(r">f\S+ d/(\d+)", stopped.out) == arrived


def test_a_file_is_private_until_it_has_its_group(batches):
    others = [group for group in (1, *os.getgroups()) if group != os.getegid()]
    if not (others := others if os.geteuid() == 0 else others[1:]):
        pytest.skip("this user has only one group")
    modes, groups = [], [os.getegid(), others[0], others[0]]

    def judge(name):
        if name == "chown":
            modes.extend(each.stat().st_mode & 0o777 for each in Path().glob(".vsync-*"))
        return 0

    def describe_file(at):
        return Location(b"", b"%d" % at), 0o600, b"x", Attributes(0o640, 0, -1, groups[at]), True

    with quick_faults.judging(judge):
        batches._waits = False
        assert batches.write_files(range(3), describe_file, lambda *_: None)() == []
    assert modes == [0o600, 0o600]
    assert [os.stat(str(at))[::5][:2] for at in range(3)] == [(0o100640, it) for it in groups]
