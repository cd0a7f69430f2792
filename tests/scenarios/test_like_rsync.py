"""Each option does what rsync's does: the same tree, the same lines, the same exit code."""

import os
import stat
import tempfile
from contextlib import chdir

import pytest

from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, needs_root, sync
from tests.scenarios.trees import NEW, OLD, build, describe, file, folder, hard_link, node, symlink

TREE = {
    "dst": folder(time=OLD),
    "src/new": b"new",
    "src/empty": b"",
    "src/same": b"same",
    "dst/same": b"same",
    "src/edited": b"edited and longer",
    "dst/edited": file(b"edited", time=OLD),
    "src/touched": b"touched",
    "dst/touched": file(b"touched", time=OLD),
    "src/a second off": b"second",
    "dst/a second off": file(b"SECOND", time=NEW - 1),
    "src/disguised": b"ours",
    "dst/disguised": b"THEI",
    "src/newer there": b"older",
    "dst/newer there": file(b"newer there", time=NEW + 1000),
    "src/mode": file(mode=0o750),
    "dst/mode": file(mode=0o600),
    "src/loose": file(b"loose", mode=0o4777),
    "src/link": symlink("same"),
    "src/link to folder": symlink("sub"),
    "src/moved link": symlink("new"),
    "dst/moved link": symlink("same", time=OLD),
    "src/old link": symlink("same"),
    "dst/old link": symlink("same", time=OLD),
    "src/fifo": node(),
    "src/one": b"linked",
    "src/sub/two": hard_link("src/one"),
    "src/sub": folder(mode=0o750),
    "dst/sub": folder(time=OLD),
    "src/sub/code.c": b"code",
    "src/sub/code.o": b"object",
    "src/sub/deep/code.o": b"deeper",
    "src/sub/deep/.rsync-filter": b"- *.txt\n",
    "src/sub/deep/notes.txt": b"notes",
    "src/sub-sibling/hollow": folder(mode=0o700),
    "dst/extra": b"extra",
    "dst/extra.o": b"extra object",
    "dst/sub/extra link": symlink("nowhere"),
    "dst/gone/file": b"gone",
    "dst/gone/below/kept.o": b"kept",
    "patterns": b"# objects\n*.o\n\n/new\n",
    "rules": b"+ deep/code.o\n- *.o\n",
    "names": b"new\nsub/deep/code.o\nsub\n./sub-sibling/\n/edited\n",
    "names0": b"new\0sub/code.c\0",
}

OPTIONS = [
    *("-a", "-r", "-d", "-rl", "-rp", "-rt", "-rD", "-rltO", "-aH", "-aL", "-aS", "-az", "-aW"),
    *("-a --no-r -d", "-a --no-links", "-a --no-perms", "-a --no-times", "-a --no-D"),
    *("-aH --no-H", "-aO --no-O", "-aS --no-S", "-a --no-whole-file", "-a --numeric-ids"),
    *("-a --chmod=Dg+s,Fo-r,u+x", "-r --chmod=ugo=rwX"),
    *("-a --exclude=*.o", "-a --exclude=/sub", "-a --exclude=deep/", "-a --exclude=sub/*.o"),
    *("-a --exclude=sub/**.o", "-a --include=sub/*** --exclude=*"),
    *("-a --include=deep/* --exclude=*.o",),
    *("-a --exclude-from=patterns", "-a --include-from=patterns --exclude=*", "-a -f._rules"),
    *("-a -f-_*.c", "-aF", "-aFF", "-a --delete -fP_extra", "-a --delete -fH_same"),
    *("-a --files-from=names", "-ar --files-from=names", "-a -0 --files-from=names0"),
    *("-a --files-from=names --no-R", "-ar --files-from=names --delete", "-aR", "-ax"),
    *("-ac", "-rc", "-au", "-aI", "-a --size-only", "-a --modify-window=1", "-a --existing"),
    *("-a --ignore-existing", "-a --existing --ignore-existing --delete"),
    *("-a --max-size=5", "-a --min-size=5", "-a --max-size=4 --delete"),
    *("-a --delete", "-d --delete", "-a --delete-before", "-a --delete-during"),
    *("-a --delete-delay", "-a --delete-after", "-a --delete --exclude=*.o"),
    *("-a --delete-excluded --exclude=*.o --exclude=same", "-a --delete --max-delete=2"),
    *("-a --delete --max-delete=0", "-a --delete --max-delete=100"),
    *("-an --delete", "-anc", "-anH", "-aq", "-ah", "-a --partial", "-a --delay-updates"),
    *("-a --fsync", "-a --bwlimit=10m", "-a --timeout=30"),
]  # fmt: skip

