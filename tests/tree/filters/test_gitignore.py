"""--gitignore sends what git keeps, and --delete spares what a .gitignore file ignores."""

import os
import shutil
from pathlib import Path

import pytest

from tests import releases
from tests.scenarios.runs import sync
from tests.scenarios.trees import build, file, folder, symlink
from tests.tree.filters import random_checkouts
from tests.tree.filters.checkouts import files_in, git, init, kept_by_git
from vsync_cli.errors import ProtocolError
from vsync_cli.tree.filters.gitignore import ReceiverIgnores
from vsync_cli.tree.listing import Gitignore

TREE = {
    ".gitignore": b"*.log\nbuild/\nlogs\n.*\n",
    **dict.fromkeys(["a.c", "a.log", "kept.log", "sub/b.log", "sub/kept.log"], b"x"),
    **dict.fromkeys(["build/out", "build/deep/kept", "build/deep/out", "build/other/out"], b"x"),
}
TRACKED = [".gitignore", "a.c", "kept.log", "sub/kept.log", "build/deep/kept"]


def checkout(top="src", *options):
    build(top, TREE)
    init(top, *options, tracked=TRACKED)
    git(top, "commit", "-qm", "first")


def sent(*options, way="copy", source="src/", **settings):
    """Return the files that arrive outside .git."""
    outcome = sync(way, "--gitignore", *options, source=source, **settings)
    assert outcome.code == 0, outcome.err
    return {path for path in files_in("dst") if ".git" not in path.split("/")}


@pytest.mark.parametrize("seed", range(8))
def test_random_checkouts_arrive_as_git_sees_them(work, seed):
    random_checkouts.check(seed)


@pytest.mark.parametrize(
    "text",
    [
        b"Icon\r\r\n",
        b"a\r\nb\r",
        b"a\rb\n",
        b"\xef\xbb\xbfa\n\xef\xbb\xbfb\n",
        "a\nb\n".encode("utf-16"),
        b"a\0b\n",
        b"a  \nb\\ \n\t\n",
        b"b\\\\ \n;c\n#c\n",
        b"x" * 5000 + b"\na\n",
    ],
    ids=range(9),
)
def test_lines_are_read_as_git_reads_them(work, text):
    names = ["a", "b", "b ", "b\\", "\t", ";c", "#c", "a\rb", "Icon\r", "Icon/index"]
    build("src", {".gitignore": text, **dict.fromkeys(names, b"x")})
    init("src")
    sent()
    assert files_in("dst") == kept_by_git("src")


def test_tracked_files_and_all_of_dot_git_arrive(way):
    checkout()
    assert sent(way=way) == set(TRACKED)
    assert files_in("dst/.git") == files_in("src/.git") >= {"logs/HEAD"}
    assert git("dst", "status", "--short") == ""


def test_nothing_is_ignored_in_a_source_within_dot_git(work):
    checkout()
    assert sent(source="src/.git/") == files_in("src/.git")


@pytest.mark.parametrize("hash_name", ["sha1", "sha256"])
@pytest.mark.parametrize("version", [2, 3, 4])
def test_each_kind_of_index_is_read(work, version, hash_name):
    checkout("src", f"--object-format={hash_name}")
    git("src", "update-index", f"--index-version={version}")
    git("src", "add", "-f", *["--intent-to-add"] * (version > 2), "a.log")
    assert Path("src/.git/index").read_bytes()[7] == version
    assert sent() == {*TRACKED, "a.log"}


def test_a_split_index_is_joined(work):
    names = [f"{number:03}.log" for number in range(300)]
    build("src", {".gitignore": b"*.log\n", "new.log": b"x", **dict.fromkeys(names, b"x")})
    init("src", tracked=names)
    git("src", "config", "splitIndex.maxPercentChange", "100")
    git("src", "update-index", "--split-index")
    Path("src/299.log").write_text("changed")
    git("src", "add", "-f", "299.log", "new.log")
    git("src", "update-index", "--force-remove", *names[5:250])
    assert b"link" in Path("src/.git/index").read_bytes()
    assert sent() == {".gitignore", "new.log", *names[:5], *names[250:]}


def test_a_sparse_index_is_read(work):
    checkout()
    git("src", "sparse-checkout", "set", "--cone", "--sparse-index", "sub")
    build("src", {"build/out": b"x"})
    assert b"sdir" in Path("src/.git/index").read_bytes()
    assert sent() == set(TRACKED) - {"build/deep/kept"}


def test_a_worktree_goes_by_its_own_index(work):
    checkout("main")
    git("main", "worktree", "add", "-q", "../src")
    build("src", {"a.log": b"x", "b.log": b"x"})
    git("src", "add", "-f", "b.log")
    assert sent() == {*TRACKED, "b.log"} and Path("dst/.git").is_file()


@pytest.mark.parametrize("serve", [[], ["--root", "."]])
def test_a_submodule_goes_by_its_own_rules_and_index(work, serve):
    checkout()
    build("library", {".gitignore": b"*.o\n", "kept.o": b"x"})
    init("library", tracked=["."])
    git("library", "commit", "-qm", "first")
    git("src", "submodule", "add", "-q", "-f", work / "library", "build/library")
    build("src/build/library", {"out.o": b"x", "new.log": b"x"})
    inner = {f"build/library/{name}" for name in (".gitignore", "kept.o", "new.log")}
    assert sent(way="pull", serve=serve) == {*TRACKED, ".gitmodules", *inner}


