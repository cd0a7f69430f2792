"""Where rsync fits, vsync fits. Where nothing would, nothing is lost."""

import os
import shutil

import pytest

from tests.hooks import Point, at, instead
from tests.scenarios.runs import placed, sync, vsync
from tests.scenarios.test_file_faults import cut_after
from tests.scenarios.trees import OLD, build, contents, describe, file, hard_link, noise

MB = 1 << 20


def blobs(pattern, count, size=MB, seed=0, **more):
    return {pattern.format(n): file(noise(size, seed + n), **more) for n in range(count)}


def fill(folder):
    """Take all the space that is left, with a file that runs are told to exclude."""
    with open(f"{folder}/.filler", "wb", buffering=0) as filler, pytest.raises(OSError):
        while True:
            filler.write(bytes(4096))


def hide_the_limit():
    """Hide the disk's limit until it is hit, as a quota does. This is a hook."""
    roomy = os.statvfs("/")
    instead(os, "fstatvfs", lambda _: roomy)()


@pytest.mark.parametrize(
    "options",
    [
        "-a --delete",
        "-r --delete",
        "-aW --delete",
        "-ac --delete-before",
        "-a --delete-after --exclude=*.o",
        "-a --delete --delay-updates",
        "-a --delete --max-delete=100",
        "-a --delete --chmod=g+w",
    ],
)
def test_a_rename_needs_no_space(disks, way, options):
    disks.tmpfs("dst", "size=4m")
    build("src", blobs("new/{}-renamed", 5, 100_000) | blobs("small/s{}", 3, 50, 9))
    build("dst", blobs("old/{}", 5, 100_000, time=OLD) | blobs("tiny/t{}", 3, 50, 9, time=OLD))
    fill("dst")
    outcome = vsync(*options.split(), "--exclude=.filler", *placed(way, ["src/"], "dst/"))
    assert outcome.code == 0, outcome.err
    os.unlink("dst/.filler")
    assert contents("dst") == contents("src")
    assert set(os.listdir("dst")) == {"new", "small"}


def test_renamed_hard_links_need_no_space(disks, way):
    disks.tmpfs("dst", "size=3m")
    build("src", {"new/a": noise(2 * MB), "new/b": hard_link("new/a")})
    build("dst", {"old/a": noise(2 * MB), "old/b": hard_link("old/a")})
    assert sync(way, "-H", "--delete").code == 0
    assert describe("dst") == describe("src")


@pytest.mark.parametrize("order", [(1, 0, 2), (1, 2, 0), (3, 0, 1)], ids=str)
def test_swaps_and_rotations_need_no_space(disks, way, order):
    disks.tmpfs("dst", "size=3500k")
    versions = [file(noise(MB if n < 3 else 1000, n), time=OLD + 10 * n) for n in range(4)]
    build("dst", {f"log.{n}": versions[n] for n in range(3)})
    build("src", {f"log.{n}": versions[version] for n, version in enumerate(order)})
    assert sync(way).code == 0
    assert describe("dst") == describe("src")


def test_a_rename_needs_no_space_where_there_are_no_links(disks, way):
    disks.exfat("dst")
    build(".", {"src/new/big": noise(18 * MB), "dst/old/big": noise(18 * MB)})
    assert vsync("-rt", "--delete", *placed(way, ["src/"], "dst/")).code == 0
    assert contents("dst") == contents("src")


@pytest.mark.parametrize("hook", [None, hide_the_limit], ids=["stated", "hidden"])
class TestWhereRsyncFits:
    def test_updates_that_do_not_fit_together_arrive_in_turn(self, disks, way, hook):
        disks.tmpfs("dst", "size=14m")
        build("dst", blobs("f{}", 12, time=OLD))
        build("src", {name: data[:-1] + b"!" for name, data in contents("dst").items()})
        assert sync(way, receiver=hook).code == 0
        assert describe("dst") == describe("src")

    @pytest.mark.parametrize("options", ["--delete", "--delete-before", "--delete --delay-updates"])
    def test_extraneous_files_are_deleted_early_to_make_room(self, disks, way, hook, options):
        disks.tmpfs("dst", "size=7m")
        build(".", blobs("dst/day{}", 3, 2 * MB) | blobs("src/day{}", 4, 2 * MB))
        os.unlink("src/day0")
        assert sync(way, *options.split(), receiver=hook).code == 0
        assert describe("dst") == describe("src")

    @pytest.mark.parametrize("sparse", [[], ["-S"]], ids=str)
    def test_a_resumed_file_needs_its_size_once(self, disks, hook, sparse):
        disks.tmpfs("dst", "size=12m")
        build("src", {"big": noise(9 * MB)})
        assert sync("pull", "--partial", sender=cut_after(7 * MB)).code == 12
        with open("src/big", "r+b") as big:  # what was kept is no longer all right
            big.write(bytes(100_000))
        assert sync("pull", "--partial", *sparse, receiver=hook).code == 0
        assert describe("dst") == describe("src")