OPERANDS = [
    ("-a", ["src"], "dst"),
    ("-a", ["src/."], "fresh"),
    ("-a --delete", ["src/sub"], "dst"),
    ("-a", ["src/new"], "renamed"),
    ("-a", ["src/new"], "fresh/"),
    ("-a", ["src/new"], "dst"),
    ("-a", ["src/edited"], "dst/edited"),
    ("-a", ["src/link"], "dst/same"),
    ("-a", ["src/sub-sibling/hollow"], "fresh"),
    ("-a", ["src/new", "src/sub", "dst/gone/"], "fresh"),
    ("-a --delete", ["src/sub/", "src/sub/deep/"], "dst"),
    ("-a", ["src/e*", "src/s?b/*.c"], "fresh"),
    ("-a", ["src/new", "missing"], "dst"),
    ("-a", ["missing"], "fresh"),
    ("-a", ["src/new/"], "dst"),
    ("-a", ["src/"], "dst/same"),
    ("-a", ["src/"], "no/parent"),
    ("-a", ["src/new"], "no/parent"),
    ("-a", ["src/new"], "fresh/."),
    ("-a", ["src/new"], "dst/same/."),
    ("-a --mkpath", ["src/"], "no/parent"),
    ("-a --mkpath", ["src/new"], "no/parent"),
    ("-r --mkpath", ["src/"], "fresh/"),
    ("-an --mkpath", ["src/"], "no/parent"),
    ("-a --existing", ["src/"], "fresh"),
    ("-a --exclude=new", ["src/new"], "fresh/"),
    ("-a --exclude=*", ["src/"], "fresh"),
    ("-pR", ["./src/new"], "dst/"),
    ("-an", ["src/"], "fresh"),
    ("-t", ["src/", "src/new"], "dst"),
    ("-d", ["src/sub", "src/sub/deep/"], "fresh"),
    ("-aR", ["src/sub/deep/code.o", "src/new"], "fresh"),
    ("-aR", ["./src/sub/deep"], "fresh"),
    ("-aR --delete", ["src/./sub/"], "dst"),
    ("-tR", ["src/./sub/code.c"], "dst"),
    ("-aR --exclude=/src/sub/deep", ["src/sub"], "fresh"),
]


@pytest.mark.parametrize("options", OPTIONS)
def test_each_option_acts_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, ["-i", *options.split()])


@pytest.mark.parametrize(("options", "sources", "destination"), OPERANDS, ids=str)
def test_sources_and_destinations_are_read_as_in_rsync(way, options, sources, destination):
    assert_like_rsync(way, TREE, ["-i", *options.split()], sources, destination)


@pytest.mark.parametrize("shown", ["-v", "--out-format=%i|%n%L|%B|%M", "--out-format=%n"])
def test_items_are_shown_as_in_rsync(way, shown):
    tree = {name: entry for name, entry in TREE.items() if "extra" not in name}
    assert assert_like_rsync(way, tree, ["-a", shown]).out


KINDS = {
    "file": {"{}": b"file"},
    "link": {"{}": symlink("elsewhere")},
    "fifo": {"{}": node()},
    "hollow": {"{}": folder()},
    "folder": {"{}/inner/file": b"inner"},
}


@pytest.mark.parametrize(
    "options", ["-a", "-a --force", "-a --delete", "-an --force", "-au", "-a --existing --force"]
)
def test_any_kind_replaces_any_other(way, options):
    tree = {"dst/elsewhere/untouched": b"untouched", "src/elsewhere/untouched": b"untouched"}
    for new, new_entries in KINDS.items():
        for old, old_entries in KINDS.items():
            for side, entries in ("src", new_entries), ("dst", old_entries):
                name = f"{side}/{new} for {old}"
                tree |= {path.format(name): entry for path, entry in entries.items()}
    assert_like_rsync(way, tree, ["-i", *options.split()])


@needs_root
@pytest.mark.parametrize("options", ["-a", "-rg", "-ro", "-a --no-o --no-g", "-a --numeric-ids"])
def test_owners_and_devices_are_kept_as_in_rsync(way, options):
    tree = {
        "src/new": file(owner=(1, 2), mode=0o6755),
        "src/nameless": file(owner=(54321, 54322)),
        "src/changed": file(owner=(2, 1)),
        "dst/changed": file(),
        "src/folder": folder(owner=(1, 1)),
        "src/link": symlink("new", owner=(2, 2)),
        "src/device": node(stat.S_IFCHR, os.makedev(240, 3)),
        "src/renumbered": node(stat.S_IFBLK, os.makedev(240, 300)),
        "dst/renumbered": node(stat.S_IFBLK, os.makedev(240, 1)),
        "src/socket": node(stat.S_IFSOCK),
    }
    assert_like_rsync(way, tree, ["-i", *options.split()])


