"""What is printed and logged is what rsync prints and logs, under either of vsync's names."""

import os
import re
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import pytest

from tests.hooks import instead
from tests.scenarios.oracle import assert_like_rsync, rsync
from tests.scenarios.runs import needs_root, placed, vsync
from tests.scenarios.test_like_rsync import TREE
from tests.scenarios.trees import (
    OLD,
    build,
    contents,
    describe,
    file,
    folder,
    hard_link,
    noise,
    symlink,
)
from vsync_cli.protocol.wire import Kind
from vsync_cli.sending import sender

as_rsync = partial(vsync, program="/nowhere/rsync")

SNAPSHOT = {name.replace("src/", "last/"): entry for name, entry in TREE.items() if "src/" in name}
SNAPSHOT |= {"last/sub/two": hard_link("last/one"), "last/edited": file(b"old", time=OLD)}
_OF_THE_LINK = "sent |Total bytes|File list|Literal data|Matched data"
_TRACES = ("opening connection", "delta-transmission", "total: matches", "(new) backup_dir")


def told(tool, way, options, tree=TREE, sources=("src/",), destination="dst/"):
    """Return the exit code, and the lines of stdout, stderr and the log, less what must differ."""
    with chdir(tempfile.mkdtemp(dir=".")):
        build(".", tree)
        operands = placed(way, sources, destination)
        code, out, err = tool(*options, *(operands if destination else operands[:-1]))
        log = os.fsdecode(Path("log").read_bytes()) if os.path.exists("log") else ""
        log, stamped = re.subn(r"(?m)^\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[\d+\] ", "", log)
        assert stamped == log.count("\n")
        return [code, *(_lines(text.replace(os.getcwd() + "/", "")) for text in (out, err, log))]


def _lines(text):
    """Return the lines in order, but sort those that vsync prints earlier or later by design."""
    text = re.sub(r"(?<=\)) at \S+ \[\w+=.*|(?<=speedup is )[\d,.]+", "", text)
    text = re.sub(r"(?m)^.*\r(.*%).*(\(xfr#\d+).*", r"\1 \2", text)
    lines = [
        re.sub(r"\d[\d,.]*[KMG]?", "N", line) if re.match(_OF_THE_LINK, line) else line
        for line in text.split("\n")
        if not line.startswith(_TRACES)
    ]
    pattern = r"delet|del\.|=>|^h|skipping|unsafe|exists|^not creating|-size$|newer$|uptodate$"
    pattern += "|^(mode|old link)$"
    loose = [line for line in lines if re.search(pattern, line)]
    return [line for line in lines if line not in loose] + sorted(loose)


def assert_told_alike(tool, way, options, *more, **keywords):
    ours, theirs = (told(each, way, options, *more, **keywords) for each in (tool, rsync))
    assert ours == theirs
    return ours


@pytest.mark.parametrize(
    "options",
    [
        *("-aii --delete", "-aiiH", "-rii", "-aiic", "-aiin", "-ai --info=name2"),
        *("-aii --existing", "-aii --max-size=4", "-a --info=name2", "-a --info=del --delete"),
        *("-r --info=nonreg0", "-av --info=none", "-a --info=flist,misc2,copy"),
        *("-au --info=skip", "-a --info=skip --existing", "-a --info=skip --ignore-existing"),
        "-a --info=SKIP2 --ignore-existing",
        *("-a --info=skip --min-size=2 --max-size=6", "-ai --stderr=all", "-ai --msgs2stderr"),
        *("-ai --stderr=a --stderr=e", "-a --log-format=%i%n", "-a --out-format=%n%a%h%m%P%u"),
        *("-a --out-format=%C%n", "-ac --out-format=%i%C%n", "-a --cc=md5 --out-format=%C%n"),
        *("-a --out-format=%U:%G:%n", "-rlD --out-format=%U:%G:%n", "-a --log-file=log --delete"),
        *("-aii --log-file=log", "-an --log-file=log", "-aq --log-file=log --log-file-format=%o%f"),
        *("-a --delete --log-file=log --log-file-format=", "-a --delete --out-format=%o%B%n"),
    ],
)
def test_output_matches_rsyncs_under_the_name_vsync(way, options):
    assert_told_alike(vsync, way, options.split())


@pytest.mark.parametrize(
    "options",
    [
        *("-aiiH --link", "-aiic --link", "-aiin --link", "-a --info=name2 --link"),
        *("-aii --copy", "-aii --compare"),
    ],
)
def test_entries_from_a_snapshot_are_named_as_in_rsync(way, options):
    words = f"{options}-dest=../last".split()
    assert_told_alike(vsync, way, words, TREE | SNAPSHOT, destination="fresh/")


