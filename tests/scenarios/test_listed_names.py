"""Each name in --files-from is sent or refused, and a comment is neither."""

import os

import pytest

from tests import releases
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import sync
from tests.scenarios.trees import build, contents

FILES = {"#draft#": b"x", ";old": b"x", "plain": b"x"}
PLACES = [("copy", "names"), ("push", "names"), ("pull", ":names")]  # at the sending end
CROSSINGS = [("pull", "names"), ("push", ":names")]


def arrived(way, path, text, *options, code=0):
    build("src", FILES)
    build(".", {"names": text})
    assert sync(way, f"--files-from={path}", *options).code == code
    return set(contents("dst"))


@pytest.mark.parametrize(("way", "path"), PLACES + CROSSINGS)
def test_names_in_a_from0_list_may_begin_as_comments_do(work, way, path):
    assert arrived(way, path, b"#draft#\0;old\0plain\0", "-0") == set(FILES)


@pytest.mark.parametrize(("way", "path"), PLACES)
def test_a_list_at_the_sender_has_comments_as_in_rsync(work, way, path):
    assert arrived(way, path, b"#draft#\n# note\nplain\n") == {"plain"}
    assert arrived(way, path, b"#note\0plain\0", "-0") == {"plain"}


@pytest.mark.parametrize(("way", "path"), CROSSINGS)
def test_a_list_at_the_receiver_has_a_comment_only_where_a_line_names_nothing(work, way, path):
    build("dst", {"#gone": b"kept"})
    text = b"# note\n#old/path\n#gone\n#draft#\n;old\nplain\n"
    assert arrived(way, path, text, "--delete-missing-args") == {*FILES, "#gone"}
    arrived(way, path, b"#gone\0", "-0", code=23)


def test_a_release_sends_a_name_that_may_be_a_comment(release, work):
    build("src", FILES)
    build(".", {"names": b"# note\n#draft#\n"})
    report = releases.run(releases.TODAY, release, "pull", "src", "dst/", "--files-from=names")
    assert (report["exit_code"], set(contents("dst"))) == (0, {"#draft#"})


def test_a_name_that_ends_by_climbing_means_the_contents_of_a_folder(work):
    tree = {"src/d/e/a": b"x", "src/d/b": b"x", "names": b"d/e/..\n"}
    assert_like_rsync("copy", tree, ["-a", "--files-from=names"])


@pytest.mark.parametrize(("way", "path"), PLACES + CROSSINGS)
def test_an_overlong_name_is_refused_before_anything_changes(work, way, path):
    build(".", {"src/a": b"x", "names": b"a\n" + b"src/pkg/file.py " * 3000})
    outcome = sync(way, f"--files-from={path}")
    assert (outcome.code, os.path.exists("dst")) == (1, False)
    assert "names has a name of 48,000 bytes" in outcome.err and len(outcome.err) < 300
