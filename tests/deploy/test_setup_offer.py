"""What a push does about a far end that is missing or old."""

import os

import pytest

from tests.sshd import VSYNC
from tests.terminal import Terminal


def test_on_a_terminal_a_yes_installs_and_the_sync_goes_on(far, tools, edited):
    new, old = edited
    with Terminal(VSYNC, "push", "-e", far.rsh, new, "far:data") as terminal:
        terminal.expect(r"(?s)~/.local/share/vsync.*\[y/N\] ")
        assert os.listdir(far.home) == ["data"]
        terminal.type("y\n")
        assert terminal.finish() == 0
    assert old.read_bytes() == new.read_bytes()


@pytest.mark.parametrize(
    ("answer", "code"), [("\n", 127), ("yesterday\n", 127), ("\4", 127), ("\3", 20)]
)
def test_any_answer_but_yes_installs_nothing(far, tools, edited, answer, code):
    with Terminal(VSYNC, "pull", "-e", far.rsh, "far:data", edited[0]) as terminal:
        terminal.expect(r"\[y/N\] ")
        terminal.type(answer)
        assert terminal.finish() == code
    assert os.listdir(far.home) == ["data"]


@pytest.mark.parametrize("line", ['"$@" --no-setup', 'echo y | "$@"', 'set -m; "$@" & wait $!'])
def test_no_question_is_put_where_it_is_unwanted_or_cannot_be_answered(far, tools, edited, line):
    words = VSYNC, "push", "-e", far.rsh, edited[0], "far:"
    with Terminal("sh", "-c", line, "sh", *words) as terminal:
        assert terminal.finish() == 127
    assert "y/N" not in terminal.seen and os.listdir(far.home) == ["data"]


@pytest.mark.parametrize("option", ["--dry-run", "--remote-vsync=/nowhere"])
def test_setup_is_not_done_for_a_dry_run_or_a_named_program(far, tools, edited, option):
    assert far.vsync("push", "--setup", option, edited[0], "far:").returncode == 127
    assert os.listdir(far.home) == ["data"]


def test_an_older_far_end_is_mentioned_once_on_a_terminal(far, edited, release_0_1, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(far.folder / "cache"))

    def is_mentioned(program, *options):
        words = "-e", far.rsh, "--remote-vsync", program, *options, edited[0], "far:"
        with Terminal(VSYNC, "push", *words) as terminal:
            assert terminal.finish() == 0
        return "`vsync setup far` would bring" in terminal.seen

    assert far.vsync("push", "--remote-vsync", release_0_1, edited[0], "far:").stderr == ""
    assert not is_mentioned(VSYNC, "--no-unpack") and not is_mentioned(release_0_1, "-q")
    assert [is_mentioned(release_0_1), is_mentioned(release_0_1)] == [True, False]
