"""Pruning, CVS's exclusions, missing sources and implied folders, beside rsync."""

import os

import pytest

from tests.scenarios.oracle import assert_like_rsync, rsync
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import OLD, build, contents, file, folder, hard_link, noise, symlink

HOLLOW = {
    "src/a/hollow/inner": folder(),
    "src/a/pdf/one.pdf": b"one",
    "src/b/text/one.txt": b"text",
    "src/c/link": symlink("../a"),
    "src/d/two.pdf": hard_link("src/a/pdf/one.pdf"),
    "src/empty": folder(),
    "dst/empty/stale": b"stale",
    "dst/b/text/stale.txt": b"stale",
}


@pytest.mark.parametrize(
    "options",
    [
        *("-am", "-amH", "-am --delete", "-dm", "-am --include=*/ --include=*.pdf --exclude=*"),
        *("-am --delete --include=*.pdf -fH!_*/", "-am -fP_inner/", "-am --max-size=1"),
        "-am --exclude=*",
    ],
)
def test_prune_empty_dirs_acts_as_in_rsync(way, options):
    assert_like_rsync(way, HOLLOW, ["-i", *options.split()])


CHECKOUT = {
    **{f"src/{name}": b"x" for name in ["a.c", "a.o", "core", "#x", "a~", ".git/x", "sub/.git"]},
    **{f"src/{name}": b"x" for name in ["of-home", "of-env", "local", "sub/local", "sub/mine"]},
    "src/.cvsignore": b"local *.c\n",
    "src/sub/.cvsignore": b"a.c ! mine",
    "src/sub/a.c": b"x",
    "dst/kept.o": b"x",
    "dst/gone/perishes.o": b"x",
    "dst/gone/of-env": b"x",
}


@pytest.mark.parametrize(
    "options",
    [
        *("-C", "-C --delete", "-C --delete-excluded", "-C --include=core", "-f-C --include=core"),
        *("-f:C", "-f:C -f-C --delete"),
    ],
)
def test_cvs_exclude_acts_as_in_rsync(way, work, monkeypatch, options):
    build("home", {".cvsignore": b"of-home\n"})
    monkeypatch.setenv("HOME", str(work / "home"))
    monkeypatch.setenv("CVSIGNORE", "nothing of-env")
    assert_like_rsync(way, CHECKOUT, ["-ai", *options.split()])


def test_an_exclamation_mark_in_cvsignore_clears_the_built_in_names(way, monkeypatch):
    monkeypatch.setenv("CVSIGNORE", "! of-env")
    assert "a.o" in assert_like_rsync(way, CHECKOUT, ["-aiC"]).out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_cvsignore_files_may_come_from_windows(way, work, monkeypatch, encoding):
    lists = {"home/.cvsignore": "a b\r\n", "src/.cvsignore": "c\r\n\r\n.cvsignore\td"}
    build(".", {path: text.encode(encoding) for path, text in lists.items()})
    build("src", dict.fromkeys("abcde", b"x"))
    monkeypatch.setenv("HOME", str(work / "home"))
    assert sync(way, "-C").code == 0 and os.listdir("dst") == ["e"]


@pytest.mark.parametrize(("serve", "sent"), [([], []), (["--root", "."], ["a"])])
def test_a_pull_obeys_the_far_cvsignore_unless_the_far_end_is_confined(work, serve, sent):
    build("src", {"a": b"x", "b.o": b"x"})
    outcome = sync("pull", "-C", sender=lambda: os.environ.update(CVSIGNORE="a"), serve=serve)
    assert outcome.code == 0
    assert os.listdir("dst") == sent


MISSING = {
    "src/here": b"here",
    "src/sub/here": b"here",
    "src/dangling": symlink("nowhere"),
    "dst/gone": b"gone",
    "dst/extra": b"extra",
    "dst/full/file": b"file",
    "dst/hollow": folder(),
    "dst/sub/gone": file(time=OLD),
    "dst/no/such": b"such",
    "names": b"here\ngone\nsub/gone\nnever\n",
}


