"""Filters, held to what the installed rsync and git choose from the same tree."""

import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vsync_cli.errors import UsageError
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.rules import expand, parse_rule

FILES = ["a", "b.o", "ab", "[x", "d/a", "d/b.o", "d/ba/a", "d/d/a", "d/d/d/b", "e/d/ab", "e/a b"]
ATOMS = ["a", "b", "d", "e", "/", "/", "*", "**", "***", "?", "[ab]", "[!a]", ".o", "\\", "["]
ATOMS += ["[[:alpha:]]", "[a-c]", "[]]", " "]
patterns = st.lists(st.sampled_from(ATOMS), min_size=1, max_size=4).map("".join)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def plant(root, extra=()):
    for name, text in {**dict.fromkeys(FILES, ""), **dict(extra)}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def walk(root, chooser, folder=b""):
    def read(name):
        path = Path(os.fsdecode(os.path.join(bytes(root), folder, name)))
        return path.read_bytes() if path.is_file() else None

    chooser = chooser.enter(folder, read)
    for entry in os.scandir(os.path.join(bytes(root), folder)):
        path = os.path.join(folder, entry.name)
        if not chooser.excludes(path, entry.is_dir()):
            yield os.fsdecode(path)
            if entry.is_dir():
                yield from walk(root, chooser, path)


def ours(root, rules=(), **settings):
    return set(walk(root, Filter(expand(map(os.fsencode, rules)), root=bytes(root), **settings)))


