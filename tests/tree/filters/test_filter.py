"""Filters, held to what the installed rsync chooses from the same tree."""

import os
import re
import subprocess
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vsync_cli.errors import UsageError
from vsync_cli.tree.filters.filter import Filter
from vsync_cli.tree.filters.globs import git_glob, rsync_globs
from vsync_cli.tree.filters.pattern_list import NO_MATCH, PatternList
from vsync_cli.tree.filters.per_folder import FolderFilters
from vsync_cli.tree.filters.rule_files import RuleFiles
from vsync_cli.tree.filters.rules import expand, parse_rule
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.walk import Root, Walker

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


def walk(root, filters, folder=b""):
    scope = filters.inside(folder)
    for entry in os.scandir(os.path.join(bytes(root), folder)):
        path = os.path.join(folder, entry.name)
        if not scope.excludes(path, entry.is_dir()):
            yield os.fsdecode(path)
            if entry.is_dir():
                yield from walk(root, filters, path)


def ours(root, rules=(), confine=None, **settings):
    with PathAccess(confine and bytes(confine)) as access, Walker() as walker:
        opened = access.open(bytes(root.relative_to(confine) if confine else root))
        lines = expand(map(os.fsencode, rules))
        outermost = Filter(lines, root=bytes(root), access=access, **settings)
        return set(walk(root, FolderFilters(outermost, opened, walker)))


def rsyncs(root, rules):
    command = ["rsync", "-r", "--list-only", *(f"--filter={rule}" for rule in rules), f"{root}/"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return {line.split(None, 4)[4] for line in lines} - {"."}


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    return plant(tmp_path_factory.mktemp("tree"))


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
        (": .r", {"in/d/.r": ": ../.s", "in/.s": "- /d/a\n- *.o"}),
        (": .r", {"in/d/.r": ": /.s", ".s": "- a", "in/.s": "+ /d/d/a"}),
        (": /.r", {".r": ": .s", ".s": "- a", "in/d/.s": "+ a"}),
        (": .r", {"in/d/.r": ". more", "in/more": "- a", "in/d/more": "- b.o"}),
        (": .r", {"in/d/.r": ". ./more", "in/more": "- a", "in/d/more": "- b.o"}),
        (": .r", {"in/d/.r": ". ../more", "in/more": "- /a\n- /d/b.o"}),
        (": /.r", {".r": ". more", "more": "- /a\n- /in/ab"}),
    ],
    ids=str,
)
def test_per_folder_rules_choose_what_rsync_chooses(tmp_path, rule, files):
    plant(tmp_path, files)
    root = plant(tmp_path / "in")
    assert ours(root, [rule]) == rsyncs(root, [rule])


@pytest.mark.parametrize("seed", range(10))
def test_the_first_of_hundreds_of_rules_decides_as_in_rsync(tmp_path, seed):
    rng = Random(seed)
    words = [f"{stem}{number}" for stem in ("log", "ab") for number in range(12)]
    forms = ["{}", "{}/", "/{}", "{}/{}", "/{}/{}", "*{}", "{}?", "{}/*{}", "**/{}", "/{}/***"]
    paths = {f"{rng.choice(words)}/{rng.choice(words)}/{rng.choice(words)}" for _ in range(150)}
    root = plant(tmp_path, dict.fromkeys(paths, ""))
    rules = [
        rng.choice(["+ ", "+ ", "- "]) + form.format(*rng.choices(words, k=2))
        for form in rng.choices(forms, [1, 1, 1, 20, 20, 1, 1, 60, 1, 1], k=400)
    ]
    assert ours(root, rules) == rsyncs(root, rules)


