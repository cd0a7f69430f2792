"""--backup keeps what rsync's keeps, and never loses the version that it replaces."""

import errno
import os
from pathlib import Path

import pytest

from tests.hooks import failing, instead
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, needs_root, sync, vsync
from tests.scenarios.test_like_rsync import KINDS, TREE
from tests.scenarios.trees import (
    OLD,
    build,
    contents,
    describe,
    file,
    folder,
    hard_link,
    node,
    noise,
    symlink,
)
from vsync_cli.session import route

DATA = noise(50_000)
EDITED = {"src/a": b"the new", "dst/a": file(b"old", time=OLD)}
EARLIER = {"dst/edited~": b"earlier", "dst/stray~": b"stray", "dst/extra.old": b"older extra"}


@pytest.mark.parametrize(
    "options",
    [
        *(
            "-ab",
            "-rb",
            "-abc",
            "-abI",
            "-abH",
            "-abn --delete",
            "-ab --delete",
            "-a --suffix=.old",
        ),
        *("-ab --delete-before", "-ab --delete-after", "-ab --delete-excluded"),
        *("-ab --suffix=.old --delete", "-ab --delete -f+_*", "-ab --delay-updates --fsync"),
        *("-a --backup-dir=../kept/today --delete", "-a --backup-dir=kept --delete"),
        *("-r --backup-dir=../kept --suffix=.old --delete", "-a --backup-dir=. --suffix=.old"),
        *("-ab --suffix=", "-ab --suffix=a/b", "-a --backup-dir=.", "-a --backup-dir=same"),
    ],
)
def test_backup_options_act_as_in_rsync(way, options):
    assert_like_rsync(way, TREE | EARLIER, ["-i", *options.split()])


@pytest.mark.parametrize("options", ["-b", "--backup-dir=kept"])
def test_a_file_sent_to_another_name_is_backed_up_as_in_rsync(way, options):
    assert_like_rsync(way, EDITED | {"src/b": b"other"}, ["-ai", options], ["src/b"], "dst/a")


@pytest.mark.parametrize("options", ["-b", "--backup-dir=../kept"])
def test_any_kind_is_kept_when_another_replaces_it(way, options):
    tree = {"dst": folder(time=OLD)}
    for new, new_entries in KINDS.items():
        for old, old_entries in KINDS.items():
            if old != "folder" or options != "-b":
                for side, entries in ("src", new_entries), ("dst", old_entries):
                    name = f"{side}/{new} for {old}"
                    tree |= {path.format(name): entry for path, entry in entries.items()}
    assert_like_rsync(way, tree, ["-ai", "--force", options])


def test_earlier_backups_of_another_kind_give_way(way):
    tree = EDITED | {"src/sub/b": b"the new", "dst/sub/b": b"old", "kept/a/inner": b"inner"}
    tree |= {"kept/sub": symlink("../outside"), "outside": folder()}
    assert_like_rsync(way, tree, ["-a", "--backup-dir=../kept"])


def test_an_ordinary_user_keeps_files_of_read_only_folders(way):
    tree = {f"{side}/locked": folder(mode=0o555) for side in ("src", "dst")}
    tree |= {"src/locked/a": b"the new", "dst/locked/a": b"old", "dst/locked/b": b"gone"}
    build(".", tree, owner=NOBODY if os.geteuid() == 0 else None)
    assert sync(way, "--delete", "--backup-dir=../kept", user=NOBODY).code == 0
    assert contents("kept") == {"locked/a": b"old", "locked/b": b"gone"}
    assert os.stat("kept/locked").st_mode & 0o777 == 0o555


def test_a_folder_whose_backups_would_stay_in_it_is_left_whole(way):
    build(".", {"src/a": b"file", "dst/a/inner": b"inner"})
    outcome = sync(way, "-b", "--force")
    assert (outcome.code, contents("dst")) == (23, {"a/inner": b"inner"})
    assert "--backup-dir" in outcome.err


def test_a_renamed_file_is_not_sent_again_and_its_old_name_is_kept(way):
    build(".", {"src/new": DATA, "dst/old": DATA, "src/x": DATA[1:], "dst/y": DATA[1:]})
    build(".", {"src/y": DATA[2:], "dst/x": DATA[2:]})
    old = describe("dst")
    assert sync(way, "--delete", "--backup-dir=../kept", "--no-W").cost < 2000
    assert (describe("dst"), describe("kept")) == (describe("src"), old)
    assert {path.stat().st_nlink for path in Path().glob("*/*")} == {1}


def test_another_disk_gets_copies_with_their_attributes(way, elsewhere):
    build("src", {"a": b"the new", "sub/link": symlink("new"), "sub": folder(mode=0o750)})
    build("dst", {"a": file(DATA, mode=0o640, time=OLD), "sub/link": symlink("old", time=OLD)})
    build("dst", {"sub/fifo": node(), "sub/gone": b"gone", "sub": folder(mode=0o750)})
    old = describe("dst", folder_times=False)
    assert sync(way, "--delete", f"--backup-dir={elsewhere}/kept").code == 0
    assert describe(f"{elsewhere}/kept", folder_times=False) == old
    assert describe("dst") == describe("src")


