"""A copy is one state that its source really had, or the code is not 0."""

import os
import time
from itertools import count
from pathlib import Path

import pytest

from tests.hooks import before
from tests.scenarios.runs import sync
from tests.scenarios.trees import build, noise

PAGE = 4096


@pytest.mark.parametrize("pages", [(0, -1), (150,), (0,)], ids=str)
def test_a_commit_that_also_appends_is_never_torn(work, pages):
    """The commit is tried before each of the reads that an undisturbed sender makes."""
    states = [noise(200 * PAGE), bytearray(noise(200 * PAGE))]
    for page in pages:
        states[1][page * PAGE] ^= 1
    states[1] += bytes(PAGE)

    def commit():
        with open("src/db", "r+b") as database:
            database.write(states[1])

    build("src", {"db": states[0]})
    time.sleep(0.03)  # a file that has just been written is read once more
    counting = before(os, "pread", lambda: os.write(2, b"<read>"), "each")
    reads = sync("copy", sender=counting).err.count("<read>")
    assert reads > 3
    for moment in range(1, reads + 1):
        os.remove("dst/db")
        build("src", {"db": states[0]})
        assert sync("copy", sender=before(os, "pread", commit, moment)).code == 0
        assert Path("dst/db").read_bytes() in states


def test_a_file_that_keeps_growing_and_changing_is_not_excused(way):
    def commit():
        with open("src/db", "r+b") as database:
            database.write(os.urandom(8))
            database.seek(0, os.SEEK_END)
            database.write(b"more")

    build(".", {"src/db": noise(200 * PAGE), "dst/db": b"old"})
    assert sync(way, sender=before(os, "pread", commit, "each")).code == 23
    assert Path("dst/db").read_bytes() == b"old"


@pytest.mark.parametrize("size", [20, 2 << 20])
def test_a_file_that_is_forever_replaced_arrives_in_some_whole_version(way, size):
    def replace():
        version = next(versions)
        Path("next").write_bytes(bytes([version % 256]) * (size + version))
        os.rename("next", "src/status")

    versions = count(1)
    build("src", {"status": bytes(size)})
    assert sync(way, sender=before(os, "pread", replace, "each")).code == 0
    arrived = Path("dst/status").read_bytes()
    assert arrived == bytes([(len(arrived) - size) % 256]) * len(arrived)