def rsyncs(root, rules):
    command = ["rsync", "-r", "--list-only", *(f"--filter={rule}" for rule in rules), f"{root}/"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return {line.split(None, 4)[4] for line in lines} - {"."}


def gits(root):
    command = ["git", "-c", "core.excludesFile=", "ls-files", "-oz", "--exclude-standard"]
    listed = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    return set(listed.split("\0")) - {""}


def files_of(root, names):
    return {name for name in names if (root / name).is_file() and not name.startswith(".git/")}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return plant(tmp_path_factory.mktemp("tree"))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    root = plant(tmp_path_factory.mktemp("checkout"))
    subprocess.run(["git", "init", "-q", root], check=True)
    return root


@pytest.mark.parametrize(
    "rules",
    [
        ["- *.o"],
        ["- /a"],
        ["- d/"],
        ["- d/a"],
        ["- /d/**/a"],
        ["- **/a"],
        ["+ d/***", "- *"],
        ["+ */", "+ *.o", "- *"],
        ["-! */"],
        ["- a", "!", "- ab"],
        ["hide a", "protect ab", "exclude,s b.o", "-r d"],
        ["-_a b"],
        ["-x a"],
        ["-/ tree*/d"],
    ],
    ids=str,
)
def test_rules_choose_what_rsync_chooses(tree, rules):
    assert ours(tree, rules) == rsyncs(tree, rules)


@seeded
@given(st.lists(st.tuples(st.sampled_from(["- ", "- ", "+ ", "-! "]), patterns), max_size=4))
def test_random_rules_choose_what_rsync_chooses(tree, rules):
    rules = ["".join(rule) for rule in rules]
    assert ours(tree, rules) == rsyncs(tree, rules)


@pytest.mark.parametrize(
    ("rule", "files"),
    [
        (": .r", {"in/.r": "- a\n# note\n", "in/d/.r": "+ /a\n- /d/d\n"}),
        (":e .r", {"in/.r": "- a\n", "in/d/d/.r": "!\n"}),
        (":n- .r", {"in/d/.r": "a\n"}),
        (":w .r", {"in/.r": "-_a +_b.o\n-_*.o"}),
        (":C", {"in/d/.cvsignore": "a *.o"}),
        (": .r", {"in/.r": ": .s\n- ab", "in/d/.s": "- a", "in/.s": "- *.o"}),
        (": .r", {"in/.r": ": .r\n- a"}),
        (": .r", {"in/.r": ": .s", "in/.s": ": .r\n- a", "in/d/.r": ": .s", "in/d/.s": "- ab"}),
        (": /.r", {".r": "- /in/d/a\n- *.o\n- /ab", "in/e/.r": "- ab"}),
        (": ../.r", {".r": "- a"}),
        (": .r", {".r": "- a"}),
    ],
    ids=str,
)
def test_per_folder_rules_choose_what_rsync_chooses(tmp_path, rule, files):
    plant(tmp_path, files)
    root = plant(tmp_path / "in")
    assert ours(root, [rule]) == rsyncs(root, [rule])


@seeded
@given(*[st.lists(st.tuples(st.sampled_from(["", "", "!"]), patterns), max_size=3)] * 2)
def test_gitignore_chooses_what_git_chooses(checkout, outer, inner):
    for folder, lines in (checkout, outer), (checkout / "d", inner):
        (folder / ".gitignore").write_text("".join(f"{mark}{line}\n" for mark, line in lines))
    assert files_of(checkout, ours(checkout, gitignore=True)) == gits(checkout)


def test_gitignore_above_the_root_counts_within_a_checkout(checkout):
    (checkout / ".gitignore").write_text("/d/**/a\n*.o\n")
    (checkout / "d/.gitignore").write_text("")
    chosen = files_of(checkout / "d", ours(checkout / "d", gitignore=True))
    assert chosen == gits(checkout / "d") == {".gitignore", "d/d/b"}


def test_each_side_obeys_its_own_rules():
    rules = expand([b"H hidden", b"P kept", b"- both", b"-p crumb"])
    names = [b"hidden", b"kept", b"both", b"crumb"]

    def excluded(doomed=False, **settings):
        chooser = Filter(rules, **settings)
        return [name for name in names if chooser.excludes(name, False, doomed=doomed)]

    assert excluded(side="sender") == [b"hidden", b"both", b"crumb"]
    assert excluded(side="receiver") == [b"kept", b"both", b"crumb"]
    assert excluded(side="receiver", doomed=True) == [b"kept", b"both"]
    assert excluded(side="receiver", delete_excluded=True) == [b"kept"]


def test_many_stars_do_not_backtrack_for_ever():
    chooser = Filter([b"- " + b"*a" * 40 + b"b", b"- " + b"**a" * 40 + b"b"], gitignore=True)
    chooser = chooser.enter(b"", lambda _: b"*a" * 40 + b"b\n" + b"**/a*/" * 14 + b"b")
    assert not chooser.excludes(b"/".join([b"a" * 255] * 15), False)
    assert chooser.excludes(b"a" * 254 + b"b", False)


def test_files_that_name_each_other_are_each_read_once():
    asked = []

    def read(name):
        asked.append(name)
        return b"".join(b": %d-%d\n" % (int(name[:1]) % 9 + 1, n) for n in range(5))

    Filter([b": 0-0"]).enter(b"", read)
    assert len(asked) == len(set(asked)) == 46


def test_merged_files_are_read_at_the_near_end_only(tmp_path):
    (tmp_path / "rules").write_text("- a\ndir-merge,n .r\n")
    merge = b"merge,s " + bytes(tmp_path / "rules")
    assert expand([merge]) == (b"-s a", b":ns .r")
    with pytest.raises(UsageError, match="not read in"):
        Filter([merge])


def test_a_confined_filter_reads_nothing_outside(tmp_path):
    root = plant(tmp_path, {".r": "- a", "more": "- ab", "d/d/.s": f". {tmp_path}/more"}) / "d"
    assert "a" in ours(root, [": /.r"], confined=True)
    assert "a" not in ours(root, [": /.r"])
    with pytest.raises(UsageError, match="--root"):
        ours(root, [": .s"], confined=True)


def test_a_file_that_merges_itself_is_refused(tmp_path):
    (tmp_path / "loop").write_text(f". {tmp_path}/loop")
    with pytest.raises(UsageError, match="without end"):
        expand([b". " + bytes(tmp_path / "loop")])


@pytest.mark.parametrize("line", [b"*.o", b"-*.o", b"- ", b"! x", b"-C x", b"Hr x", b":+- f", b""])
def test_a_malformed_rule_is_named(line):
    with pytest.raises(UsageError, match="the filter rule"):
        parse_rule(line)


def test_no_rules_means_nothing_to_do():
    assert not Filter()
    assert Filter([b"- a"])
