"""Extended attributes, ACLs, access times, owners' maps and --fake-super, beside rsync."""

import errno
import os
import stat
from contextlib import chdir
from pathlib import Path

import pytest

from tests.hooks import failing, setting
from tests.scenarios.oracle import assert_like_rsync, items, rsync
from tests.scenarios.runs import NOBODY, needs_root, placed, sync, vsync
from tests.scenarios.test_like_rsync import other_disk  # noqa: F401
from tests.scenarios.trees import (
    NEW,
    OLD,
    acl,
    build,
    describe,
    file,
    folder,
    hard_link,
    node,
    noise,
    symlink,
    xattrs_of,
)
from vsync_cli.tree.attributes import xattr_calls, xattr_records

SHARED = acl("u::6,u:1:6,g::4,g:2:4,m::6,o::4")
OTHER = acl("u::6,u:2:4,g::4,m::6,o::4")
DEFAULT = acl("u::7,u:1:7,g::5,m::7,o::0", "default")
ONE, TWO = {"user.a": b"1"}, {"user.a": b"2" * 99, "user.empty": b"", "user.c d": b"\0\xff"}

TREE = {
    "src": folder(xattrs=ONE),
    "src/new": file(xattrs=TWO | SHARED, atime=OLD),
    "src/read-only": file(mode=0o444, xattrs=ONE),
    "dst/read-only": file(mode=0o444, xattrs=TWO),
    "src/same": file(xattrs=TWO | SHARED),
    "dst/same": file(xattrs=TWO | SHARED),
    "src/gains": file(xattrs=ONE | SHARED),
    "dst/gains": file(),
    "src/loses": file(),
    "dst/loses": file(xattrs=TWO | SHARED),
    "src/other acl": file(xattrs=SHARED),
    "dst/other acl": file(xattrs=OTHER),
    "src/other mode": file(xattrs=SHARED, mode=0o640),
    "dst/other mode": file(xattrs=SHARED, mode=0o664),
    "src/edited": file(b"edited", xattrs=ONE, mode=0o755),
    "dst/edited": file(b"old", time=OLD, xattrs=TWO | OTHER, mode=0o640),
    "src/touched": file(xattrs=ONE | SHARED, atime=OLD + 5),
    "dst/touched": file(time=OLD, xattrs=TWO),
    "src/read": file(atime=OLD),
    "dst/read": file(),
    "src/script": file(mode=0o700),
    "dst/script": file(mode=0o644),
    "src/no script": file(),
    "dst/no script": file(mode=0o751),
    "src/fifo": node(xattrs=SHARED, atime=OLD),
    "src/link": symlink("new"),
    "src/old link": symlink("same"),
    "dst/old link": symlink("same", time=OLD),
    "src/moved link": symlink("same"),
    "dst/moved link": symlink("new"),
    "src/shared": folder(xattrs=DEFAULT | SHARED | ONE),
    "src/shared/plain": file(),
    "src/private/plain": file(),
    "src/private/sub": folder(),
    "dst/private": folder(xattrs=DEFAULT | TWO, time=OLD),
    "src/locked": folder(mode=0o555, xattrs=ONE),
}


@pytest.mark.parametrize(
    "options",
    [
        *("-aX", "-aA", "-rA", "-rltX", "-aAXU", "-aAXc", "-aAXn", "-aAX --no-A", "-aXX"),
        *("-rltE", "-rE", "-aE", "-aU", "-aUU", "-aJ", "-aJ --no-J", "-a --open-noatime"),
        *("-aX --delete -f-x_user.a -f-x_system.*", "-aX --delete -f-x!_user.a*"),
        *("-aX --delete -f-xr_*", "-aX --delete -f-xs_user.a -f-x_system.*", "-aA --chmod=o-r"),
    ],
)
def test_attribute_options_act_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, ["-i", *options.split()])


def test_an_ordinary_user_sets_attributes_on_read_only_entries(way):
    assert_like_rsync(way, TREE, ["-aiAXU"], user=NOBODY)


