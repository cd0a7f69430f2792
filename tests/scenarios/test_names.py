"""Awkward names, kinds and times arrive intact, and names print as inert text."""

import os
import resource
import unicodedata
from pathlib import Path

import pytest

from tests.scenarios.runs import placed, sync, vsync
from tests.scenarios.trees import build, contents, describe, file, folder, symlink

NAMES = [
    *(b" spaced out ", b"new\nline", b"'quo\"tes'", b"$HOME;`id`", b"*", b"[a]?", b"-rf", b"~"),
    *(b"[red]x[b]", b"\x1b[2J\x07", b"caf\xe9\xff", b"back\\slash", b"a:b", b"...", b"+", b"=."),
    *(unicodedata.normalize(form, "café").encode() for form in ("NFC", "NFD")),
    *(b"n" * 255, b"README", b"readme", b".vsync-notes.part"),
]  # fmt: skip


def test_a_file_of_any_name_is_created_updated_and_deleted(way):
    for data in b"first", b"and second":
        build("src", {name + b"/" + name: data for name in NAMES} | {"stays": b""})
        outcome = vsync("-ai", "--no-whole-file", *placed(way, ["src/"], "dst"))
        assert outcome.code == 0
        assert describe("dst") == describe("src")
        assert all(line.isprintable() for line in outcome.out.split("\n"))
    build("other", {"stays": b""})
    outcome = vsync("-ai", "--delete", *placed(way, ["other/"], "dst"))
    assert outcome.out.count("\n*deleting") + outcome.out.startswith("*") == 2 * len(NAMES)
    assert list(contents("dst")) == ["stays"]


def test_any_name_can_be_an_argument(way):
    build("src", dict.fromkeys(NAMES, b"data"))
    sources = [f"src/{os.fsdecode(name)}" for name in NAMES]
    destination = os.fsdecode(b"./-to $x\n\xff:[*]")
    assert vsync("-a", *placed(way, sources, destination)).code == 0
    assert describe(destination) == describe("src")


@pytest.mark.parametrize("path", ["", "~", "~/", "."])
def test_a_far_path_starts_at_home(work, monkeypatch, path):
    build(".", {"src/a": b"a", "home/b": b"b"})
    monkeypatch.setenv("HOME", str(work / "home"))
    assert vsync("-a", "src/a", f"host:{path}", far=lambda: os.chdir("home")).code == 0
    assert vsync("-a", "host:~/b", "fetched").code == 0
    assert contents("home") == {"a": b"a", "b": b"b"}
    assert Path("fetched").read_bytes() == b"b"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists_read_the_same_however_they_were_saved(work, encoding):
    build("src", {"café": b"1", "b.o": b"2", "c": b"3", "unlisted": b"4"})
    Path("names").write_bytes("café\r\n\r\nb.o\r\nc".encode(encoding))
    Path("patterns").write_bytes("*.o\r\n".encode(encoding))
    assert sync("pull", "--files-from=names", "--exclude-from=patterns").code == 0
    assert set(contents("dst")) == {"café", "c"}


def test_a_list_of_files_cannot_lead_out_of_the_source(way):
    build(".", {"secret": b"outside", "src/secret": b"inside", "names": b"../secret\n"})
    assert sync(way, "--files-from=names").code == 0
    assert contents("dst") == {"secret": b"inside"}


def test_times_before_1970_and_after_2038_are_kept(way):
    build(
        "src", {"old": file(time=-(10**9) - 0.5), "zero": folder(time=0), "far": file(time=2**33)}
    )
    assert sync(way).code == 0
    assert describe("dst") == describe("src")
    assert sync(way).changed == []


def test_dangling_and_looping_symlinks_are_copied_but_not_followed(way):
    links = {"dangling": symlink("none"), "self": symlink("self"), "sub/up": symlink("..")}
    build("src", links | {"fine": b"fine"})
    assert sync(way).code == 0
    assert describe("dst") == describe("src")
    outcome = sync(way, "-L", destination="followed")
    assert outcome.code == 23
    assert all(f"src/{name}" in outcome.err for name in links)
    assert set(describe("followed")) == {"fine", "sub"}


def test_a_tree_deeper_than_any_path_or_the_open_file_limit_is_synced_and_deleted(work):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    def descend(root, make):
        descriptor = os.open(root, os.O_RDONLY)
        for _ in range(1010):
            if make:
                os.mkdir("deep", dir_fd=descriptor)
            descriptor, outer = os.open("deep", os.O_RDONLY, dir_fd=descriptor), descriptor
            os.close(outer)
        os.close(os.open("end", os.O_CREAT * make, dir_fd=descriptor))
        os.close(descriptor)

    build(".", {"src/stays": b"", "shallow/stays": b""})
    descend("src", make=True)
    assert sync("push", sender=few_descriptors, receiver=few_descriptors).code == 0
    descend("dst", make=False)
    for deep in "dst", "src":
        assert sync("pull", "--delete", source="shallow/", destination=deep).code == 0
        assert os.listdir(deep) == ["stays"]


def test_sources_may_lie_in_more_folders_than_can_be_open_by_default(work):
    def few_descriptors():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 4096))

    build("src", {f"{number}/{number}": b"data" for number in range(300)})
    assert sync("pull", source="src/*/*", sender=few_descriptors).code == 0
    assert len(contents("dst")) == 300
