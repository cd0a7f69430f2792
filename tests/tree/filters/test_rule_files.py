"""A rule file is obeyed whole, or else refused with nothing that it rules sent or deleted."""

import os
import tracemalloc

import pytest

from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, sync
from tests.scenarios.trees import build, contents, file, node, symlink
from vsync_cli.tree.filters.list_files import MAX_RULE_FILE
from vsync_cli.tree.filters.rule_files import RuleFiles
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.walk import Walker

KEYS = {"src/d/here.key": b"x", "dst/d/there.key": b"x", "src/d/a": b"x"}


def at_both_ends(files):
    return {f"{end}/{name}": entry for name, entry in files.items() for end in ("src", "dst")}


@pytest.mark.parametrize(
    "files",
    [
        at_both_ends({"d/.r": b": ../../rules"}) | {"rules": b"- *.key"},
        at_both_ends({"d/.r": b": ../more", "more": b"- /d/*.key"}),
        at_both_ends({"d/.r": b". more", "more": b"- *.key"}),
        at_both_ends({"d/.r": b". e/more", "d/e/more": b"- /d/*.key"}),
        at_both_ends({"d/.r": symlink("../../rules")}) | {"rules": b"- *.key"},
        at_both_ends({"d/.r": b". /dev/null\n- *.key"}),
    ],
    ids=range(6),
)
@pytest.mark.parametrize(("way", "deletion"), [("push", "--delete"), ("pull", "--delete-excluded")])
def test_a_file_that_a_rule_file_names_is_obeyed(work, way, deletion, files):
    assert_like_rsync(way, KEYS | files, ["-a", "-f: .r", deletion])


@pytest.mark.parametrize(
    ("options", "source"), [(["-R"], "src/./d/e"), (["-r", "--files-from=names"], "src")]
)
def test_the_rules_of_a_folder_on_the_way_to_a_source_are_obeyed(way, options, source):
    tree = {"src/d/e/here.key": b"x", "dst/d/e/there.key": b"x", "names": b"d/e\n"}
    tree |= at_both_ends({"d/.r": b"- *.key"})
    assert_like_rsync(way, tree, ["-aO", "-f: .r", "--delete", *options], [source])


def test_a_named_source_is_sent_whatever_the_rule_files_above_say(way):
    assert_like_rsync(way, KEYS | {".rsync-filter": b"- *.key"}, ["-aF"], ["src/d/here.key"])


def too_long(path):
    with open(path, "wb") as rules:
        rules.truncate(MAX_RULE_FILE + 1)


@pytest.mark.parametrize("end", ["src", "dst"])
@pytest.mark.parametrize(
    ("option", "name", "entry", "code"),
    [
        ("-F", "d/.rsync-filter", too_long, 23),
        ("-F", ".rsync-filter", file(b"- *.key", mode=0), 23),
        ("-F", "d/.rsync-filter", symlink("nowhere"), 23),
        ("-F", "d/.rsync-filter", node(), 23),
        ("-F", "d/.rsync-filter", b"merge absent", 11),
        ("-F", "d/.rsync-filter", b"*.key", 1),
        ("-FX", "d/.rsync-filter", b"-x user.secret", 1),
        ("-F", "../.rsync-filter", too_long, 23),
        ("-C", "d/.cvsignore", too_long, 23),
        ("--gitignore", "d/.gitignore", too_long, 23),
        ("--gitignore", "d/.gitignore", b"*" + b"a" * 5000, 23),
        ("--gitignore", "../.gitignore", too_long, 23),
    ],
    ids=range(12),
)
def test_a_rule_file_that_cannot_be_obeyed_is_named(work, end, option, name, entry, code):
    tree = {"src/in/d/here.key": b"x", "dst/in/d/there.key": b"x", f"{end}/.git/HEAD": b"x"}
    path = os.path.normpath(f"{end}/in/{name}")
    build(".", tree if callable(entry) else tree | {path: entry}, None if os.geteuid() else NOBODY)
    if callable(entry):
        entry(path)
    words = option, "--delete", "--ignore-errors", "--exclude=.*"
    outcome = sync("push", *words, source="src/in/", destination="dst/in/", user=NOBODY)
    assert outcome.code == code and os.path.basename(name) in outcome.err
    assert os.path.exists("dst/in/d/there.key")
    assert end == "dst" or not os.path.exists("dst/in/d/here.key")


def test_a_bad_rule_file_at_the_destination_does_not_stop_its_own_repair(way):
    build(".", {"src/.rsync-filter": b"- *.key\n", "dst/.rsync-filter": b"*.key\n"})
    assert sync(way, "-F").code == 0 and contents("dst") == contents("src")


def test_a_file_past_the_limit_is_not_read(work):
    too_long(".r")
    with PathAccess() as access, Walker() as walker:
        files = RuleFiles(access.open(b""), walker, access)
        tracemalloc.start()
        with pytest.raises(OSError, match="limit of 16 MiB"):
            files.read(b"", b".r")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < MAX_RULE_FILE // 100
