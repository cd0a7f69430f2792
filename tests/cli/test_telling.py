"""A run says what happened, and a command line that is probably a mistake is told its cure."""

import os

import pytest

from tests.releases import TODAY, run
from tests.scenarios.runs import placed, sync, vsync
from tests.scenarios.trees import OLD, build, contents, describe, file, noise, symlink


@pytest.fixture
def changed(work):
    """Three files are edited, one is renamed and 53 are deleted."""
    build("src", {f"edited{n}": noise(1000, n) for n in range(3)} | {"after": noise(9000)})
    build("dst", {f"edited{n}": file(b"old", time=OLD) for n in range(3)} | {"before": noise(9000)})
    build("dst", {f"gone{n}": b"x" for n in range(53)})


def line(way, *options):
    verb = "pull" if way == "pull" else "push"
    return vsync(verb, *options, *placed(way, ["src/"], "dst/")).out.splitlines()


@pytest.mark.parametrize("option", ["--delete", "--delete-before", "--delete-after", "-b"])
def test_the_closing_line_counts_first_and_then_gives_the_cost(way, changed, option):
    (closing,) = line(way, "--delete", option)
    assert closing.startswith("3 updated, 1 renamed, 53 deleted. Synced 12.0 kB with ")
    assert line(way, "--delete", option)[0].startswith("No file changed. Synced ")


def test_new_entries_attributes_and_folders_are_counted(way):
    build("src", {"d/new": b"x", "link": symlink("d"), "closed": file(mode=0o600), "same": b"s"})
    build("dst", {"closed": file(), "same": b"s"})
    assert line(way)[0].startswith("3 updated (2 new), 1 folder made. ")


def test_swapped_files_are_two_renames(way):
    build("src", {"a": noise(5000, 1), "b": noise(6000, 2)})
    build("dst", {"a": noise(6000, 2), "b": noise(5000, 1)})
    assert line(way, "-n")[:2] == ["renaming b -> a", "renaming a -> b"]
    assert line(way)[0].startswith("2 renamed. ")


@pytest.mark.parametrize("option", ["--delete", "--delete-before"])
def test_a_dry_run_shows_a_rename_and_the_size_of_what_it_would_update(way, changed, option):
    before = describe(".")
    *items, closing = line(way, "-n", option)
    assert closing == "Dry run: 3 updated (3.00 kB), 1 renamed, 53 deleted. Nothing was changed."
    assert [item for item in items if "before" in item or "after" in item] == [
        "renaming before -> after"
    ]
    assert sync(way, "-n", option).report["renames"] == [{"from": "before", "to": "after"}]
    assert describe(".") == before


def test_a_file_of_the_same_size_and_time_is_no_rename_unless_its_contents_are(way):
    build(".", {"src/after": noise(9000, 1), "dst/before": noise(9000, 2)})
    assert line(way, "-n", "--delete")[:2] == ["after", "deleting before"]


def test_rsyncs_forms_show_a_rename_as_rsync_does(way, changed):
    assert {"after", "deleting before"} <= set(line(way, "-nv", "--delete"))
    assert "*deleting   before" in line(way, "-ni", "--delete")
    assert "Number of deleted files: 54" in line(way, "--stats", "--delete")


def test_an_older_receiver_is_counted_from_what_it_tells(changed, release_0_2):
    tally = run(TODAY, release_0_2, "push", "src", "dst", "--delete")["tally"]
    assert (tally["updated"], tally["new"], tally["deleted"]) == (4, 1, 54)


@pytest.fixture
def site(work, monkeypatch):
    build(".", {"site/f": b"x", "logo@2x.png": b"x", ".ssh/config": b"Host nas other\n"})
    monkeypatch.setenv("HOME", str(work))


@pytest.mark.parametrize("name", ["backup@host", "192.0.2.7", "www.example.com", "nas"])
def test_a_forgotten_colon_is_named_and_the_copy_is_made(site, name):
    outcome = vsync("push", "site/", name)
    assert (outcome.code, contents(name)) == (0, {"f": b"x"})
    assert f"For the host, write {name}: " in outcome.err


@pytest.mark.parametrize(
    ("words", "code", "cure"),
    [
        ("-a site/ me@host/www", 11, "write me@host:www "),
        ("pull me@host/www copy", 23, "write me@host:www "),
        ("push --port 2222 site/ host:copy", 0, "-e 'ssh -p 2222'"),
        ("push -p 2222 site/ host:copy", 23, "-e 'ssh -p 2222'"),
        ("-avP 2222 host:site/ copy", 1, "-e 'ssh -p 2222'"),
        ("-a -p2222 site/ host:copy", 1, "-e 'ssh -p 2222'"),
        ("site host:copy", 0, "Add -a"),
        ("-q host:site/ copy", 0, "Add -a"),
    ],
)
def test_a_mistake_is_told_its_cure_and_keeps_its_exit_code(site, words, code, cure):
    outcome = vsync(*words.split())
    assert (outcome.code, outcome.err.count(cure)) == (code, 1)


@pytest.mark.parametrize(
    ("words", "program"),
    [
        ("push site/ ./backup@host", "vsync"),
        ("push site/ copy.old", "vsync"),
        ("-a site/ example.com", "vsync"),
        ("push logo@2x.png icon@2x.png", "vsync"),
        ("-a -p 2222 host:copy", "vsync"),
        ("--no-r site host:copy", "vsync"),
        ("--port 2222 site backup@host", "rsync"),
    ],
)
def test_what_may_well_be_meant_gets_no_warning(site, words, program):
    os.mkdir("2222")
    assert vsync(*words.split(), program=program)[::2] == (0, "")
