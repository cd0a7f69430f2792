"""What 0.2.0 added works with today's code at the other end, and what it stored is still read."""

import gzip
import os
import zipfile
from random import Random

import pytest

from tests.releases import CUT_SHELL, TODAY, cost, run
from tests.scenarios.runs import needs_root
from tests.scenarios.trees import OLD, build, contents, describe, file, node, noise, symlink


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["0.2.0 pushes", "0.2.0 pulls", "today pushes", "today pulls"])
def sync(request, release_0_2):
    near, verb = request.param.split()
    ends = (release_0_2, TODAY) if near == "0.2.0" else (TODAY, release_0_2)
    return lambda *options: run(*ends, verb[:4], "src", "dst", *options)


def test_one_round_with_0_2_uses_the_ladder_and_guesses(sync):
    data = noise(1 << 20)
    edited = b"!".join(data[at : at + 50_000] for at in range(0, len(data), 50_000))
    touched = {f"{number}": noise(2000, number) for number in range(40)}
    build("dst", {name: file(each, time=OLD) for name, each in (touched | {"a": data}).items()})
    build("src", touched | {"a": edited})
    report = sync("--rounds=1")
    assert cost(report) < 8000
    assert (report["rounds"], report["files_reused"]) == (1, len(touched))
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("rounds", ["1", "max"])
def test_gzip_and_zip_files_go_as_views_with_0_2(sync, rounds):
    text = Random(0).randbytes(100_000).hex().encode()
    for root, data in ("dst", text), ("src", b"!" + text):
        build(root, {"a.gz": gzip.compress(data)})
        with zipfile.ZipFile(f"{root}/b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("inner", data[::-1][5:] + data[:5])
    os.utime("dst/a.gz", (OLD, OLD))
    report = sync(f"--rounds={rounds}")
    assert (cost(report) < 10_000, report["files_unpacked"]) == (True, 2)
    assert contents("dst") == contents("src")


def test_sources_are_removed_and_old_files_backed_up_with_0_2(sync):
    build(".", {"src/a": b"new", "src/same": b"same", "src/link": symlink("a")})
    build("dst", {"a": file(b"old", time=OLD), "same": b"same"})
    assert sync("--remove-source-files", "--backup")["exit_code"] == 0
    assert contents("dst") == {"a": b"new", "a~": b"old", "same": b"same"}
    assert os.listdir("src") == []


def test_extended_attributes_arrive_in_place_with_0_2(sync):
    build(".", {"src/a": file(b"new!", xattrs={"user.a": b"1"}), "dst/a": b"old"})
    inode = os.stat("dst/a").st_ino
    assert sync("-X", "--inplace")["exit_code"] == 0
    assert (describe("dst"), os.stat("dst/a").st_ino) == (describe("src"), inode)


@pytest.mark.parametrize("old_end_first", [True, False], ids=["0.2.0 first", "today first"])
@pytest.mark.parametrize("option", ["--update", "--ignore-existing"])
def test_an_in_place_mark_is_shared_with_0_2(release_0_2, old_end_first, option):
    first, second = (release_0_2, TODAY) if old_end_first else (TODAY, release_0_2)
    build("src", {"a": noise(6_000_000)})
    assert run(first, first, "push", "src", "dst", "--inplace", shell=CUT_SHELL)["exit_code"]
    assert os.listxattr("dst/a") == ["user.vsync.unfinished"]
    os.utime("dst/a")
    assert cost(run(second, second, "push", "src", "dst", "--inplace", option)) < 5_000_000
    assert describe("dst") == describe("src")


@needs_root
def test_what_0_2_stored_under_fake_super_is_restored(release_0_2):
    owned = file(mode=0o4750, owner=(5, 6), xattrs={"trusted.a": b"1"})
    build("src", {"owned": owned, "link": symlink("owned"), "fifo": node()})
    faking = "-aX", "-M--fake-super"
    assert run(release_0_2, release_0_2, "push", "src", "stored", *faking)["exit_code"] == 0
    assert run(TODAY, TODAY, "pull", "stored", "restored", *faking)["exit_code"] == 0
    assert describe("restored") == describe("src")