@pytest.mark.parametrize(
    "options",
    [
        *("-a", "-av --delete", "-avv", "-avvi", "-dv", "-avn --stats", "-aH --stats --delete"),
        *("-ah --stats", "-a --no-h --stats", "-av --delete-after", "-av --no-i-r", "-aP"),
        *("-avq --log-file=log", "-av --stats --log-file=log", "-a --out-format=%o:%f"),
        *(
            "-av --stderr=all",
            "-a --delete --max-delete=0 --exclude=gone",
            "-av --info=name0 --delete",
        ),
    ],
)
def test_output_matches_rsyncs_under_the_name_rsync(way, options):
    assert_told_alike(as_rsync, way, options.split())


def test_progress_names_no_new_destination_beside_a_format(way):
    assert_told_alike(as_rsync, way, ["-aP", "--out-format=%n"], destination="fresh/")


@pytest.mark.parametrize("kept", ["/far/", "/./far/"])
def test_a_sender_keeps_the_first_slash_of_a_whole_path(way, work, kept):
    build(".", {"far/new": b"new", "far/twin": hard_link("far/new")})
    tree = {f"dst{work}/far/extra": b"extra", "dst/far/extra": b"extra", "zone/new": b"new"}
    options, sources = ["-rRiH", "--delete"], [f"{work}{kept}", "zone"]
    _, lines, _, _ = assert_told_alike(vsync, way, options, tree, sources)
    assert any("+ /" in line for line in lines) == (way != "pull" and kept == "/far/")


def test_a_second_name_is_new_though_a_snapshot_has_its_old_version(way):
    tree = {"src/one": b"longer", "last/one": file(b"old", time=OLD)}
    tree |= {f"{top}/two": hard_link(f"{top}/one") for top in ("src", "last")}
    lines = assert_told_alike(vsync, way, ["-aiH", "--link-dest=../last"], tree)[1]
    assert "hf+++++++++ two => one" in lines


def test_only_the_first_name_of_a_file_shows_its_new_checksum(way):
    tree = {"src/one": b"ours", "dst/one": file(b"THEI", time=OLD)}
    tree |= {f"{top}/two": hard_link(f"{top}/one") for top in ("src", "dst")}
    assert "hf..t...... two => one" in assert_told_alike(vsync, way, ["-aiHc"], tree)[1]


@pytest.mark.parametrize("tool", [vsync, as_rsync], ids=["vsync", "rsync"])
def test_a_log_has_the_errors_that_callers_look_for(way, tool):
    code, _, err, log = told(tool, way, ["-a", "--log-file=log"], sources=["src/new", "missing"])
    cause = 'rsync: [sender] link_stat "missing" failed: No such file or directory (2)'
    last = "rsync error: some files/attrs were not transferred (see previous errors) (code 23)"
    assert (code, log[1], log[-2]) == (23, cause, last)
    assert err == [cause, last, ""] if tool is as_rsync else err[0].startswith("vsync: cannot read")


@pytest.mark.parametrize(
    ("options", "line"),
    [
        ("-ab --info=backup", "backed up a to a~"),
        ("-a --backup-dir=../kept --info=backup", "backed up a to ../kept/a"),
        ("-r --info=remove,nonreg0 --remove-source-files", "sender removed a"),
        ("-a --info=name --safe-links", 'ignoring unsafe symlink "out" -> "../outside"'),
        ("-a --info=symsafe --copy-unsafe-links", 'copying unsafe symlink "out" -> "../outside"'),
    ],
)
def test_info_mentions_backups_removals_and_unsafe_symlinks(way, options, line):
    tree = {"src/a": b"newer", "dst/a": b"old", "src/out": symlink("../outside"), "outside": b""}
    assert line in assert_told_alike(vsync, way, options.split(), tree)[1]


def test_folders_that_are_only_implied_are_not_named(way):
    assert_told_alike(vsync, way, ["-aiiR", "--no-implied-dirs"], sources=["src/./sub/deep/code.o"])


def test_a_missing_snapshot_is_no_error(way):
    words = ["-a", "--link-dest=/nowhere", "--log-file=log"]
    code, _, err, log = told(as_rsync, way, words)
    assert (code, err) == (0, ["--link-dest arg does not exist: /nowhere", ""])
    assert not [line for line in log if line.startswith("rsync")]


