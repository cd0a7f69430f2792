"""A word that the user meant as a command is not taken for a source that is missing."""

import pytest

from tests.scenarios.runs import vsync
from tests.scenarios.trees import build, contents, symlink


@pytest.fixture(autouse=True)
def trees(work):
    build(".", {"src/a": b"local", "dst/a": b"the backup"})


@pytest.mark.parametrize("word", ["verify", "check", "compare", "diff", "status", "sync", "watch"])
@pytest.mark.parametrize(
    "line",
    ["{} -a src/ host:dst/", "-a {} src/ dst/", "push {} src/ host:dst/", "{} host:src/ dst"],
)
def test_a_guessed_verb_changes_nothing(word, line):
    outcome = vsync(*line.format(word).split())
    assert (outcome.code, contents("dst")) == (1, {"a": b"the backup"})
    assert f"`{word}` is neither a command" in outcome.err


@pytest.mark.parametrize("entry", [b"x", symlink("nowhere")])
def test_a_file_that_is_named_like_a_verb_is_a_source(entry):
    build(".", {"verify": entry})
    assert vsync("-a", "verify", "src/", "dst/").code == 0 and contents("dst")["a"] == b"local"


@pytest.mark.parametrize(
    ("line", "program", "code"),
    [
        ("verify src/ dst/ --ignore-missing-args", "vsync", 0),
        ("verify src/ dst/ --delete-missing-args", "vsync", 0),
        ("src/ verify dst/", "vsync", 23),
        ("verify src/ dst/", "rsync", 23),
        ("push src/ dst/", "rsync", 23),
    ],
)
def test_a_word_that_cannot_be_meant_as_a_verb_is_a_missing_source(line, program, code):
    assert vsync("-a", *line.split(), program=program).code == code
    assert contents("dst") == {"a": b"local"}


def test_the_only_source_is_never_a_verb():
    assert vsync("-a", "verify", "dst/").code == 23


def test_a_guessed_verb_is_told_the_option_that_does_it():
    assert "--verify-only" in vsync("verify", "src/", "dst/").err
