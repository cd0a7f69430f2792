"""Real syncs, by a Python that is stripped of what the Pythons of other systems lack."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests import steady
from tests.scenarios.trees import OLD, build, contents, describe, file, noise, symlink, xattrs_of
from tests.sshd import VSYNC
from vsync_cli.tree import linux_calls
from vsync_cli.tree.unfinished import MARK
from vsync_cli.tree.write import kernel_copy

SYSTEMS = "conda", "darwin", "freebsd14", "openbsd7"
TEXT = b"".join(b"line %d\n" % (number**3) for number in range(20_000))
SHORT = "/sys/devices/system/cpu/online"  # it reads shorter than its size, as one that shrinks does


def pretending(system, *command):
    setting = {"PRETEND": system, "PYTHONPATH": str(Path(__file__).with_name("pretend"))}
    return subprocess.run(command, env=os.environ | setting, capture_output=True, text=True)


def synced(system, *options):
    words = "-a", "--json", "--no-whole-file", "--rounds=max", *options, "src/", "dst/"
    ran = pretending(system, *steady.COMMAND, *words)
    assert (ran.returncode, ran.stderr) == (0, "")
    return json.loads(ran.stdout)


def python(system, code):
    ran = pretending(system, sys.executable, "-c", code)
    assert ran.stderr == ""
    return ran.stdout.strip()


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_tree_arrives_on_each_system(work, system):
    xattrs = {} if system == "openbsd7" else {"user.a": b"1"}
    new = {
        "edited": file(TEXT.replace(b"line 27\n", b""), xattrs=xattrs),
        "packed": gzip.compress(b"first" + TEXT, mtime=0),
        "touched": b"same",
        "was a symlink/inner": b"inner",
        "sparse": b"begins",
    }
    old = {"edited": TEXT, "packed": gzip.compress(TEXT, mtime=0), "touched": b"same"}
    build("src", new)
    build("dst", {name: file(data, time=OLD) for name, data in old.items()})
    build("dst", {"was a symlink": symlink("..")})
    os.truncate("src/sparse", 17 << 20)
    report = synced(system, "-X", "--preallocate", "--fsync", "--delete")
    assert describe("dst") == describe("src")
    assert (report["files_unpacked"], report["files_repaired"]) == (1, 0)


@pytest.mark.parametrize("system", ["conda", "openbsd7"])
def test_zeros_are_written_in_place_on_conda_and_openbsd(work, system):
    build(".", {"src/a": TEXT + bytes(50_000) + TEXT, "dst/a": file(TEXT * 3, time=OLD)})
    inode = os.stat("dst/a").st_ino
    synced(system, "--inplace", "-S")
    assert describe("dst") == describe("src") and os.stat("dst/a").st_ino == inode


def test_a_large_file_is_summarized_without_preadv(work):
    old = noise(1 << 20) * 65
    build(".", {"src/a": old[:5000] + b"!" + old[5001:], "dst/a": file(old, time=OLD)})
    report = synced("darwin")
    assert contents("dst") == contents("src")
    assert report["bytes_sent"] < 10_000 and not report["files_repaired"]


@pytest.mark.skipif(not os.path.exists(SHORT), reason="there is no /sys")
def test_a_file_that_shrinks_is_named_on_a_system_without_enodata(work):
    ran = pretending("openbsd7", VSYNC, "-a", SHORT, "dst/")
    assert ran.returncode == 23 and "shrank" in ran.stderr


def test_attributes_that_cannot_be_seen_are_not_taken_for_absent(work):
    marked = {"user.a": b"1"}
    build("src", {"kept": file(xattrs=marked), "touched": b"same", "renamed": TEXT})
    build("dst", {"kept": file(xattrs=marked), "touched": file(b"same", time=OLD), "old": TEXT})
    inode = os.stat("dst/old").st_ino
    synced("musl", "--delete")
    assert describe("dst") == describe("src") and os.stat("dst/renamed").st_ino == inode
    ran = pretending("musl", VSYNC, "-aX", "src/", "dst/")
    assert ran.returncode == 23 and "no calls for extended attributes" in ran.stderr
    assert xattrs_of("dst/kept") == marked


def test_an_unfinished_file_is_known_on_macos(work):
    build(".", {"src/a": file(TEXT, time=OLD), "dst/a": file(xattrs={MARK: b"999 0"})})
    synced("darwin", "--inplace", "--update")
    assert contents("dst") == {"a": TEXT} and xattrs_of("dst/a") == {}


@pytest.mark.parametrize("system", ["darwin", "freebsd14"])
def test_names_of_attributes_are_listed_as_on_linux(work, system):
    build(".", {"a": file(xattrs={"user.a": b"1"})})
    code = (
        "import os; from vsync_cli.tree.attributes.xattr_calls import Entry\n"
        "entry = Entry(os.open('a', os.O_RDONLY)); print(entry.names(), entry.get(b'user.b'))"
    )
    assert python(system, code) == "[b'user.a'] None"


AT_ROOT = """
import os
from vsync_cli.tree.write.disk import Disk
from vsync_cli.tree.walk import FOLDER_FLAGS, Root, Walker
root, walker = Root(os.open("dst", FOLDER_FLAGS), b"dst"), Walker()
"""


def test_nothing_is_found_behind_a_symlink_on_freebsd(work):
    build("dst", {"link": symlink(".."), "a": b""})
    assert python("freebsd14", AT_ROOT + "print(walker.find(root, b'link/dst'))") == "None"


def test_a_read_only_destination_is_opened_without_proc(work):
    os.mkdir("dst", 0o555)
    assert python("darwin", AT_ROOT + "print(Disk(root, walker).unlock(b''))") == "True"
    assert os.stat("dst").st_mode & 0o777 == 0o755


def test_a_disk_that_tells_no_size_is_not_copied_as_empty(work):
    build(".", {"image": file(b"old", time=OLD)})
    ran = pretending("darwin", VSYNC, "--copy-devices", "/dev/zero", "image")
    assert ran.returncode == 23 and "size of a device" in ran.stderr
    assert Path("image").read_bytes() == b"old"


def test_the_kernel_copies_for_a_python_that_has_no_call_for_it(work, monkeypatch):
    monkeypatch.delattr(os, "copy_file_range", raising=False)
    data, block = noise(20_000), kernel_copy.BLOCK
    Path("old").write_bytes(data)
    with open("old", "rb") as old, open("new", "wb") as new:
        assert kernel_copy.copy_blocks(old.fileno(), block, new.fileno(), 2 * block, 9000) == 8192
        with pytest.raises(OSError, match="Bad file descriptor"):
            linux_calls.copy_file_range(new.fileno(), old.fileno(), block, 0, 0)
    assert Path("new").read_bytes() == bytes(2 * block) + data[block : 3 * block]