@pytest.mark.parametrize("option", ["--ignore-missing-args", "--delete-missing-args"])
@pytest.mark.parametrize(
    ("options", "sources", "destination"),
    [
        ("-a", ["src/gone", "src/here", "src/full", "src/hollow", "src/dangling"], "dst"),
        ("-a --force", ["src/full"], "dst"),
        ("-aL", ["src/dangling"], "dst"),
        ("-an", ["src/gone"], "dst"),
        ("-a", ["src/gone"], "dst/extra"),
        ("-a", ["src/gone"], "fresh"),
        ("-a", ["src/no/such"], "dst"),
        ("-dRO", ["src/./no/such", "src/./sub/gone"], "dst"),
        ("-a --max-delete=1", ["src/gone", "src/extra"], "dst"),
        ("-a --files-from=names", ["src"], "dst"),
        ("-a --backup-dir=../kept -bO", ["src/gone"], "dst"),
    ],
    ids=str,
)
def test_missing_sources_are_treated_as_in_rsync(way, option, options, sources, destination):
    assert_like_rsync(way, MISSING, ["-i", option, *options.split()], sources, destination)


@pytest.mark.parametrize("way", ["push", "pull"])
def test_a_missing_source_that_was_renamed_is_not_sent_again(work, way):
    build(".", {"src/new": noise(99_000), "dst/old": noise(99_000), "names": b"old\nnew\n"})
    outcome = sync(way, "--files-from=names", "--delete-missing-args")
    assert outcome.cost < 1000 and contents("dst") == contents("src")


@pytest.mark.parametrize("rule", ["-fP_gone", "--exclude=gone"])
def test_a_rule_protects_from_the_deletion_of_a_missing_source(way, rule):
    build(".", {"src/here": b"x", "dst/gone": b"kept"})
    assert sync(way, rule, "--delete-missing-args", source="src/gone").code == 0
    assert contents("dst") == {"gone": b"kept"}


def test_a_list_shows_a_missing_source(work):
    build("src", {"here": b"x"})
    words = ["--list-only", "--delete-missing-args", "src/here", "src/missing"]
    assert vsync(*words).out == rsync(*words).out


def test_a_missing_folder_loses_nothing_without_force(way):
    build(".", {"src/here": b"x", "dst/gone/a": b"a", "dst/gone/protected": b"p"})
    assert sync(way, "-fP_protected", "--delete-missing-args", source="src/gone").code == 0
    assert len(contents("dst")) == 2


def test_a_missing_source_is_not_deleted_through_a_symlink(way):
    build(".", {"src/here": b"x", "dst/a": symlink("../outside"), "outside/gone": b"kept"})
    sync(way, "-R", "--delete-missing-args", source="src/./a/gone")
    assert contents("outside") == {"gone": b"kept"}


IMPLIED = {
    "src/a": folder(mode=0o700),
    "src/a/b": folder(mode=0o750),
    "src/a/b/file": b"file",
    "src/a/c/inner": b"inner",
    "src/linked/file": b"through",
    "src/blocked/file": b"blocked",
    "dst/a": folder(mode=0o711, time=OLD),
    "dst/real": folder(time=OLD),
    "dst/linked": symlink("real"),
    "dst/blocked": b"a file",
    "names": b"a/b/file\na\n",
}


@pytest.mark.parametrize(
    ("options", "sources", "destination"),
    [
        ("-aR", ["src/./a/b/file", "src/./a/c"], "dst"),
        ("-aR", ["./src/a/b/"], "fresh"),
        ("-aRn", ["src/a/b/file"], "fresh"),
        ("-aR --existing", ["src/./a/b/file"], "dst"),
        ("-aR", ["src/./linked/file"], "dst"),
        ("-aR", ["src/./blocked/file"], "dst"),
        ("-aR", ["src/./?/[bc]/*"], "dst"),
        ("-a --files-from=names", ["src"], "dst"),
        ("-a", ["src/a"], "dst"),
    ],
    ids=str,
)
def test_no_implied_dirs_acts_as_in_rsync(way, options, sources, destination):
    assert_like_rsync(
        way, IMPLIED, ["-i", "--no-implied-dirs", *options.split()], sources, destination
    )


def test_an_implied_folder_is_not_followed_out_of_the_destination(way):
    build(".", {"src/a/file": b"x", "dst/a": symlink("../outside"), "outside": folder()})
    assert sync(way, "-R", "--no-implied-dirs", source="src/./a/file").code == 23
    assert os.listdir("outside") == [] and os.path.islink("dst/a")
