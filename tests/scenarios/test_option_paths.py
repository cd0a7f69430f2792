"""A path that an option gives does not lead root through another user's symlink."""

import os
from pathlib import Path

import pytest

from tests.scenarios.runs import NOBODY, needs_root, placed, sync, vsync
from tests.scenarios.trees import OLD, build, contents, describe, file, symlink

pytestmark = needs_root

PRIVATE = {"rules": b"- new\n", "names": b"new\n", "changed": b"private", "new": b"new"}
OPTIONS = [
    "--log-file={}/log",
    "--log-file={}/rules",
    "--backup-dir={}",
    "--backup-dir={}/deeper",
    "--temp-dir={}",
    "--partial-dir={}",
    "--link-dest={}",
    "--copy-dest={}",
    "--compare-dest={}",
    "--files-from={}/names",
    "--exclude-from={}/rules",
    "--include-from={}/rules",
    "--filter=merge {}/rules",
]


@pytest.fixture(autouse=True)
def trees(work):
    build("src", {"changed": b"newer", "new": b"new"})
    build("dst", {"changed": file(b"old", time=OLD)})
    build("private", PRIVATE)
    foreign = symlink("../private", owner=NOBODY)
    build("public", {"theirs": foreign, "ours": symlink("../private"), "chain": symlink("theirs")})


@pytest.mark.parametrize("option", OPTIONS)
def test_another_users_symlink_is_refused_by_name(way, work, option):
    before = describe("private")
    outcome = sync(way, option.format(work / "public/theirs"))
    assert "public/theirs is another user's symlink" in outcome.err
    assert describe("private") == before
    assert os.stat("private/new").st_nlink == 1


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(("link", "more"), [("ours", []), ("theirs", ["--insecure-links"])])
def test_a_trusted_symlink_is_followed(work, option, link, more):
    outcome = sync("push", option.format(work / "public" / link), *more)
    assert (outcome.code, outcome.err) == (0, "")


def test_a_symlink_of_ours_does_not_vouch_for_where_it_leads(way):
    assert "theirs is another user's" in sync(way, "--backup-dir=../public/chain").err
    assert contents("private") == PRIVATE


def test_a_foreign_symlink_is_refused_as_the_last_name_of_a_path(work):
    build("public", {"log": symlink("../private/made", owner=NOBODY)})
    assert "another user's symlink" in sync("copy", "--log-file=public/log").err
    assert not Path("private/made").exists()


def test_a_foreign_symlink_is_refused_on_the_way_to_a_far_list(work):
    words = "-a", "--files-from=:public/theirs/names", *placed("pull", ["src/"], "dst/")
    assert "another user's symlink" in vsync(*words).err
    assert vsync("--insecure-links", *words).code == 0
    assert contents("dst") == {"changed": b"old", "new": b"new"}


def test_a_foreign_symlink_is_refused_as_a_per_folder_rule_file(way):
    build("src", {".rules": symlink("../private/rules", owner=NOBODY)})
    outcome = sync(way, "--filter=dir-merge .rules")
    assert outcome.code == 23 and "another user's symlink" in outcome.err
    assert sync(way, "--filter=dir-merge .rules", "--insecure-links").code == 0
    assert contents("dst") == {"changed": b"newer"}


def test_the_operands_may_lead_through_any_symlink(way):
    build("public", {"dst": symlink("../dst", owner=NOBODY)})
    assert sync(way, "--backup-dir=../kept", destination="public/dst/").code == 0
    assert contents("kept") == {"changed": b"old"}


def test_a_list_may_come_through_a_pipe(work):
    source, sink = os.pipe()
    os.write(sink, b"new\n")
    os.close(sink)
    assert sync("copy", f"--files-from=/dev/fd/{source}").code == 0
    os.close(source)
    assert contents("dst") == {"changed": b"old", "new": b"new"}