def test_only_a_real_repository_stops_the_rules_from_above(work):
    checkout()
    build("src", {"real/a.log": b"x", "fake/a.log": b"x", "fake/.git": folder()})
    init("src/real")
    assert sent() == {*TRACKED, "real/a.log"}


@pytest.mark.parametrize("serve", [[], ["--root", "."]])
@pytest.mark.parametrize(
    ("source", "path"), [("src/sub/", "kept.log"), ("src/sub", "sub/kept.log")]
)
def test_a_source_below_the_top_goes_by_the_whole_checkout(work, source, path, serve):
    checkout()
    assert sent(way="pull", source=source, serve=serve) == {path}


def test_an_ignored_folder_is_sent_whole_if_it_is_the_source_or_a_rule_includes_it(work):
    checkout()
    whole = files_in("src/build")
    assert sent(source="src/build/") == whole
    shutil.rmtree("dst")
    assert sent("--include=build/") == {*TRACKED, *(f"build/{path}" for path in whole)}


def test_a_gitignore_that_is_a_symlink_is_not_followed(work):
    build("src", {".gitignore": symlink("rules"), "rules": b"a\n", "a": b"x"})
    init("src")
    sent()
    assert files_in("dst") == kept_by_git("src") >= {"a"}


def test_neither_git_nor_a_program_that_it_names_is_run(way, monkeypatch):
    checkout()
    build(".", {"bin/git": file(f"#!/bin/sh\n: >{os.getcwd()}/ran\n".encode(), mode=0o755)})
    git("src", "config", "core.fsmonitor", os.path.abspath("bin/git"))
    monkeypatch.setenv("PATH", os.path.abspath("bin"))
    assert sent(way=way) == set(TRACKED) and not os.path.exists("ran")


@pytest.mark.parametrize(
    ("damage", "why"),
    [
        (lambda data: data[:-30], "damaged"),
        (lambda data: data[:7] + b"\5" + data[8:], "version 5"),
        (lambda data: data[:-20] + b"next\0\0\0\0" + data[-20:], "extension"),
        (lambda data: b"", "not an index"),
    ],
)
def test_an_index_that_cannot_be_read_is_named_and_the_rest_arrives(work, damage, why):
    checkout()
    index = Path("src/.git/index")
    index.write_bytes(damage(index.read_bytes()))
    outcome = sync("copy", "--gitignore", "--exclude=.git")
    assert (outcome.code, files_in("dst")) == (23, {"a.c"})
    assert "src/.git/index" in outcome.err and why in outcome.err


def test_deletion_spares_all_that_is_ignored_beside_tracked_files(way):
    checkout()
    shutil.copytree("src", "dst")
    build("dst", {"stale": b"x", "build/deep/theirs": b"x"})
    assert sent("--delete", way=way) == {*TREE, "build/deep/theirs"}
    assert sent("--delete-excluded", way=way) == set(TRACKED)


def test_deletion_spares_what_only_the_senders_files_ignore(way):
    checkout()
    build("src/sub", {".gitignore": b"*.env\n!loose.log\n"})
    build("dst", dict.fromkeys(["theirs.log", "their.env", "loose.log", "stale"], b"x"))
    assert sent("--delete", way=way, source="src/sub/") == {"kept.log", "theirs.log", "their.env"}


def test_deletion_mirrors_dot_git_and_nested_checkouts(way):
    checkout()
    build("src", {"real/a.log": b"x"})
    init("src/real")
    git("src", "branch", "build/old")
    sent(way=way)
    git("src", "branch", "-D", "build/old")
    os.remove("src/real/a.log")
    assert sent("--delete", way=way) == set(TRACKED)
    assert files_in("dst/.git") == files_in("src/.git")


def test_an_overlong_pattern_from_the_sender_is_refused():
    with pytest.raises(ProtocolError, match="limit"):
        ReceiverIgnores.start(None, [[Gitignore(b"", b"", b"a\n" + b"*a" * 3000)]])


def test_a_file_that_git_stops_tracking_is_not_deleted(way):
    checkout()
    sent(way=way)
    git("src", "rm", "-q", "--cached", "kept.log", "build/deep/kept")
    assert sent("--delete", way=way) == set(TRACKED)


def test_a_repository_that_the_patterns_match_is_not_deleted(way):
    build("src", {".gitignore": b".*\n", "a.c": b"x"})
    checkout("dst")
    before = files_in("dst/.git")
    sent("--delete", way=way)
    assert files_in("dst/.git") == before


@pytest.mark.parametrize("verb", ["push", "pull"])
@pytest.mark.parametrize("old_end", ["near", "far"])
def test_nothing_is_lost_with_a_release_at_the_other_end(release, work, old_end, verb):
    checkout()
    build("src", {"real/a.log": b"x", "ui/.gitignore": b"Icon\r\r\n", "ui/Icon/index": b"x"})
    init("src/real")
    shutil.copytree("src", "dst")
    build("dst", {"stale": b"x"})
    ends = (release, releases.TODAY) if old_end == "near" else (releases.TODAY, release)
    report = releases.run(*ends, verb, work / "src", work / "dst", "--gitignore", "--delete")
    assert (report["exit_code"], files_in("dst")) == (0, files_in("src"))
