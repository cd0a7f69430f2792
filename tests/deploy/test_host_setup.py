"""`vsync setup`, to a far account whose HOME and PATH cannot see this project."""

import gzip
import json
import lzma
import os
import re
import shutil
import subprocess
from pathlib import Path
from random import Random

import pytest

from tests.deploy.paused import paused_sync
from tests.scenarios.runs import needs_root
from tests.sshd import VSYNC, need
from tests.views.programs import made_up_program
from tests.views.samples import tarred
from vsync_cli.deploy.far.launcher import read_launcher
from vsync_cli.deploy.far.running import libraries_in_use

OF_GLIBC = {"libc", "libdl", "libm", "libpthread", "librt", "libutil"}
USE_SQLITE_AND_LZMA = """
import lzma, os, sqlite3
live, snapshot = sqlite3.connect(os.environ["TMPDIR"] + "/live.db"), sqlite3.connect(":memory:")
live.executescript("pragma journal_mode=wal; create table t(x); insert into t values ('kept')")
live.backup(snapshot)
dump = "".join(snapshot.iterdump()).encode()
assert b"'kept'" in lzma.decompress(lzma.compress(dump))
"""


def libraries_from_the_system(python):
    """Return the libraries that a brought Python links to but lacks. A host may lack them too."""
    binaries = [python / "bin/python3", *python.rglob("*.so*")]
    dynamic = subprocess.check_output(["readelf", "-d", *binaries], text=True)
    needed = re.findall(r"\(NEEDED\).*\[(lib.+)\]", dynamic)
    assert "libsqlite3.so.0" in needed
    return {name.partition(".")[0] for name in needed if not (python / "lib" / name).exists()}


def pretend(tools, name, text):
    (tools / name).write_text(f"#!/bin/sh\n{text}\n")
    (tools / name).chmod(0o755)


def test_setup_makes_a_bare_host_usable_and_remove_undoes_it(far, tools, edited):
    new, old = edited
    assert far.vsync("push", new, "far:~/data").returncode == 127

    logins = far.logins()
    ran = far.vsync("setup", "far")
    assert ran.returncode == 0, ran.stderr
    assert "by copying its modules" in ran.stdout
    assert far.vsync("push", "--rounds=max", new, "far:~/data").returncode == 0
    assert old.read_bytes() == new.read_bytes()
    assert far.logins() == logins + 2
    launcher = far.home / ".local/share/vsync/bin/vsync"
    assert "made to serve" in subprocess.getoutput(f"'{launcher}' --help")

    assert "removed" in far.vsync("setup", "--remove", "far").stdout
    assert os.listdir(far.home / ".local/share") == []
    assert far.vsync("push", new, "far:~/data").returncode == 127


def test_a_second_setup_replaces_a_damaged_copy_under_a_banner_and_another_shell(far, tools):
    data = far.folder / "data home"
    login = f'echo Welcome; exec {need("tcsh")} -f -c "$SSH_ORIGINAL_COMMAND"'
    far.admit(path=tools, command=login, XDG_DATA_HOME=data)
    assert far.vsync("setup", "far").returncode == 0
    (first,) = data.glob("vsync/lib-*")
    (first / "vsync_cli/errors.py").write_text("raise SystemExit(99)")
    assert far.vsync("setup", "far").returncode == 0
    assert far.vsync("pull", f"far:{far.folder}/key.pub", far.folder / "copy").returncode == 0