@pytest.mark.parametrize("options", ["-aAX", "-aX", "-a", "-aAXc"])
def test_link_dest_links_only_files_with_the_same_attributes(way, options):
    tree = {name.replace("dst/", "previous/"): entry for name, entry in TREE.items()}
    assert_like_rsync(way, tree | {"dst": folder()}, ["-i", "--link-dest=../previous", options])


@pytest.mark.parametrize("options", ["-X", "-A", "-U", "-AX --link-dest=../old"])
def test_no_change_reaches_an_older_snapshot(way, options):
    tree = {"src/a": file(xattrs=ONE | SHARED, atime=OLD), "old/a": file(xattrs=TWO | OTHER)}
    build(".", tree | {"dst/a": hard_link("old/a")})
    assert sync(way, *options.split()).code == 0
    assert os.stat("old/a").st_atime != OLD and xattrs_of("old/a") == xattrs_of("old/a") | TWO
    assert describe("old")["a"][:3] == ("-rw-r--r--", b"data", NEW * 10**9)
    assert os.path.samefile("old/a", "dst/a") == (options == "-U")
    assert ("X" in options) == (ONE.items() <= xattrs_of("dst/a").items())


@pytest.mark.parametrize("options", ["--inplace", "--delay-updates", "--backup-dir=../kept"])
@pytest.mark.parametrize("faking", [[], ["-M--fake-super"]], ids=["real", "faked"])
def test_attributes_arrive_however_a_file_is_written(work, options, faking):
    tree = {n: e for n, e in TREE.items() if not (faking and ("link" in n or "shared" in n))}
    assert_like_rsync("push", tree, ["-aiXU" if faking else "-aiAXU", options, *faking])


def test_attributes_outlast_a_temp_dir_on_another_disk(work, other_disk):  # noqa: F811
    build(".", TREE)
    assert sync("push", "-AXU", "-T", other_disk).code == 0
    assert os.stat("dst/new").st_atime == OLD and describe("dst") == describe("src")


def test_a_renamed_file_gets_its_new_attributes(way):
    data = noise(50_000)
    build(".", {"src/new": file(data, xattrs=ONE | SHARED), "dst/old": file(data, xattrs=TWO)})
    inode = os.stat("dst/old").st_ino
    assert sync(way, "-AX", "--delete").code == 0
    assert describe("dst") == describe("src") and os.stat("dst/new").st_ino == inode


@pytest.mark.parametrize("way", ["push", "pull"])
def test_an_unchanged_tree_costs_one_digest_and_a_change_little_more(work, way):
    def entry(number):
        return file(xattrs={"user.sum": noise(32, number)} | [SHARED, OTHER, {}][number % 3])

    build("src", {f"{number % 20}/{number}": entry(number) for number in range(600)})
    assert sync(way, "-AX").code == 0
    plain, unchanged = sync(way), sync(way, "-AX")
    assert unchanged.changed == [] and unchanged.cost < plain.cost + 80
    os.setxattr("src/7/307", "user.sum", b"other")
    changed = sync(way, "-AX", "--rounds=max")
    assert changed.changed == ["7/307"] and changed.cost < 1000


def test_open_noatime_leaves_the_sources_access_times(way):
    build("src", {"a": file(atime=OLD), "large": file(noise(2 << 20), atime=OLD)})
    assert sync(way, "-UU").code == 0
    assert {os.stat(path).st_atime for path in Path().glob("*/*")} == {OLD}


@needs_root
def test_open_noatime_still_reads_the_files_of_others(way):
    build(".", {"src/a": file(owner=(1, 1)), "dst": folder(owner=NOBODY)})
    assert sync(way, "--open-noatime", user=NOBODY).code == 0
    assert Path("dst/a").read_bytes() == b"data"


