"""Open files and memory stay bounded, and a limit that is hit is named."""

import os
import resource
import subprocess
import sys
import threading
import time
import tracemalloc
from contextlib import chdir
from pathlib import Path

import pytest

from tests.hooks import Point, at, before
from tests.scenarios.runs import placed, sync, vsync
from tests.scenarios.trees import build, contents, noise

VSYNC = [sys.executable, "-m", "vsync_cli"]


def under(limit, *words):
    command = ["sh", "-c", f'ulimit {limit}; exec "$@"', "sh", *VSYNC, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_sources_in_more_folders_than_may_be_open_all_arrive(way):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))

    build("src", {f"{n}/deep/r{n}": noise(3000, n) for n in range(200)})
    build("dst", {f"r{n}": noise(2000, n) for n in range(200)})
    operands = placed(way, [f"src/{n}/deep/r{n}" for n in range(200)], "dst/")
    assert vsync("-a", *operands, near=few_descriptors, far=few_descriptors).code == 0
    assert contents("dst") == {Path(name).name: data for name, data in contents("src").items()}


@pytest.mark.parametrize("dry_run", [[], ["-n"]], ids=str)
def test_long_paths_take_their_memory_once(work, dry_run):
    def tell_the_peak():
        tracemalloc.start()
        at(Point.RUN_OVER, lambda: print(tracemalloc.get_traced_memory()[1]))()

    depth, files = 60, 1500
    for root in "src", "dst":
        with chdir("."):
            for name in [root, *["x" * 250] * depth]:
                os.mkdir(name)
                os.chdir(name)
            for n in range(files):
                Path(f"{root}{n}").write_text(str(n))
    ran = vsync("-aq", "--delete", *dry_run, "host:src/", "dst/", near=tell_the_peak)
    subprocess.run(["rm", "-r", "src", "dst"], check=True)  # too deep for the fixture
    assert ran.code == 0
    assert int(ran.out) < files * depth * 250 / 3


@pytest.mark.parametrize("limit", ["-f 100", "-n 9", "-v 60000", "-v 150000"])
def test_a_limit_that_is_hit_is_named(work, limit):
    build("src", {"big": noise(1 << 20)})
    ran = under(limit, "-a", "src/", "dst/")
    assert "Traceback" not in ran.stderr and "internal error" not in ran.stderr
    if ran.returncode:
        assert f"ulimit {limit[:2]}" in ran.stderr
    else:
        assert contents("dst") == contents("src")


def test_memory_that_runs_out_is_named(work):
    build("src", {"a": b"a"})
    build(".", {"names": b"a-name\n" * 3_000_000})
    ran = under("-v 100000", "-a", "--files-from=names", "src/", "dst/")
    assert (ran.returncode, ran.stderr) == (22, "vsync: out of memory (see ulimit -v).\n")


def test_threads_reserve_little_under_a_limit_on_memory(work):
    build("src", {"big": noise(1 << 20)})
    for megabytes in range(100, 340, 16):
        ran = under(f"-v {megabytes << 10}", "-a", "src/", f"dst{megabytes}/")
        assert (ran.returncode, ran.stderr) == (0, ""), megabytes


@pytest.mark.parametrize("thread", [1, 2, 3])
def test_a_thread_that_cannot_start_is_named(work, thread):
    def refuse():
        raise RuntimeError("can't start new thread")

    build(".", {"src/a": noise(9000), "dst/a": noise(8000)})
    with pytest.raises(AssertionError, match="ulimit -u") as refused:  # as the code is 14
        sync("pull", receiver=before(threading.Thread, "start", refuse, thread))
    assert "Traceback" not in str(refused.value)


def test_streams_that_do_not_block_lose_nothing(work):
    names = [noise(100, n).hex() for n in range(1000)]
    build("src", dict.fromkeys(names, b""))
    (listed, listing), (printed, printing) = os.pipe(), os.pipe()
    os.set_blocking(listed, False)
    os.set_blocking(printing, False)
    command = [*VSYNC, "-a", "--out-format=%n", "--files-from=-", "src/", "dst/"]
    with subprocess.Popen(command, stdin=listed, stdout=printing) as run:
        os.close(printing)
        with open(listing, "w") as lines:
            for half in names[:500], names[500:]:
                print(*half, sep="\n", file=lines, flush=True)
                time.sleep(0.3)
        time.sleep(0.5)
        with open(printed) as lines:
            assert set(names) <= set(lines.read().split())
    os.close(listed)
    assert run.returncode == 0