def test_a_command_line_that_is_refused_is_logged(work):
    assert vsync("-a", "--iconv=.", "--log-file", "log", "src/", "dst/").code == 1
    assert "] rsync error: syntax or usage error (code 1)" in Path("log").read_text()


def test_a_log_is_appended_to_and_never_stops_a_run(work):
    build(".", {"src/a": b"a", "log": b"earlier\n"})
    assert vsync("-a", "--log-file=log", "src/", "one").code == 0
    assert Path("log").read_text().startswith("earlier\n")
    for at, log in enumerate(["no/folder", "/dev/full"]):
        code, _, err = vsync("-a", f"--log-file={log}", "src/", f"dst{at}")
        assert (code, err.count("cannot write the log"), contents(f"dst{at}")) == (
            0, 1, {"a": b"a"},
        )  # fmt: skip


def test_literal_and_matched_data_add_up_and_each_file_has_its_share(way):
    old, added = noise(200_000), noise(3000, seed=1)
    build("dst", {"edited": file(old, time=OLD)})
    build("src", {"edited": old[:70_000] + added + old[70_000:], "new": noise(5000, seed=2)})
    words = ["-a", "--no-W", "--no-h", "--stats", "--out-format=%n: %b"]
    out = as_rsync(*words, *placed(way, ["src/"], "dst/")).out
    figures = {label: int(figure) for label, figure in re.findall(r"(?m)^(.+?): (\d+)", out)}
    assert figures["new"] == 5000
    assert 2900 < figures["edited"] < 6000
    assert figures["Literal data"] == figures["new"] + figures["edited"]
    assert figures["Literal data"] + figures["Matched data"] == 208_000


@needs_root
def test_owners_are_shown_by_number(way):
    tree = {"src/a": file(owner=(1, 2)), "src/b": file(owner=(54321, 1)), "dst": folder()}
    assert assert_told_alike(vsync, way, ["-a", "--out-format=%U %G %n"], tree)[1][0] == "1 2 a"


def test_eight_bit_output_escapes_only_control_characters(way):
    tree = {b"src/a\xff\xc3\xa9\n\x1b\t": b"odd", "dst": folder()}
    _, out, _, log = assert_told_alike(vsync, way, ["-ai8", "--log-file=log"], tree)
    assert os.fsencode(out[0]).endswith(b" a\xff\xc3\xa9\\#012\\#033\t")
    assert log[1] == out[0]


@pytest.mark.parametrize("way", ["pull", "copy"])
@pytest.mark.parametrize(
    ("options", "source"),
    [
        *(
            ("", "src/"),
            ("", "src"),
            ("-r", "src"),
            ("-a --exclude=*.o", "src/"),
            ("-l", "src/link"),
        ),
        *(("-ah", "src/sub"), ("--no-h", "src/sub/"), ("-aRO", "src/sub/deep"), ("--no-d", "src")),
        *(("-a --files-from=names", "src"), ("-aL --chmod=go=", "src/sub"), ("-aq", "src/")),
    ],
)
def test_a_lone_source_is_listed(work, way, options, source):
    if "--files-from" in options:
        assert_told_alike(vsync, way, ["--list-only", *options.split()], TREE, [source])
    else:
        assert_told_alike(vsync, way, options.split(), TREE, [source], "")


def test_a_wrong_number_of_folder_sizes_is_refused(work):
    lie = instead(
        sender, "tell_folder_sizes", lambda wire, *_: wire.tell(Kind.FOLDER_SIZES, b"short")
    )
    build(".", TREE)
    code, out, err = vsync("host:src/", far=lie)
    assert (code, out, "not those of the listed folders" in err) == (12, "", True)


def test_list_only_changes_nothing(way):
    options = ["-a", "--delete", "--list-only"]
    assert "sub/code.c" in assert_like_rsync(way, TREE, options, ["src/sub", "src/new"]).out
    assert_told_alike(as_rsync, way, [*options, "-v", "--stats"], destination="fresh")


def test_under_the_name_rsync_an_empty_source_is_mirrored(way):
    build(".", {"src": folder(), "dst/old": b"old"})
    words = ["-a", "--delete", *placed(way, ["src/"], "dst/")]
    assert (vsync(*words).code, contents("dst")) == (3, {"old": b"old"})
    assert (as_rsync(*words), describe("dst")) == ((0, "", ""), {})


def test_under_the_name_rsync_a_verb_is_a_file(work):
    build(".", {"push": b"a", "serve": b"b"})
    assert as_rsync("push", "serve", "dst/").code == 0
    assert contents("dst") == {"push": b"a", "serve": b"b"}
