"""The manual and the help say what the command does."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.scenarios.runs import vsync
from tests.sshd import VSYNC, need
from vsync_cli.cli.arguments.help import EXIT_CODES
from vsync_cli.cli.arguments.option_table import GROUPS, SERVE_OPTIONS, TRANSFER_OPTIONS
from vsync_cli.cli.output.summary import json_fields
from vsync_cli.cli.short_help import PAGES
from vsync_cli.report import Report

MANUAL = Path(__file__).parents[2] / "man/vsync.1"


def section(title):
    return re.search(rf"(?ms)^\.S[hs] {title}$(.*?)(?=^\.S[hs] |\Z)", MANUAL.read_text())[1]


def documented(title):
    """Return the names of each option in a section, and whether it takes a value."""
    items = re.findall(r"(?m)^\.It Fl (.*?)( (?:Ar|Cm) .*)?$", section(title))
    return [([f"-{name}" for name in names.split(" , ")], bool(value)) for names, value in items]


def help_of(*words):
    return subprocess.run([VSYNC, *words], capture_output=True, text=True, check=True).stdout


def test_the_manual_has_exactly_the_options_of_the_command():
    for title, options in (GROUPS | {"SERVE": SERVE_OPTIONS}).items():
        assert documented(title) == [(option.names, bool(option.read)) for option in options]
    of_setup = set(re.findall(r"(?m)^  (?:-\w, )?(--\w+)", help_of("setup", "-h")))
    assert {names[0] for names, _ in documented("SETUP")} == of_setup - {"--rsh", "--help"}


def test_the_manual_has_every_exit_code_and_json_key():
    assert list(map(int, re.findall(r"\.It (\d+)", section("EXIT STATUS")))) == list(EXIT_CODES)
    assert set(json_fields(Report(), 0)) <= set(section("Showing").split())


def test_the_manual_passes_lint():
    """A reference to a manual that this machine lacks is not counted."""
    ran = subprocess.run([need("mandoc"), "-T", "lint", MANUAL], capture_output=True, text=True)
    assert [line for line in ran.stdout.splitlines() if "manual not found" not in line] == []
    assert ran.returncode <= 1


def test_the_help_has_every_option_with_the_common_ones_first():
    text = help_of("--help")
    assert text == help_of("-h")
    assert {name for option in TRANSFER_OPTIONS for name in option.names} <= set(
        text.replace(",", " ").split()
    )
    assert text.index("Examples") < text.index("--archive") < text.index("--sparse")


@pytest.mark.parametrize(
    ("words", "verb"),
    [
        *[("", ""), ("help", ""), ("pull -h", "pull"), ("push -a src dst --help", "push")],
        *((f"{verb} --help", verb) for verb in PAGES if verb),
    ],
)
def test_the_short_help_fits_a_screen(work, monkeypatch, words, verb):
    monkeypatch.setenv("COLUMNS", "80")
    outcome = vsync(*words.split())
    lines = outcome.out.splitlines()
    assert (outcome.code, outcome.err) == (0 if words else 1, "")
    assert len(lines) <= 60 and max(map(len, lines)) <= 80
    assert all(text in outcome.out for text in [PAGES[verb].summary, *PAGES[verb].examples])
    assert "Options:" in outcome.out and "`vsync --help` lists every option" in outcome.out


def test_help_is_a_file_unless_it_is_the_sole_word_and_names_none(work):
    assert vsync("help", "dst").code == vsync("help", program="rsync").code == 23
    Path("help").write_text("text")
    assert re.fullmatch(r"-rw.* help\n", vsync("help").out)


def test_the_examples_of_the_short_help_work(work):
    for name in "site/page", "logs/log", "monday/page", "disk.img", "app.db":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("text")
    for command in [*PAGES[""].examples, *PAGES["push"].examples, *PAGES["pull"].examples]:
        if not command.startswith("vsync setup"):
            assert vsync(*shlex.split(command)[1:])[::2] == (0, ""), command


def test_no_line_of_help_leans_on_another():
    leaning = r"(But|Nor|And|The same|Both|It is|For a)\b|.*\b(likewise|instead|Twice)\b"
    assert [each.help for each in TRANSFER_OPTIONS if re.match(leaning, each.help)] == []