def test_a_host_with_only_a_shell_is_sent_a_python_that_does_all_that_serve_does(far, bare):
    source, copy = far.folder / "source", far.home / "copy"
    source.mkdir()
    text = "".join(f"{Random(line).random()}\n" for line in range(20_000)).encode()
    (source / "Größe").write_bytes(text)
    (source / "log.gz").write_bytes(gzip.compress(text))
    (source / ".rsync-filter").write_text("- *.o\n", encoding="utf-16")
    far.admit(path=bare, LC_ALL="C", PYTHONHOME="/nowhere")
    ran = far.vsync("push", "--setup", f"{source}/", "far:copy")
    assert ran.returncode == 0, ran.stderr
    assert "by sending it with a Python and wheels" in ran.stderr
    (python,) = far.home.glob(".local/share/vsync/lib-python-*")
    assert not [path for path in python.rglob("*") if path.stem in ("ssl", "unittest", "pydoc")]
    settings = {"PYTHONUTF8": "1", "TMPDIR": str(far.folder)}
    subprocess.run([python / "bin/python3", "-PSc", USE_SQLITE_AND_LZMA], env=settings, check=True)
    assert not libraries_from_the_system(python) - OF_GLIBC

    rows = ["--rounds=1"], ["--rounds=max", "--inplace"], ["-AXS", "-b", "--preallocate"]
    for count, options in enumerate(rows):
        text = text.replace(b"0.%d" % count, b"edit", 1)
        (source / "Größe").write_bytes(text)
        (source / "log.gz").write_bytes(gzip.compress(text))
        ran = far.vsync("push", "-acF", "--delete", "--json", *options, f"{source}/", "far:copy")
        assert (ran.returncode, ran.stderr) == (0, "")
        assert json.loads(ran.stdout)["files_updated"] == 2
        for name in "Größe", "log.gz":
            assert (copy / name).read_bytes() == (source / name).read_bytes()
    for edits in 0, 2:  # its own liblzma, and the kernels for programs
        image = tarred(lzma.compress(text[edits:99_000]), made_up_program(0, 900, edits=edits))
        (source / "image").write_bytes(image)
        ran = far.vsync("push", "-c", "--json", "--rounds=max", source / "image", "far:image")
    assert json.loads(ran.stdout)["bytes_sent"] < 3000
    assert (far.home / "image").read_bytes() == image
    ran = far.vsync("pull", "-F", "--gitignore", "far:copy/*", far.folder / "back")
    assert (ran.returncode, ran.stderr) == (0, "")
    assert (far.folder / "back/Größe").read_bytes() == text

    # An update keeps the Python, unless that is damaged.
    program = python / "bin/python3"
    before = program.stat().st_ino
    assert (far.vsync("setup", "far").returncode, program.stat().st_ino) == (0, before)
    shutil.rmtree(python / "lib/python3.13/lib-dynload")
    assert far.vsync("setup", "far").returncode == 0
    assert far.vsync("pull", "far:copy/log.gz", far.folder / "again").returncode == 0
    assert len(list(python.parent.glob("lib-python-*"))) == 2  # a sync may be using the damaged one
    assert "removed" in far.vsync("setup", "--remove", "far").stdout
    assert os.listdir(far.home / ".local/share") == []


def test_a_python_off_the_path_can_be_named(far, tools):
    (tools / "python3").rename(far.home / "odd python")
    ran = far.vsync("setup", "--python", "python3", "far")
    assert ran.returncode == 127
    assert "no Python 3.11" in ran.stderr
    assert "there was no vsync" in far.vsync("setup", "--remove", "--python", "x", "far").stdout
    assert "by copying" in far.vsync("setup", "--python", "~/odd python", "far").stdout


@pytest.mark.parametrize(
    ("tool", "text", "cause"),
    [
        ("ldd", "echo 'musl libc (x86_64)' >&2; exit 1", "musl"),
        ("getconf", "echo glibc 2.12", "2.12"),
        ("uname", "[ $1 = -s ] && echo Linux || echo '../riscv64'", "riscv64"),
        ("uname", "[ $1 = -s ] && echo FreeBSD || echo x86_64", "FreeBSD"),
    ],
)
def test_a_host_that_no_python_can_be_sent_to_is_told_why(far, bare, tool, text, cause):
    pretend(bare, tool, text)
    ran = far.vsync("setup", "far")
    assert (ran.returncode, os.listdir(far.home)) == (127, [])
    assert "no Python 3.11" in ran.stderr and cause in ran.stderr


@needs_root
@pytest.mark.parametrize(
    ("options", "cause"),
    [("noexec", "noexec"), ("ro", "Read-only"), ("size=40k", "is full"), ("size=4m", "is full")],
)
def test_a_home_that_fails_is_named_and_left_empty(far, tools, options, cause):
    subprocess.run(["mount", "-t", "tmpfs", "-o", options, "tmpfs", far.home], check=True)
    try:
        ran = far.vsync("setup", "far")
        assert (ran.returncode, os.listdir(far.home)) == (11, [])
    finally:
        subprocess.run(["umount", "-l", far.home], check=True)
    assert cause in ran.stderr


def test_a_failed_download_is_explained_and_leaves_nothing(far, bare, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(far.folder / "cache"))
    ran = far.vsync("setup", "far")
    assert (ran.returncode, os.listdir(far.home)) == (11, [])
    assert ran.stderr.count("failed on this machine") == 1 and "No matching" in ran.stderr
    assert os.listdir(far.folder / "cache/vsync") == []


def test_a_link_that_drops_leaves_the_last_copy_and_nothing_more(far, tools, edited):
    assert far.vsync("setup", "far").returncode == 0
    before = sorted(far.home.rglob("*"))
    far.admit(path=tools, command=f"{need('stdbuf')} -o0 {need('head')} -c 200000 | sh")
    assert far.vsync("setup", "far").returncode == 11
    assert sorted(far.home.rglob("*")) == before
    far.admit(path=tools)
    assert far.vsync("push", edited[0], "far:").returncode == 0