def test_half_a_copy_that_a_killed_run_left_is_cleared(work, elsewhere):
    die_while_copying = instead(
        os, "listxattr", lambda *_, **__: os._exit(9), when=lambda *_: os.listdir(elsewhere)
    )
    build(".", EDITED)
    assert sync("pull", f"--backup-dir={elsewhere}", receiver=die_while_copying).code == 9
    assert Path("dst/a").read_bytes() == b"old" and len(os.listdir(elsewhere)) == 1
    assert sync("pull", f"--backup-dir={elsewhere}").code == 0
    assert (contents(elsewhere), contents("dst")) == ({"a": b"old"}, {"a": b"the new"})


def test_what_cannot_be_backed_up_stays(way):
    name = "n" * 255
    build(".", {f"src/{name}": b"the new", f"dst/{name}": b"old"})
    outcome = sync(way, "-b")
    assert (outcome.code, contents("dst")) == (23, {name: b"old"})
    assert "for its backup" in outcome.err
    os.rename(f"src/{name}", "src/a")
    assert sync(way, "-b", "--delete").code == 23
    assert contents("dst") == {name: b"old", "a": b"the new"}


def test_a_disk_without_hard_links_keeps_backups_too(way):
    build(".", EDITED)
    no_links = failing("link", errno.EPERM)
    no_placing = failing("rename", when=lambda old, _: old.startswith(b".vsync-"))
    assert sync(way, "-b", receiver=lambda: (no_links(), no_placing())).code == 23
    assert contents("dst") == {"a": b"old"}
    assert sync(way, "-b", receiver=no_links).code == 0
    assert contents("dst") == {"a": b"the new", "a~": b"old"}


def test_a_backup_takes_no_name_that_the_source_has(way):
    build(".", EDITED | {"src/a~": b"the source's own", "dst/a~": b"its old self"})
    assert sync(way, "-b").code == 0
    found = contents("dst")
    assert found.items() >= contents("src").items()
    assert {found["a~~"], found["a~~~"]} == {b"old", b"its old self"}


@pytest.mark.parametrize("moment", ["--delete-before", "--delete-during", "--delete-after"])
def test_a_run_does_not_delete_the_backups_that_it_has_made(way, moment):
    build(".", EDITED | {"dst/a~": b"earlier"})
    assert sync(way, "-b", "--delete-excluded", "--exclude=*.o", moment).code == 0
    assert contents("dst") == {"a": b"the new", "a~": b"old"}


def test_a_backup_dir_in_the_destination_is_safe_from_delete(way):
    build(".", EDITED | {"dst/kept/earlier": b"earlier"})
    assert sync(way, "--delete", "--backup-dir=kept").code == 0
    assert contents("dst/kept") == {"a": b"old", "earlier": b"earlier"}


def test_a_backup_never_replaces_a_folder_that_holds_the_destination(way):
    build(".", {"src/dst": b"the new", "dst/dst": b"old"})
    assert sync(way, "--backup-dir=..").code == 0
    assert (contents("dst"), Path("dst~").read_bytes()) == ({"dst": b"the new"}, b"old")


def test_new_attributes_alone_do_not_use_up_a_backup(way):
    build(".", {"src/a": file(mode=0o600), "dst/a": file(), "snapshot": hard_link("dst/a")})
    build(".", {"dst/a~": b"earlier"})
    assert sync(way, "-b").code == 0
    assert contents("dst") == {"a": b"data", "a~": b"earlier"}


@pytest.mark.parametrize("options", ["--inplace -b", "--append --backup-dir=kept"])
def test_a_file_that_is_changed_in_place_is_copied_first(way, options):
    tree = {"src/a": DATA + b"more", "dst/a": file(DATA, time=OLD), "twin": hard_link("dst/a")}
    assert_like_rsync(way, tree, ["-ai", *options.split()])


def test_a_file_that_is_replaced_from_link_dest_is_kept(way):
    build(".", EDITED | {"last/a": b"the new"})
    assert sync(way, "-b", "--link-dest=../last").code == 0
    assert contents("dst") == {"a": b"the new", "a~": b"old"}


@needs_root
def test_a_full_disk_deletes_nothing_early_for_space_that_backups_keep(way, disks):
    disks.tmpfs("dst", "size=128k")
    build(".", {"src/new": noise(100_000, 1), "dst/old": noise(100_000)})
    assert sync(way, "-b", "--delete").code == 11
    assert contents("dst") == {"old": noise(100_000)}


@pytest.mark.parametrize("planted", ["src", "dst"])
def test_a_symlink_from_the_sender_does_not_lead_backups_outside(way, planted):
    build(".", EDITED | {f"{planted}/kept": symlink("../outside"), "outside": folder()})
    assert sync(way, "--backup-dir=kept/today").code == (23 if planted == "src" else 1)
    assert (os.listdir("outside"), Path("dst/a").read_bytes()) == ([], b"old")


def test_a_confined_key_keeps_its_backups_within_its_folder(work):
    build("jail", EDITED | {"door": symlink("../outside")})
    build(".", {"outside": folder()})

    def push(*options, **settings):
        return vsync("-a", *options, "jail/src/", "host:dst", serve=["--root=jail"], **settings)

    unchecked = instead(
        route, "with_implied", lambda options: options.replace(suffix=b"/../../../outside/a")
    )
    for path in "../../outside", "../door", "/../outside/new", "/door/new":
        assert push(f"--backup-dir={path}").code in (0, 1)
        assert os.listdir("outside") == []
        build("jail", EDITED)
    assert push("-b", near=unchecked).code == 12
    assert push("--backup-dir=/kept").code == 0
    assert (contents("jail/kept"), os.listdir("outside")) == ({"a": b"old"}, [])
