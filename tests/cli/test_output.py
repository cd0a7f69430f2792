"""What the command prints, on a terminal and off one."""

import json
import os
import random
import re
import signal
import subprocess
from collections import Counter

import pytest

from tests.sshd import VSYNC
from tests.terminal import Terminal
from vsync_cli.cli.output.bar import render
from vsync_cli.cli.output.progress_moment import Moment
from vsync_cli.cli.output.summary import closing_line
from vsync_cli.cli.output.text import amount, inert, number
from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.interface import Cell, ProgressMap
from vsync_cli.engine.progress_map import MapPainter
from vsync_cli.engine.shared_state import SharedState
from vsync_cli.options import Options
from vsync_cli.report import Progress, Report

COLOUR = r"\x1b\[[0-9;]*(3[0-7]|9[0-7])m"


def vsync(*words, **settings):
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | settings
    return subprocess.run([VSYNC, *words], text=True, timeout=60, **settings)


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "src/sub").mkdir(parents=True)
    (tmp_path / "src/sub/data").write_bytes(random.Random(0).randbytes(50_000))
    (tmp_path / "src/link").symlink_to("sub/data")
    return tmp_path / "src"


@pytest.mark.parametrize(
    ("raw", "shown"),
    [
        (b"caf\xc3\xa9 [red]$*", "café [red]$*"),
        (b"a\nb\r\x1b[2J\x7f", "a\\#012b\\#015\\#033[2J\\#177"),
        (b"\xff\xc2\x9b", "\\#377\\#302\\#233"),
        ("\u202eexe", "\\#342\\#200\\#256exe"),
        (b"a\\b\\#012", "a\\b\\#134#012"),
    ],
)
def test_names_print_as_inert_text(raw, shown):
    assert inert(raw) == shown


def test_numbers_have_rsyncs_four_styles():
    styles = [number(1_234_567, units) for units in range(4)]
    assert styles == ["1234567", "1,234,567", "1.23M", "1.18M"]
    assert [amount(size, "B") for size in (0, 999, 999_600, 64e6)] == [
        *("0 B", "999 B", "1.00 MB", "64.0 MB"),
    ]


def test_the_closing_line_never_rounds_a_saving_up():
    report = Report(total_size=64_000_000, bytes_sent=200, bytes_received=50, rounds=1)
    assert closing_line(report, Options()) == (
        "No file changed. "
        "Synced 64.0 MB with 2.00 kbit (250 B) in 1 round, 99.99% less than a copy."
    )


@pytest.mark.parametrize(
    "option", ["-i", "--out-format=%-6o|%n|%8l|%'l|%B|%M|%L|%%|%z", "--out-format=[%n]"]
)
def test_items_are_worded_as_rsync_words_them(source, option):
    (source / os.fsdecode(b"odd\n\xff\x1b")).touch()
    lines = []
    for program in VSYNC, "rsync":
        subprocess.run("rm -rf dst; mkdir dst; touch -t 200001010000 dst", shell=True, check=True)
        command = [program, "-a", option, "src/", "dst/"]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        padded_or_a_folder = re.sub(r"(?m)(/ *\|).*?\|.*?\|", r"\1", output)
        lines.append(sorted(padded_or_a_folder.splitlines()))
    assert lines[0] == lines[1]


def test_rsyncs_form_is_silent_and_a_push_has_one_closing_line():
    assert vsync("-a", "src/", "one").stdout == ""
    ran = vsync("push", "src/sub/data", "two")
    assert re.fullmatch(r"1 updated \(1 new\)\. Synced 50\.0 kB with .* rounds?\.\n", ran.stdout)
    assert ran.stderr == ""


def test_a_local_copy_counts_its_bytes_from_the_senders_side_as_rsync_does():
    report = json.loads(vsync("push", "--json", "src/", "dst").stdout)
    assert report["bytes_sent"] > 50_000
    assert report["bytes_received"] < 1000
    with Terminal(VSYNC, "push", "src/", "other") as terminal:
        assert terminal.finish() == 0
    assert re.search(r"(↑|out) 40\d kbit", terminal.seen)


def test_json_is_all_that_stdout_holds():
    ran = vsync("push", "--json", "-v", "--stats", "-P", "src/", "dst")
    report = json.loads(ran.stdout)
    assert sum(report["bits"].values()) == 8 * (report["bytes_sent"] + report["bytes_received"])
    assert {"anchor", "check", "vt", "splice", "reed_solomon", "literal"} <= set(report["bits"])
    link = {"code": "cL+++++++++", "name": "link", "size": 8, "target": "sub/data"}
    assert link in report["items"]


@pytest.mark.parametrize(
    ("words", "code"), [(["-e", "/absent", "src", "far:"], 14), (["--chmod=?", "src", "dst"], 1)]
)
def test_json_reports_a_failure_too(words, code):
    ran = vsync("push", "--json", *words)
    assert json.loads(ran.stdout)["exit_code"] == ran.returncode == code


def test_stats_and_progress2_use_rsyncs_labels():
    output = vsync("-ah", "--stats", "--info=progress2", "src/", "dst").stdout
    assert re.search(r" 50\.00K 100% .* \(xfr#1, to-chk=0/1\)\n", output)
    assert "Number of regular files transferred: 1\n" in output
    assert re.search(r"literal +40\d\.\d\dK", output)


