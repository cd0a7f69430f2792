"""--ignore-errors lets deletion go on, but spares what may be the last copy of a source."""

import os

import pytest

from tests.receiving.test_deletion import DATA, no_large_writes
from tests.scenarios.oracle import assert_like_rsync
from tests.scenarios.runs import NOBODY, needs_root, sync
from tests.scenarios.trees import build, contents, file, folder

MOMENTS = ["--delete", "--delete-before", "--delete-after"]


@needs_root  # to compare a file that its owner may not read
@pytest.mark.parametrize("moment", MOMENTS)
def test_deletion_goes_on_after_a_read_error_as_in_rsync(way, moment):
    tree = {"src/a": b"a", "src/closed": file(mode=0), "dst/extra": b"extra", "dst/gone/b": b"b"}
    options = ["-aiO", moment, "--ignore-errors"]
    assert "extra" in assert_like_rsync(way, tree, options, ["src/", "missing"], user=NOBODY).out


def test_a_folder_that_cannot_be_read_keeps_what_it_holds(way):
    tree = {"src/closed": folder(mode=0), "dst/closed/a": b"a", "dst/extra": b"extra"}
    build(".", tree, owner=NOBODY if os.geteuid() == 0 else None)
    assert sync(way, "--delete", "--ignore-errors", user=NOBODY).code == 23
    os.chmod("dst/closed", 0o700)
    assert contents("dst") == {"closed/a": b"a"}


@pytest.mark.parametrize("moment", MOMENTS)
def test_the_old_version_of_a_file_that_fails_is_still_kept(way, moment):
    build(".", {"src/final": DATA + b"edit", "dst/draft": DATA, "dst/extra": b"extra"})
    assert sync(way, moment, "--ignore-errors", receiver=no_large_writes).code == 23
    assert contents("dst") == {"draft": DATA}
