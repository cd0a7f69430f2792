"""How often a large file is read, and what is written of it."""

import mmap
import os
import subprocess
import time
from pathlib import Path

import pytest

from tests.hooks import Point, at, before
from tests.scenarios.runs import sync
from tests.scenarios.traffic import Traffic
from tests.scenarios.trees import OLD, build, file, noise

SIZE = (68 << 20) + 512


@pytest.fixture(scope="module")
def versions():
    old = noise(SIZE)
    new = bytearray(old)
    for place in range(1000, SIZE, SIZE // 50):
        new[place] ^= 1
    return old, bytes(new)


def plant(old, new):
    build(".", {"src/a": new, "dst/a": file(old, time=OLD)})
    time.sleep(0.03)  # a file that has just been written is not trusted to be at rest


def measured(*options):
    sender, receiver = Traffic("sender"), Traffic("receiver")
    outcome = sync("push", *options, sender=sender.hook, receiver=receiver.hook)
    assert (outcome.code, outcome.report["files_repaired"]) == (0, 0)
    assert Path("dst/a").read_bytes() == Path("src/a").read_bytes()
    return sender, receiver


@pytest.mark.parametrize("tail", [b"", b"grown"], ids=["edited", "grown"])
@pytest.mark.parametrize("options", [[], ["--inplace"]], ids=str)
def test_each_end_reads_a_large_file_little_more_than_once(work, versions, options, tail):
    plant(versions[0], versions[1] + tail)
    sender, receiver = measured(*options)
    assert sender.read < 1.2 * SIZE > receiver.read
    assert receiver.written < SIZE / 100


def test_a_kernel_that_will_not_copy_costs_only_writes(work, versions):
    def refuse():
        raise OSError(38, "Function not implemented")

    plant(*versions)
    assert sync("push", receiver=before(os, "copy_file_range", refuse, "each")).code == 0
    assert Path("dst/a").read_bytes() == versions[1]


def test_a_basis_that_changes_after_its_summary_is_found_out(work, versions):
    def meddle():
        with open("dst/a", "r+b") as stream:
            os.pwrite(stream.fileno(), b"meddled", 500_000)

    plant(*versions)
    outcome = sync("push", receiver=at(Point.TEMP_OPENED, meddle))
    assert (outcome.code, outcome.report["files_repaired"]) == (0, 1)
    assert Path("dst/a").read_bytes() == versions[1]


def test_a_basis_that_changes_through_a_mapping_is_found_out(work, versions):
    """A write through a mapping moves none of the file's times, once the page is dirty."""
    plant(*versions)
    with open("dst/a", "r+b") as stream, mmap.mmap(stream.fileno(), 0) as mapped:
        mapped[500_000] = versions[0][500_000]
        time.sleep(0.03)
        meddle = at(Point.TEMP_OPENED, lambda: mapped.__setitem__(500_000, mapped[500_000] ^ 1))
        outcome = sync("push", receiver=meddle)
    assert (outcome.code, outcome.report["files_repaired"]) == (0, 1)
    assert Path("dst/a").read_bytes() == versions[1]


@pytest.mark.parametrize("kind", ["btrfs", "xfs"])
def test_an_edit_costs_only_its_own_blocks_on_a_disk_that_shares_them(work, disks, kind):
    def used():
        subprocess.run(["sync", "--file-system", "dst"], check=True)
        return (disk := os.statvfs("dst")).f_frsize * (disk.f_blocks - disk.f_bfree)

    disks.sharing("dst", kind)
    data = noise(16 << 20)
    plant(data, data[:5_000_000] + b"edit" + data[5_000_004:])
    os.link("dst/a", "dst/kept")
    was = used()
    measured()
    assert used() - was < 1 << 20
    assert Path("dst/kept").read_bytes() == data
