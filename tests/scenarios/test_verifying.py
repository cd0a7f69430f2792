"""--verify-only names each difference by its kind, and changes nothing."""

import os

import pytest

import vsync_cli
from tests.hooks import failing
from tests.releases import TODAY, run
from tests.scenarios.runs import NOBODY, placed, sync, vsync
from tests.scenarios.trees import OLD, build, describe, file, folder, hard_link, noise, symlink

SOURCE = {
    "same": b"same",
    "rotted": b"abcd",
    "grown": b"longer",
    "closed": file(mode=0o600),
    "older": file(),
    "link": symlink("same"),
    "absent/inner": b"x",
    "was-a-folder": b"x",
}
DESTINATION = {
    "same": b"same",
    "rotted": b"abXd",
    "grown": b"long",
    "closed": file(),
    "older": file(time=OLD),
    "link": symlink("older"),
    "was-a-folder/inner": b"x",
    "stray": b"x",
}
DIFFERENCES = {
    **dict.fromkeys(["rotted", "grown", "link"], "contents"),
    **dict.fromkeys(["closed", "older"], "attributes"),
    **dict.fromkeys(["absent", "absent/inner", "was-a-folder"], "missing"),
}


def kinds(report):
    return {each["name"]: each["kind"] for each in report["differences"]}


@pytest.fixture
def trees(work):
    build("src", SOURCE)
    build("dst", DESTINATION)


def test_each_difference_has_its_kind_and_nothing_changes(way, trees):
    before = describe(".")
    outcome = sync(way, "--verify-only")
    assert (outcome.code, kinds(outcome.report)) == (40, DIFFERENCES)
    outcome = sync(way, "--verify-only", "--delete", "--remove-source-files", "-b", "--inplace")
    extra = dict.fromkeys(["stray", "was-a-folder/inner"], "extra")
    assert (outcome.code, kinds(outcome.report)) == (40, DIFFERENCES | extra)
    assert describe(".") == before


def test_differences_are_printed_and_then_counted(trees):
    outcome = vsync("push", "--verify-only", "src/", "host:dst/")
    assert outcome.out.splitlines()[:4] == [
        "attributes  closed (permissions)",
        "contents    grown",
        "contents    link",
        "attributes  older (time)",
    ]
    assert "missing     absent/\n" in outcome.out
    assert "3 with other contents, 2 with other attributes, 3 missing." in outcome.err
    assert vsync("push", "-q", "--verify-only", "src/", "dst/") == (40, "", outcome.err)
    assert "<fc........ rotted" in vsync("push", "-i", "--verify-only", "src/", "host:dst/").out


@pytest.mark.parametrize("rounds", ["auto", "1"])
def test_trees_that_are_alike_cost_a_few_hundred_bytes(way, rounds):
    tree = {f"d{n % 9}/f{n}": noise(50, n) for n in range(400)}
    build("src", tree)
    build("dst", tree)
    outcome = sync(way, "--verify-only", "--delete", "--rounds", rounds)
    assert (outcome.code, outcome.report["differences"]) == (0, [])
    assert outcome.cost < 400


@pytest.mark.parametrize(
    "option",
    ["-u", "--size-only", "--ignore-existing", "--append", "--link-dest=../src", "--no-a", "-vv"],
)
def test_no_option_hides_a_difference(work, option):
    build(".", {"src/d/a": file(b"abcd", time=OLD), "src/d/b": b"b", "dst/d/a": b"abXd"})
    outcome = vsync("--json", "--verify-only", option, "src/", "host:dst/")
    assert (outcome.code, kinds(outcome.report)) == (40, {"d/a": "contents", "d/b": "missing"})


def test_a_missing_destination_is_not_made(way):
    build("src", {"a": b"a"})
    outcome = vsync("-a", "--verify-only", *placed(way, ["src/"], "dst/"))
    assert (outcome.code, outcome.out) == (40, "missing     ./\nmissing     a\n")
    assert not os.path.exists("dst")


def test_an_empty_source_makes_all_extra(way):
    build(".", {"src": folder(), "dst/a": b"a"})
    assert kinds(sync(way, "--verify-only", "--delete").report) == {"a": "extra"}


def test_hard_links_are_compared(way):
    build("src", {"a": b"a", "b": hard_link("a"), "c": b"cc", "d": hard_link("c")})
    build("dst", {"a": b"a", "b": b"a", "c": b"cX", "d": hard_link("c")})
    found = kinds(sync(way, "--verify-only", "-H").report)
    assert found == {"b": "attributes", "c": "contents", "d": "contents"}


@pytest.mark.parametrize("side", ["src", "dst"])
def test_an_unreadable_file_is_trouble_and_no_difference(way, side):
    build("src", {"a": b"a", "b": b"b"}, owner=NOBODY if os.geteuid() == 0 else None)
    build("dst", {"a": b"a", "b": b"X"}, owner=NOBODY if os.geteuid() == 0 else None)
    os.chmod(f"{side}/a", 0)
    outcome = sync(way, "--verify-only", "--no-p", user=NOBODY)
    assert (outcome.code, kinds(outcome.report)) == (23, {"b": "contents"})
    assert f"cannot read {side}/a" in outcome.err


def test_a_bad_sector_at_the_destination_is_named(way):
    build(".", {"src/a": b"a", "dst/a": b"a"})
    outcome = sync(way, "--verify-only", receiver=failing("pread"))
    assert outcome.code == 23 and "cannot read dst/a: Input/output error" in outcome.err


def test_it_needs_a_destination(trees):
    assert vsync("--verify-only", "src/").code == 1


def test_a_program_gets_the_differences_with_the_error(trees):
    options = vsync_cli.Options(verify_only=True)
    with pytest.raises(vsync_cli.IncompleteError, match="differ") as raised:
        vsync_cli.sync("src/", "dst/", options)
    found = {each.name.decode(): each.kind for each in raised.value.report.differences}
    assert (raised.value.exit_code, found) == (40, DIFFERENCES)
    assert vsync_cli.sync("src/same", "dst/same", options).differences == []


@pytest.mark.parametrize("verb", ["push", "pull"])
def test_the_far_end_may_be_any_release(trees, release, verb):
    before = describe(".")
    assert kinds(run(TODAY, release, verb, "src", "dst", "--verify-only")) == DIFFERENCES
    assert describe(".") == before