def test_of_thousands_of_rules_hardly_any_is_compiled(monkeypatch):
    compiled, compile = [], re.compile
    monkeypatch.setattr(re, "compile", lambda *given: compiled.append(given[0]) or compile(*given))
    forms = b"- d/gone%d.c", b"+ /d/gone%d.c", b"- *.ext%d", b"+ gone%d/**"
    chooser = Filter([form % number for number in range(1000) for form in forms])
    assert not any(chooser.excludes(b"d/file%d.c" % number, False) for number in range(1000))
    assert chooser.excludes(b"e/d/gone999.c", False) and chooser.excludes(b"a.ext999", False)
    assert 0 < sum(map(len, compiled)) < 5000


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
    globs = [*rsync_globs(b"*a" * 40 + b"b"), *rsync_globs(b"**a" * 40 + b"b")]
    globs += git_glob(b"*a" * 40 + b"b"), git_glob(b"**/a*/" * 14 + b"b")
    patterns, name = PatternList(enumerate(globs)), b"a" * 255
    assert patterns.first((b"/" + name) * 15, name) == NO_MATCH
    assert patterns.first(b"/" + name + b"b", name + b"b") == 0


def test_files_that_name_each_other_are_each_read_once(tmp_path):
    asked = []

    class Endless(RuleFiles):
        def read(self, folder, name):
            asked.append(name)
            return b"".join(b": %d-%d\n" % (int(name[:1]) % 9 + 1, n) for n in range(5))

    Filter([b": 0-0"]).enter(b"", Endless(Root(None, bytes(tmp_path)), Walker(), PathAccess()))
    assert len(asked) == len(set(asked)) == 46


def test_merged_files_are_read_at_the_near_end_only(tmp_path):
    (tmp_path / "rules").write_text("- a\ndir-merge,n .r\n")
    merge = b"merge,s " + bytes(tmp_path / "rules")
    assert expand([merge]) == (b"-s a", b":ns .r")
    with pytest.raises(UsageError, match="not read in"):
        Filter([merge])


def test_a_confined_filter_reads_all_within_and_nothing_outside(tmp_path):
    plant(tmp_path, {".r": "- a", "more": "- ab", "in/.r": "- *.o", "in/d/.t": ". ../.r"})
    jail = plant(tmp_path / "in", {"d/.s": f". {tmp_path}/more", "d/.u": ". ../../more"})
    root = jail / "d"
    (root / ".v").symlink_to(tmp_path / "more")
    assert ours(root, [": /.r"]) & {"a", "b.o"} == set()
    assert ours(root, [": /.r"], confine=jail) & {"a", "b.o"} == {"a"}
    assert "b.o" not in ours(root, [": .t"], confine=jail)
    for name, why in (".s", "--root"), (".u", "--root"), (".v", "symlink"):
        with pytest.raises((UsageError, OSError), match=why):
            ours(root, [f": {name}"], confine=jail)


@pytest.mark.parametrize("text", ["-_a junk", "-\ta", "-  a"])
def test_no_word_of_a_file_of_words_is_passed_over(tmp_path, text):
    with pytest.raises(UsageError, match=r"\.r, the filter rule"):
        ours(plant(tmp_path, {".r": text}), [":w .r"])


def test_a_rule_in_a_file_of_words_takes_a_pattern_only_if_it_needs_one(tmp_path):
    chosen = ours(plant(tmp_path, {".r": "- ab ! -C - a exclude e"}), [":w .r"])
    assert chosen & {"ab", "b.o", "a", "e"} == {"ab"}


@pytest.mark.parametrize("merge", ["more", "d/more"])
def test_a_merged_file_that_rsync_would_not_find_is_sought_in_the_other_place(tmp_path, merge):
    assert "d/a" not in ours(plant(tmp_path, {"d/.r": f". {merge}", "d/more": "- a"}), [": .r"])


def test_a_file_that_merges_itself_is_refused(tmp_path):
    (tmp_path / "loop").write_text(f". {tmp_path}/loop")
    with pytest.raises(UsageError, match="without end"):
        expand([b". " + bytes(tmp_path / "loop")])


@pytest.mark.parametrize("line", [b"*.o", b"-*.o", b"- ", b"! x", b"-C x", b"Hr x", b":+- f", b""])
def test_a_malformed_rule_is_named(line):
    with pytest.raises(UsageError, match="the filter rule"):
        parse_rule(line)


def test_a_filter_without_rules_is_false():
    assert not Filter()
    assert Filter([b"- a"])