def test_a_resumed_file_on_a_tight_disk_is_not_sent_again(disks):
    disks.tmpfs("dst", "size=12m")
    build("src", {"big": noise(9 * MB)})
    sync("pull", "--partial", sender=cut_after(7 * MB))
    assert sync("pull", "--partial").cost < 4 * MB
    assert describe("dst") == describe("src")


def test_a_disk_that_is_out_of_inodes_gets_room_by_deleting(disks, way):
    disks.tmpfs("dst", "nr_inodes=50")
    build(".", blobs("dst/old/{0}/f", 20, 10) | blobs("src/new/{0}/f", 20, 11, 100))
    assert sync(way, "--delete").code == 0
    assert describe("dst") == describe("src")


def test_a_full_ext4_disk_takes_a_new_folder_in_place_of_an_old_one(disks, way):
    disks.ext4("dst", 8 * MB)
    build(".", blobs("dst/old/{}", 4) | blobs("src/new/{}", 3, seed=9))
    fill("dst")
    assert sync(way, "--delete", "--exclude=.filler").code == 0
    os.unlink("dst/.filler")
    assert describe("dst") == describe("src")


def test_a_small_disk_within_the_destination_gets_room_by_deleting(disks, way):
    disks.tmpfs("dst/small", "size=5m")
    build(".", blobs("dst/small/old{}", 4) | blobs("src/small/new{}", 4, seed=9))
    build(".", blobs("dst/elsewhere{}", 9, seed=20))
    assert sync(way, "--delete").code == 0
    assert contents("dst") == contents("src")


def test_a_folder_makes_way_for_the_file_that_takes_its_name(disks, way):
    disks.tmpfs("dst", "size=4m")
    build(".", {"dst/data/inner": noise(3 * MB), "src/data": noise(3 * MB + 1, 1)})
    assert sync(way, "--delete").code == 0
    assert describe("dst") == describe("src")


def test_no_more_is_deleted_early_than_must_be(disks):
    disks.tmpfs("dst", "size=7m")
    build(".", blobs("dst/old{}", 6) | {"src/new": noise(2 * MB, 9)})
    outcome = sync("pull", "--delete", receiver=at(Point.BATCH_BEGUN, lambda: os._exit(1)))
    assert outcome.code == 1
    assert len(os.listdir("dst")) == 5


@pytest.mark.parametrize("hook", [None, hide_the_limit], ids=["stated", "hidden"])
def test_nothing_is_deleted_for_a_file_that_would_not_fit_anyway(disks, way, hook):
    disks.tmpfs("dst", "size=4m")
    build(".", {"dst/draft": noise(MB), "src/final": noise(MB) + noise(5 * MB, 1), "src/a": b"a"})
    outcome = sync(way, "--delete", receiver=hook)
    assert outcome.code == 11
    assert "cannot write dst/final: No space left on device" in outcome.err
    assert "nothing was deleted" in outcome.err
    assert contents("dst") == {"draft": noise(MB), "a": b"a"}


def test_delete_after_never_deletes_early(disks):
    disks.tmpfs("dst", "size=3m")
    build(".", {"dst/old": noise(2 * MB), "src/new": noise(2 * MB, 1)})
    assert sync("push", "--delete-after").code == 11
    assert list(contents("dst")) == ["old"]


def test_a_file_is_not_overwritten_while_its_new_name_has_no_space(disks, way):
    disks.exfat("dst")
    build(".", {"dst/log": file(noise(18 * MB), time=OLD), "src/log": b"fresh"})
    shutil.copy2("dst/log", "src/log.1")
    outcome = vsync("-rt", *placed(way, ["src/"], "dst/"))
    assert outcome.code == 11
    assert "dst/log was left as it was" in outcome.err
    assert contents("dst") == {"log": noise(18 * MB)}


def test_delayed_updates_are_all_switched_or_none_is(disks, way):
    disks.tmpfs("dst", "size=2m")
    build("dst", {"page": file(b"v1", time=OLD), "was a file": b"v1", "renamed": noise(9000)})
    os.symlink("v1", "dst/current")
    build("src", {"page": b"v2", "was a file/a": b"v2", "big": noise(3 * MB), "moved": noise(9000)})
    os.symlink("v2", "src/current")
    old = describe("dst")
    outcome = sync(way, "--delete", "--delay-updates")
    assert (outcome.code, set(outcome.changed) - {"."}) == (11, set())
    assert describe("dst") == old