def test_a_missing_source_gets_a_message_and_rsyncs_code():
    ran = vsync("push", "absent", "dst")
    assert (ran.returncode, ran.stdout) == (23, "")
    assert re.match(r"vsync: .*absent.*No such file", ran.stderr)


@pytest.mark.parametrize(("line", "doubt"), [(b"sub ", "a space"), (b"caf\xe9", "not UTF-8")])
def test_a_pattern_that_was_probably_saved_wrongly_gets_a_warning(source, line, doubt):
    (source / "list").write_bytes(line + b"\n")
    ran = vsync("-a", "--exclude-from=src/list", "src/", "dst")
    assert (ran.returncode, doubt in ran.stderr) == (0, True)
    assert os.path.exists("dst/sub")


def test_a_reader_that_leaves_does_not_stop_the_sync():
    gone, output = os.pipe()
    os.close(gone)
    ran = vsync("push", "-v", "src/", "dst", stdout=output)
    os.close(output)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert os.path.getsize("dst/sub/data") == 50_000


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_is_lost_fails_the_run():
    with open("/dev/full", "w") as full:
        assert vsync("push", "--json", "src/", "dst", stdout=full).returncode == 13


def test_an_ascii_locale_prints_any_name(source):
    (source / "日本").touch()
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ran = vsync("-av", "src/", "dst", env=ascii_only)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert "\\#346\\#227\\#245\\#346\\#234\\#254\n" in ran.stdout


@pytest.mark.parametrize("width", [20, 39, 79, 120])
def test_the_bar_fits_and_one_edit_shows_at_any_width(width):
    cells = bytes([Cell.SAME] * 300 + [Cell.MENDED] + [Cell.SAME] * 99 + [Cell.OPEN] * 100)
    progress = Progress(
        "rounds",
        name=b"[red]\x1b" * 40,
        snapshot=ProgressMap("rounds", 7, 0.8, cells),
        arrived=1,
        to_come=3,
    )
    lines = render(Moment(progress, 1000, 125, 61), width).plain.split("\n")
    assert max(map(len, lines)) == len(lines[0]) == width
    assert re.fullmatch("▁+▴▁+[▃-█]?·+", lines[0])
    assert lines[1].startswith("25% arrived")
    assert "\x1b" not in lines[-1]


@pytest.mark.parametrize(
    ("wanted", "drawn", "reused"),
    [
        ([(at, at + 10) for at in range(0, 400_000, 1000)], "▂{80}", "99%"),
        ([(200_000, 200_001)], "▁{40}▂▁{39}", "99.9%"),
        ([(at, at + 550) for at in range(0, 200_000, 1000)], "▆{40}▁{40}", "72.5%"),
        ([(0, 400_000)], "█{80}", "0%"),
    ],
)
def test_the_bar_is_as_high_as_the_share_that_was_sent(wanted, drawn, reused):
    shared = SharedState([400_000], ALPHABETS["bytes"], Counter())
    shared.narrow([])
    shared.wanted = wanted
    progress = Progress("literals", snapshot=MapPainter(shared).at(400_000))
    bar, _, key = render(Moment(progress, 1000, 125, 61), 80, done=True).plain.split("\n")
    assert re.fullmatch(drawn, bar)
    assert key.endswith(f"  {reused} reused")


@pytest.mark.parametrize("environment", [{}, {"NO_COLOR": "1"}])
def test_a_terminal_gets_the_bar_in_colour_unless_told_otherwise(environment):
    with Terminal(VSYNC, "push", "src/", "dst", **environment) as terminal:
        assert terminal.finish() == 0
    assert "100% arrived" in terminal.seen
    assert bool(re.search(COLOUR, terminal.seen)) == (not environment)


@pytest.mark.parametrize("stop", ["\x03", signal.SIGTERM, signal.SIGHUP])
def test_a_signal_gets_one_message_and_leaves_no_file(stop):
    with Terminal(VSYNC, "-a", "--bwlimit=1", "src/sub/", "dst") as terminal:
        terminal.expect("arrived")
        (terminal.type if isinstance(stop, str) else terminal.process.send_signal)(stop)
        assert terminal.finish() == 20
    assert terminal.seen.count("vsync:") == 1
    assert not os.path.exists("dst") or os.listdir("dst") == []


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"seconds_left": 90.5}, "0:01:31 left"),
        ({"rate": 250_000}, "copying  ↑ 8.00 kbit  ↓ 1.00 kbit  2.00 Mbit/s"),
        ({"silence": 9}, "copying"),
        ({"silence": 12}, "nothing has come for 0:00:12"),
        ({"silence": 12, "pause": 7.5}, "waiting 0:00:08 to try again"),
    ],
)
def test_the_bar_says_in_plain_words_how_the_link_is_doing(state, words):
    moment = Moment(Progress("literals", arrived=3, to_come=1), 1000, 125, 61, **state)
    assert render(moment, 80).plain.split("\n")[1].startswith(f"75% arrived  {words}")