def test_first_pushes_side_by_side_all_arrive(far, tools, edited):
    command = [VSYNC, "push", "-q", "--setup", "-e", far.rsh, edited[0]]
    pushes = [subprocess.Popen([*command, f"far:{name}"]) for name in "ab"]
    assert [push.wait() for push in pushes] == [0, 0]
    assert (far.home / "a").read_bytes() == (far.home / "b").read_bytes() == edited[0].read_bytes()
    assert len(os.listdir(far.home / ".local/share/vsync")) == 2


def test_a_key_that_is_limited_to_serve_is_explained(far):
    far.admit(command=f"{VSYNC} serve")
    ran = far.vsync("setup", "far")
    assert ran.returncode == 12
    assert "limited to one command" in ran.stderr


@pytest.mark.parametrize("stream", ["1", "2"])
@pytest.mark.parametrize("tool", ["sh", "uname", "mkdir"])
def test_all_that_a_host_prints_is_inert(far, tools, tool, stream):
    (tools / tool).unlink(missing_ok=True)
    pretend(tools, tool, f"printf '\\033]0;title\\007\\233\\n' >&{stream}; exit 1")
    if tool == "uname":
        (tools / "python3").unlink()
    ran = far.vsync("setup", "far")
    assert ran.returncode
    assert (ran.stdout + ran.stderr).replace("\n", "").isprintable()


def test_what_a_release_installed_is_used_updated_and_removed(far, tools, edited, release):
    (new, old), home = edited, far.home / ".local/share/vsync"

    def version():
        return subprocess.check_output([home / "bin/vsync", "--version"], text=True)

    assert far.vsync("setup", "far", program=release).returncode == 0
    assert far.vsync("push", "--setup", new, "far:~/data").returncode == 0
    assert (old.read_bytes(), version()) == (new.read_bytes(), f"vsync {release.version}\n")
    (released,) = home.glob("lib-*")
    with paused_sync(far) as finish:
        assert far.vsync("setup", "far").returncode == 0
        (today,) = read_launcher(home / "bin/vsync")
        assert set(home.glob("lib-*")) == {released, Path(today.library)}
        assert version() == subprocess.check_output([VSYNC, "--version"], text=True)
        assert libraries_in_use(home) == {released.name}
        finish()
    assert far.vsync("pull", "far:data", far.folder / "copy", program=release).returncode == 0
    assert far.vsync("setup", "far", program=release).returncode == 0
    assert "removed" in far.vsync("setup", "--remove", "far").stdout
    assert not home.exists()


def test_a_running_sync_outlasts_setups_and_a_removal(far, tools):
    home = far.home / ".local/share/vsync"
    assert far.vsync("setup", "far").returncode == 0
    (first,) = home.glob("lib-*")
    with paused_sync(far) as finish:
        (first / "vsync_cli/of_another_version.py").touch()
        assert far.vsync("setup", "far").returncode == 0
        assert len(list(home.glob("lib-*"))) == 2
        assert "still running" in far.vsync("setup", "--remove", "far").stdout
        assert list(home.iterdir()) == [first]
        finish()
    assert far.vsync("setup", "--remove", "far").stdout == f"far: removed vsync from {home}.\n"
    assert not home.exists()


def test_a_file_in_the_way_of_vsyncs_folder_is_explained(far, tools):
    (far.home / ".local").touch()
    ran = far.vsync("setup", "far")
    assert ran.returncode == 11
    assert "Not a directory" in ran.stderr


@pytest.mark.parametrize("route", ["two hops", "no shell"])
def test_setup_and_syncs_pass_through_other_remote_shells(far, tools, edited, route):
    new, old = edited
    if route == "two hops":
        (tools / "ssh").symlink_to(need("ssh"))
        far.rsh = f"{far.rsh} jump {far.rsh}"
    else:
        pretend(far.folder, "exec", f'shift; cd; exec env -i HOME="$HOME" PATH={tools} "$@"')
        far.rsh = f"env 'HOME={far.home}' {far.folder}/exec"
    logins = far.logins()
    ran = far.vsync("push", "--setup", new, "far:data")
    assert ran.returncode == 0, ran.stderr
    assert old.read_bytes() == new.read_bytes()
    assert far.logins() - logins == (6 if route == "two hops" else 0)
    assert far.vsync("pull", "--remote-vsync", VSYNC, "far:data", new).returncode == 0
    assert "removed" in far.vsync("setup", "--remove", "far").stdout