def test_attributes_past_the_limit_are_named_and_the_rest_arrives(way):
    lower_the_limit = setting(xattr_records, "MAX_XATTRS", 2)
    build(
        ".",
        {"src/many": file(xattrs=TWO), "dst/many": file(xattrs=ONE), "src/few": file(xattrs=ONE)},
    )
    outcome = sync(way, "-X", sender=lower_the_limit)
    assert outcome.code == 23 and "src/many" in outcome.err and "past the limit" in outcome.err
    assert xattrs_of("dst/many") == xattrs_of("dst/few") == ONE


def test_an_attribute_that_the_disk_has_no_room_for_is_no_full_disk(way):
    refuse = failing("setxattr", errno.ENOSPC)
    build(".", {"src/a": file(xattrs=ONE), "dst/a": file(), "src/b": file(xattrs=ONE)})
    outcome = sync(way, "-X", receiver=refuse)
    assert outcome.code == 23 and outcome.err.count("for user.a") == 2
    assert Path("dst/b").read_bytes() == b"data"


def test_attributes_are_kept_where_there_is_no_proc(way):
    without_proc = setting(xattr_calls, "_HAS_PROC", False)
    build(".", {name: entry for name, entry in TREE.items() if "fifo" not in name})
    assert sync(way, "-AX", sender=without_proc, receiver=without_proc).code == 0
    assert describe("dst") == describe("src")


CAPABILITY = {"security.capability": bytes.fromhex("01000002" + "00200000" + "00" * 12)}
PRIVILEGED = {
    "src": folder(owner=(2, 1)),
    "src/ping": file(owner=(1, 2), mode=0o4755, xattrs=CAPABILITY | {"security.label": b"l"} | ONE),
    "src/given away": file(owner=(1, 1)),
    "dst/given away": file(),
    "src/roots": file(mode=0o444, xattrs=SHARED),
    "src/nameless": file(owner=(54321, 54322)),
    "src/closed": folder(mode=0o1555, owner=(1, 1), xattrs=DEFAULT),
    "src/closed/link": symlink("../ping", owner=(2, 2)),
    "src/device": node(stat.S_IFCHR, os.makedev(240, 300), mode=0o664),
    "src/fifo": node(),
}


@needs_root
@pytest.mark.parametrize(
    "options",
    [
        *("-aAX", "-a --no-super", "-a --super", "-a --chown=daemon:bin", "-r --chown=:2"),
        *(
            "-r --chown=1",
            "-a --chown=nosuch",
            "-a --usermap=root:1,1-2:7,:bin",
            "-a --chown=1 --no-o",
        ),
        *("-r --groupmap=b?n:daemon,*:3", "-a --numeric-ids --usermap=daemon:5,2:6"),
        *("-aAX --fake-super", "-aAX -M--fake-super", "-rlogD -M--fake-super"),
        *(
            "-a --fake-super -M--super",
            "-a --fake-super --super",
            "-a --super --fake-super",
            "-aA --usermap=1:9",
        ),
    ],
)
def test_owner_options_and_fake_super_act_as_in_rsync(way, options):
    assert_like_rsync(way, PRIVILEGED, ["-i", *options.split()])


@needs_root
def test_a_capability_outlasts_a_new_owner(way):
    build(".", {"src/a": file(owner=(1, 1), xattrs=CAPABILITY), "dst/a": file(xattrs=CAPABILITY)})
    assert sync(way, "-X").code == 0 and describe("dst") == describe("src")


@needs_root
@pytest.mark.parametrize(("options", "code"), [("-aX", 0), ("-a --super --no-D", 23)])
def test_an_ordinary_user_tries_what_only_root_can_only_if_told(way, options, code):
    build(".", PRIVILEGED | {"out": folder(owner=NOBODY)})
    outcomes = [
        tool(*options.split(), *placed(way, ["src/"], f"out/{tool.__name__}"), user=NOBODY)
        for tool in (vsync, rsync)
    ]
    assert [outcome.code for outcome in outcomes] == [code, code]
    assert xattrs_of("out/vsync/ping") == xattrs_of("out/rsync/ping")