@pytest.mark.parametrize("options", ["-a --delete", "-r --delete"])
def test_an_ordinary_user_gets_through_read_only_folders(way, options):
    tree = {
        "src/locked": folder(mode=0o555),
        "src/locked/new": file(mode=0o444),
        "src/locked/inner": folder(mode=0o500),
        "src/locked/inner/file": b"inner",
        "src/locked/edited": file(b"edited", mode=0o400),
        "dst/locked": folder(mode=0o555),
        "dst/locked/edited": file(b"old", mode=0o400),
        "dst/gone/locked": folder(mode=0o555),
        "dst/gone/locked/file": b"gone",
    }
    assert_like_rsync(way, tree, ["-i", *options.split()], user=NOBODY)


@pytest.mark.parametrize("options", ["-a", "-ac", "-an", "-aH", "-a --link-dest=../older"])
def test_link_dest_acts_as_in_rsync(way, options):
    tree = {name.replace("dst/", "previous/"): entry for name, entry in TREE.items()}
    tree |= {"older/new": b"new", "older/mode": file(mode=0o750), "dst": folder()}
    assert_like_rsync(way, tree, ["-i", "--link-dest=../previous", *options.split()])


@pytest.mark.parametrize("options", ["-a", "-ac", "-an", "-a --size-only"])
def test_link_dest_relinks_a_copy(way, options):
    same = {"same": b"same", "link": symlink("same"), "mode": file()}
    tree = {
        f"{root}/{name}": entry for root in ("src", "dst", "last") for name, entry in same.items()
    }
    tree |= {"dst/mode": file(mode=0o600)}
    assert_like_rsync(way, tree, ["-i", "--link-dest=../last", *options.split()])


@pytest.fixture
def other_disk(work):
    if not os.path.isdir("/dev/shm") or os.stat("/dev/shm").st_dev == work.stat().st_dev:
        pytest.skip("there is no second file system to write to")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as path:
        with chdir(path):
            build("disk", {"a": b"a", "sub/b": b"b"})
        yield f"{path}/disk"


def test_one_file_system_acts_as_in_rsync(way, other_disk):
    tree = {"src/mounted": symlink(other_disk), "src/sub/c": b"c", "dst": folder(time=OLD)}
    assert "mounted/a" not in assert_like_rsync(way, tree, ["-aiLx"]).out
    assert "point dir mounted" in assert_like_rsync(way, tree, ["-aiLxx", "--info=mount"]).out


def test_a_snapshot_on_another_disk_is_copied_from(way, other_disk):
    tree = {"src/a": b"a", "src/sub/b": b"b"}
    assert_like_rsync(way, tree, ["-a", f"--link-dest={other_disk}"])


def test_sparse_stores_runs_of_zeros_as_holes(way):
    build("src", {"image": bytes(1 << 20) + b"data" + bytes(1 << 20)})
    assert sync(way, "-S").code == 0
    assert describe("dst") == describe("src")
    assert os.stat("dst/image").st_blocks * 512 < 1 << 17


def test_rule_files_that_arrive_protect_only_under_delete_after(way):
    tree = {"src/.rsync-filter": b"- *.o\n", "dst/a.o": b"o", "dst": folder(time=OLD)}
    assert "a.o" in assert_like_rsync(way, tree, ["-aiF", "--delete"]).out
    assert "a.o" not in assert_like_rsync(way, tree, ["-aiF", "--delete-after"]).out


def test_progress_names_the_same_items_as_in_rsync(way):
    for shown in "-P", "--progress", "--info=progress2":
        assert_like_rsync(way, TREE, ["-ai", shown])


def test_hard_links_are_mended_as_in_rsync(way):
    tree = {
        "src/a": b"first",
        "src/b": hard_link("src/a"),
        "src/c": hard_link("src/a"),
        "dst/a": b"first",
        "dst/b": b"first",
        "src/x": b"edited",
        "src/y": hard_link("src/x"),
        "dst/x": file(b"old", time=OLD),
        "dst/y": hard_link("dst/x"),
        "src/p": file(mode=0o600),
        "src/q": hard_link("src/p"),
        "dst/p": file(),
        "dst/q": hard_link("dst/p"),
    }
    assert_like_rsync(way, tree, ["-aiH"])


def test_a_folders_time_within_the_window_stays_unless_a_file_in_it_is_written(way):
    tree = {"dst/touched/a": file(time=OLD), "src/touched/a": file(), "src/filled/a": file()}
    for name in "plain", "closed", "filled", "touched":
        tree[f"src/{name}"] = folder()
        tree[f"dst/{name}"] = folder(0o700 if name == "closed" else 0o755, time=NEW + 1)
    assert_like_rsync(way, tree, ["-ai", "--modify-window=1"])
