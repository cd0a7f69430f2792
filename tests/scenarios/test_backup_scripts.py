"""The kinds of line that rsync-time-backup and Back In Time run, and what they read of the run."""

import os
import re
from pathlib import Path

from tests.hooks import Point, at
from tests.receiving.conftest import disks  # noqa: F401
from tests.scenarios.runs import NOBODY, placed
from tests.scenarios.test_like_rsync import TREE
from tests.scenarios.test_shown_like_rsync import SNAPSHOT, as_rsync, assert_told_alike
from tests.scenarios.trees import build, file, folder, noise

TIME_BACKUP = """-D --numeric-ids --links --hard-links --one-file-system --itemize-changes --times
    --recursive --perms --owner --group --stats --human-readable --log-file log"""
BACK_IN_TIME = """--recursive --times --devices --specials --hard-links --human-readable -s --links
    --acls --xattrs --perms --executability --group --owner --no-inc-recursive --delete
    --delete-excluded -v -i --chmod=Du+wx --include=/sub/ --exclude=*.o --include=/sub/**"""


def test_time_backup_makes_a_first_and_a_later_snapshot(way):
    for more in [], ["--link-dest=../last"]:
        words = [*TIME_BACKUP.split(), *more, "--"]
        code, *_, log = assert_told_alike(as_rsync, way, words, TREE | SNAPSHOT, destination="new/")
        assert (code, [line for line in log if line.startswith("rsync")]) == (0, [])


def test_time_backup_learns_of_a_full_disk(way, disks):  # noqa: F811
    disks.tmpfs("dst", "size=64k")
    build("src", {"big": noise(200_000)})
    assert as_rsync(*TIME_BACKUP.split(), *placed(way, ["src/"], "dst/")).code == 11
    assert re.search(r"No space left on device \(28\)(?s:.*)rsync error:", Path("log").read_text())


def test_back_in_time_takes_a_snapshot(way):
    words = [*BACK_IN_TIME.split(), "--out-format=BACKINTIME: %i %n%L", "--link-dest=../last"]
    _, out, *_ = assert_told_alike(as_rsync, way, words, TREE | SNAPSHOT, destination="new/")
    assert [line for line in out if re.match(r"BACKINTIME: [<>]f\.st.* edited", line)]


def test_back_in_time_reads_progress_and_errors(way):
    tree = {"src/a": noise(50_000), "src/closed": file(mode=0), "dst": folder()}
    build(".", tree, owner=NOBODY if os.geteuid() == 0 else None)
    words = ["-rh", "--info=progress2", *placed(way, ["src/"], "dst/")]
    code, out, err = as_rsync(*words, user=NOBODY)
    assert re.search(r"\r +[\d.]+K +100% +[\d.]+[kMG]B/s +\d+:\d\d:\d\d \(xfr#", out)
    assert (code, bool(re.match(r"rsync: .*closed: Permission denied \(13\)\n", err))) == (23, True)


def test_a_file_that_vanishes_has_the_words_that_wrappers_filter_out(way):
    vanish = at(Point.CONTENTS_ASKED_FOR, lambda: os.remove("src/a"))
    build("src", {"a": b"a"})
    hook = {"near" if way == "push" else "far": vanish}
    code, _, err = as_rsync("-a", *placed(way, ["src/"], "dst/"), **hook)
    first, last = err.splitlines()
    assert (code, first) == (24, 'file has vanished: "src/a"')
    assert last.startswith("rsync warning: some files vanished before they could be transferred")