@needs_root
@pytest.mark.parametrize(("saver", "restorer"), [(vsync, rsync), (rsync, vsync), (vsync, vsync)])
def test_either_tool_restores_a_backup_that_an_ordinary_user_keeps(work, saver, restorer):
    build(".", PRIVILEGED | {"safe": folder(owner=NOBODY)})
    words = ["-aiAX", "-M--fake-super"]
    assert saver(*words, "src/", "host:safe/copy/", user=NOBODY).code == 0
    assert {entry[3:5] for entry in describe("safe").values()} == {NOBODY}
    assert restorer(*words, "src/", "host:safe/copy/", user=NOBODY)[:2] == (0, "")
    assert restorer(*words, "host:safe/copy/", "back/").code == 0
    assert describe("back") == describe("src")


def test_a_series_of_runs_under_fake_super_acts_as_in_rsync(work):
    tree = {"src/a": file(xattrs=TWO), "src/d/b": hard_link("src/a"), "src/d": folder(xattrs=ONE)}
    tree |= {"src/link": symlink("a"), "src/fifo": node()}
    steps = [
        "-aX --fake-super --chmod=a= src/ closed",
        "-aX --fake-super --chmod=a= src/ closed",
        "-aXH --fake-super closed/ again",
        "-aXX closed/ verbatim",
        "-aX closed/ bare",
        "-aX --fake-super --link-dest=../closed closed/ snapshot",
        "-a --fake-super --chown=5:6 src/ again",
        "-aX src/ again",
    ]
    stories = []
    for tool in vsync, rsync:
        build(tool.__name__, tree, owner=NOBODY if os.geteuid() == 0 else None)
        with chdir(tool.__name__):
            outcomes = [tool("-i", *step.split(), user=NOBODY) for step in steps]
            stories.append(
                [*((each.code, items(each)) for each in outcomes), *describe(".").items()]
            )
    assert stories[0] == stories[1]


@needs_root
def test_fake_super_may_be_part_of_the_far_program(work):
    build(".", PRIVILEGED)
    assert sync("push", "--rsync-path=nice rsync --fake-super").code == 0
    assert xattrs_of("dst/device") == {"user.rsync.%stat": b"20664 240,300 0:0"}


@needs_root
def test_a_real_symlink_gives_way_to_one_that_can_be_marked(work):
    build(".", {"src/link": symlink("a", owner=(1, 2)), "dst/link": symlink("a")})
    assert sync("pull", "--fake-super").code == 0
    assert xattrs_of("dst/link") == {"user.rsync.%stat": b"120777 0,0 1:2"}


@pytest.mark.parametrize("mark", [b"nonsense", b"40755 0,0 0:0", b"120777 0,0 0:0"])
def test_a_damaged_fake_super_mark_fails_only_its_file(work, mark):
    build("src", {"bad": file(b"\0", xattrs={"user.rsync.%stat": mark}), "good": b"good"})
    outcome = sync("push", "--fake-super")
    assert outcome.code == 23 and "src/bad" in outcome.err and os.listdir("dst") == ["good"]


@pytest.mark.parametrize(
    "options",
    [
        *("--usermap=bad", "--usermap=1:", "--groupmap=1x:2", "--chown=1 --chown=2"),
        *("--chown=:1 --groupmap=1:2", "--usermap=1:2 --usermap=2:1", "-XX --fake-super"),
    ],
)
def test_a_bad_attribute_option_changes_nothing(way, options):
    build("src", {"a": b"a"})
    assert sync(way, *options.split()).code == 1 and not os.path.exists("dst")


def test_a_folder_of_backups_gets_the_attributes_of_its_original(way):
    build(".", {"src/d": folder(xattrs=ONE), "src/d/a": b"new", "dst/d/a": file(time=OLD)})
    assert sync(way, "-X", "--backup-dir=../kept").code == 0
    assert describe("kept")["d"][-1] == ONE
