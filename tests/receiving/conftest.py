"""Real disks of other kinds, mounted in the test's folder. Without them, the test skips."""

import os
import shutil
import stat
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

_SFTP_SERVERS = ["/usr/lib/openssh/sftp-server", "/usr/libexec/openssh/sftp-server"]


class Disks(ExitStack):
    def tmpfs(self, path, options):
        self._mount(path, "mount", "-t", "tmpfs", "-o", f"{options},mode=755", "none", path)

    def ramfs(self, path):
        """Mount a ramfs, which has no extended attributes."""
        self._mount(path, "mount", "-t", "ramfs", "none", path)

    def ext4(self, path, size):
        device = self._image(size)
        self._run("mkfs.ext4", "-q", "-m0", "-O", "^has_journal", device)
        self._mount(path, "mount", device, path)
        os.rmdir(f"{path}/lost+found")

    def exfat(self, path):
        """Mount an exFAT disk, which ignores case, and has no links, owners or modes."""
        device = self._image(32 << 20)
        self._run("mkfs.exfat", device)
        self._mount(path, "mount.exfat-fuse", device, path)

    def sshfs(self, path, behind):
        """Mount an sshfs, which keeps whole seconds. Its server is a child, so needs no network."""
        server = next(filter(os.path.exists, _SFTP_SERVERS), None) or pytest.skip("no sftp-server")
        Path("sftp").write_text(f"#!/bin/sh\nexec {server}\n")
        os.chmod("sftp", 0o755)
        os.mkdir(behind)
        options = f"ssh_command={os.path.abspath('sftp')}"
        self._mount(path, "sshfs", "-o", options, f"x:{os.path.abspath(behind)}", path)

    def bind(self, path, behind):
        self._mount(path, "mount", "--bind", behind, path)

    def bind_file(self, path, behind):
        self._run("mount", "--bind", behind, path)
        self.callback(subprocess.run, ["umount", "--lazy", os.path.abspath(path)], check=True)

    def sharing(self, path, kind):
        """Mount a btrfs or XFS disk, whose files can share blocks."""
        device = self._image(320 << 20)
        self._run(f"mkfs.{kind}", "-q", device)
        self._mount(path, "mount", device, path)

    def device(self, path, data):
        """Make a node at `path` for a loop device that holds `data`."""
        device = self._image(len(data), f"{path}.image")
        Path(device).write_bytes(data)
        os.mknod(path, stat.S_IFBLK | 0o600, os.stat(device).st_rdev)

    def bindfs(self, path, behind, *options):
        os.makedirs(behind, exist_ok=True)
        self._mount(path, "bindfs", *options, behind, path)

    def _image(self, size, name="image"):
        with open(name, "wb") as image:
            image.truncate(size)
        device = self._run("losetup", "--find", "--show", name).strip()
        self.callback(subprocess.run, [_program("losetup"), "--detach", device], check=True)
        return device

    def _mount(self, path, *command):
        os.makedirs(path, exist_ok=True)
        self._run(*command)
        self.callback(subprocess.run, ["umount", "--lazy", os.path.abspath(path)], check=True)

    def _run(self, program, *words):
        if os.geteuid():
            pytest.skip("only root can mount a disk")
        ran = subprocess.run([_program(program), *words], capture_output=True, text=True)
        if ran.returncode:
            pytest.skip(f"{program} does not work here: {ran.stderr.strip()}")
        return ran.stdout


def _program(name):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    return path or pytest.skip(f"{name} is not installed")


@pytest.fixture
def elsewhere(work):
    """Yield a folder on another file system."""
    if not os.path.isdir("/dev/shm") or os.stat("/dev/shm").st_dev == work.stat().st_dev:
        pytest.skip("there is no second file system to write to")
    with tempfile.TemporaryDirectory(dir="/dev/shm") as path:
        yield path


@pytest.fixture
def disks(work):
    with Disks() as disks:
        yield disks
