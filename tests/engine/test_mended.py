"""The report counts the edits that each code mended, and the command shows them."""

import re
from random import Random

import pytest

from tests import steady
from tests.engine.pairs import with_typos
from tests.scenarios.runs import sync, vsync
from tests.scenarios.trees import OLD, build, file
from tests.terminal import Terminal
from vsync_cli.cli.output.summary import mended_line
from vsync_cli.report import Report

PAPER = "--no-whole-file", "--algorithm=paper", "--rounds=1"


@pytest.fixture
def typos(work):
    rng = Random(1)
    old = rng.randbytes(100_000)
    build("dst", {"data": file(old, time=OLD)})
    build("src", {"data": with_typos(rng, old, 1, 6)})


def test_the_counts_are_the_same_whichever_end_is_near(typos, way):
    assert sync(way, *PAPER).report["mended"] == {"vt": 6, "reed_solomon": 1, "splice": 0}


def test_the_tuned_planners_edits_are_counted_too(work):
    old = Random(2).randbytes(4096)
    build("dst", {"data": file(old, time=OLD)})
    build("src", {"data": old[:700] + old[730:3000] + b"!" + old[3000:]})
    assert sync("push", "--rounds=max").report["mended"] == {
        "vt": 1,
        "reed_solomon": 0,
        "splice": 1,
    }


def test_edits_to_the_listing_are_not_counted(work):
    tree = {f"name{number:04}": file(b"", time=OLD + number**2) for number in range(500)}
    build("dst", tree)
    build("src", {name.replace("name0250", "name0250x"): each for name, each in tree.items()})
    report = sync("push", "--rounds=max").report
    assert report["bits"]["listing"]
    assert not any(report["mended"].values())


def test_stats_has_a_line_for_them(typos):
    output = vsync("push", "--stats", *PAPER, "src/", "host:dst/").out
    assert "Edits mended: 6 by VT codes, 1 by Reed-Solomon, 0 by splices\n" in output


def test_the_finished_bar_says_them_in_words(typos):
    with Terminal(*steady.COMMAND, "push", *PAPER, "src/", "dst/") as terminal:
        assert terminal.finish() == 0
    assert re.search(r"reused\s+6 slips mended by VT codes, 1 word by Reed-Solomon", terminal.seen)


def test_the_words_leave_out_a_code_that_mended_nothing():
    report = Report(mended={"vt": 0, "reed_solomon": 1200, "splice": 2})
    assert mended_line(report) == "1,200 words mended by Reed-Solomon, 2 bursts by splices"
    assert mended_line(Report()) == ""
