"""--copy-devices and --write-devices, on loop devices that the tests make and name."""

import os
import stat
from pathlib import Path

import pytest

from tests.scenarios.runs import needs_root, placed, sync, vsync
from tests.scenarios.traffic import Traffic
from tests.scenarios.trees import build, contents, noise

pytestmark = needs_root
DATA = noise(3 << 20)
EDITED = DATA[:5000] + DATA[9000:] + DATA[5000:9000]


def run(way, *words, **settings):
    *options, source, destination = words
    return sync(way, *options, source=source, destination=destination, **settings)


def test_a_device_is_copied_into_a_file(way, disks):
    disks.device("disk", DATA)
    assert run(way, "--copy-devices", "disk", "copy.img").code == 0
    assert contents(".")["copy.img"] == DATA
    with open("disk", "r+b") as disk:
        disk.write(b"changed")
    outcome = run(way, "--copy-devices", "--no-W", "--rounds=max", "disk", "copy.img")
    assert contents(".")["copy.img"] == b"changed" + DATA[7:] and outcome.cost < 5000


def test_writing_a_device_leaves_its_node_and_the_rest_of_its_data(way, disks):
    build(".", {"new.img": EDITED})
    disks.device("disk", DATA + b"rest" * 128)
    outcome = run(way, "--write-devices", "--no-W", "--rounds=max", "new.img", "disk")
    assert (outcome.code, outcome.changed) == (0, ["new.img"]) and outcome.cost < 10_000
    assert Path("disk").read_bytes() == EDITED + b"rest" * 128
    assert stat.filemode(os.stat("disk").st_mode) == "brw-------"


def test_between_devices_only_what_differs_is_written(way, disks):
    disks.device("from", DATA[:-1] + b"!")
    disks.device("to", DATA)
    os.symlink("to", "by-name")
    traffic = Traffic("receiver")
    outcome = run(
        way, "--copy-devices", "--write-devices", "from", "by-name", receiver=traffic.hook
    )
    assert outcome.code == 0 and 0 < traffic.written <= 4096
    assert Path("to").read_bytes() == DATA[:-1] + b"!" and os.path.islink("by-name")


def test_a_dry_run_writes_nothing_to_a_device(work, disks):
    build(".", {"new.img": EDITED})
    disks.device("disk", DATA)
    assert run("push", "-n", "--write-devices", "new.img", "disk").changed == ["new.img"]
    assert Path("disk").read_bytes() == DATA


def test_a_device_that_is_too_small_is_refused(way, disks):
    build(".", {"new.img": EDITED + b"x"})
    disks.device("disk", DATA)
    outcome = run(way, "--write-devices", "new.img", "disk")
    assert outcome.code == 11 and "holds 3,145,728 bytes, and 3,145,729 are needed" in outcome.err
    assert Path("disk").read_bytes() == DATA


def test_a_mounted_device_is_refused(way, disks):
    build(".", {"new.img": EDITED})
    disks.ext4("mounted", 8 << 20)
    os.mknod("disk", stat.S_IFBLK | 0o600, os.stat("mounted").st_dev)
    outcome = run(way, "--write-devices", "new.img", "disk")
    assert outcome.code == 23 and "It is mounted" in outcome.err
    assert EDITED[:512] != Path("disk").read_bytes()[:512]


def test_a_device_is_never_written_without_write_devices(work, disks):
    build(".", {"new.img": EDITED})
    disks.device("disk", DATA)
    os.link("disk", "same")
    assert run("push", "--inplace", "new.img", "disk").code == 0
    assert (contents(".")["disk"], Path("same").read_bytes()) == (EDITED, DATA)


def test_a_character_device_takes_a_file_of_any_size(way):
    build(".", {"new.img": DATA})
    os.mknod("null", stat.S_IFCHR | 0o600, os.stat(os.devnull).st_rdev)
    assert run(way, "--write-devices", "new.img", "null").code == 0
    assert stat.S_ISCHR(os.stat("null").st_mode)


@pytest.mark.parametrize(
    ("way", "option", "paths"),
    [("push", "--write-devices", ("new.img", "disk")), ("pull", "--copy-devices", ("disk", "out"))],
)
def test_a_confined_key_opens_no_device(work, disks, way, option, paths):
    build(".", {"new.img": EDITED})
    disks.device("disk", DATA)
    outcome = vsync(option, *placed(way, paths[:1], paths[1]), serve=["--root", "."])
    assert outcome.code == 3 and f"Leave out {option}" in outcome.err
    assert Path("disk").read_bytes() == DATA and not os.path.exists("out")


def test_a_confined_key_takes_a_copy_of_a_device_at_the_near_end(work, disks):
    disks.device("disk", DATA)
    assert vsync("--copy-devices", "disk", "host:out", serve=["--root", "."]).code == 0
    assert contents(".")["out"] == DATA
