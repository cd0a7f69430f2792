"""The far host's scripts, in each shell that is installed, with tools that know only POSIX."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from random import Random

import pytest

from tests.deploy.test_host_setup import pretend
from tests.deploy.test_takeover import install, named
from vsync_cli.deploy import far_shell
from vsync_cli.deploy.far_shell import StepFailed
from vsync_cli.deploy.host_facts import find_python, learn_facts
from vsync_cli.link.address import Host
from vsync_cli.link.far_command import serve_words

SHELLS = ["dash", "bash", "zsh", "busybox", "ksh93", "mksh", "posh", "yash"]
# What POSIX allows each tool, as a pattern of sh for any one word. Nothing else is on the PATH.
OPTIONS = {
    "cat": "[!-]*",
    "chmod": "[!-]*",
    "dd": "bs=*[0-9] | count=*[0-9]",
    "mkdir": "-p | [!-]*",
    "rm": "-f | -rf | [!-]*",
    "rmdir": "[!-]*",
    "uname": "-[smn] | -snm",
    "wc": "-c",
}
NOT_POSIX = "head", "tail", "ldd", "getconf", "readlink"  # as far as their usual use goes


@pytest.fixture(params=[shell for shell in SHELLS if shutil.which(shell)])
def tools(request, tmp_path):
    """Return a folder of strict tools and a shell, which keeps to POSIX when called `sh`."""
    (folder := tmp_path / "tools").mkdir()
    (folder / "sh").symlink_to(shutil.which(request.param))
    for tool, allowed in OPTIONS.items():
        real = f"{shutil.which('busybox')} {tool}" if request.param == "busybox" else f"/bin/{tool}"
        vetting = f"for word; do case $word in {allowed}) ;; *) exit 64 ;; esac; done\n"
        padding = "printf '   '; " * (tool == "wc")  # as on macOS and the BSDs
        pretend(folder, tool, f'{vetting}{padding}exec {real} "$@"')
    for tool in NOT_POSIX:
        pretend(folder, tool, "exit 64")
    return folder


@contextmanager
def login(tools, before="", after=""):
    """Yield a far shell whose home is beside `tools`, and vsync's folder in that home."""
    home = tools.with_name("it's a \\new home")
    home.mkdir(exist_ok=True)
    settings = 'HOME="${0%/*}/it\'s a \\new home" PATH=${0%/*}/tools'
    pretend(tools.parent, "rsh", f"unset XDG_DATA_HOME\n{before} {settings} {tools}/sh {after}")
    with far_shell.opened(Host("far"), f"{tools.parent}/rsh", print) as shell:
        yield shell, home / ".local/share/vsync"


@pytest.mark.parametrize("unpacker", [None, "gzip"])
def test_a_bundle_arrives_in_short_reads_and_is_cut_up(tools, unpacker):
    files = {"bin/python3": Random(0).randbytes(200_001), "lib/a b": b"\0", "lib/c": b"\n" * 70_000}
    with login(tools, before="/bin/dd bs=4099 2>/dev/null |") as (shell, home):
        assert (learn_facts(shell).home, find_python(shell, "none", "Linux")) == (str(home), None)
        shell.run("make_room")
        shell.run("can_run")
        shell.send(b"".join(files.values()), unpacker)
        shell.run("cut_up", *(word for name in files for word in (len(files[name]), name)))
        (python,) = home.glob("new-*/lib-python-new")
        assert {name: (python / name).read_bytes() for name in files} == files
    assert os.listdir(home.parents[2]) == []


def test_a_bundle_that_is_cut_short_is_refused(tools):
    with login(tools, before="/usr/bin/stdbuf -o0 /usr/bin/head -c 30000 |") as (shell, _):
        shell.run("make_room")
        with pytest.raises(StepFailed, match="cut short"):
            shell.send(bytes(40_000), None)


def test_only_a_dead_setup_of_this_very_host_is_cleared_away(tools):
    with login(tools) as (live, home):
        live.run("make_room")
        (work,) = home.iterdir()
        with subprocess.Popen("true") as ended:
            pass
        for name, space in ("dead", (work / "space").read_text()), ("elsewhere", "in other\n"):
            (home / f"new-{name}-{ended.pid}").mkdir()
            (home / f"new-{name}-{ended.pid}/space").write_text(space)
        with login(tools) as (second, _):
            second.run("make_room")
        assert set(os.listdir(home)) == {work.name, f"new-elsewhere-{ended.pid}"}


def test_the_launcher_is_found_and_starts_a_copy_that_is_then_removed(tools):
    with login(tools) as (shell, home):
        home.mkdir(parents=True)
        kept = install(home, "fits", host=named("twin"))
        install(home, "does not fit", kind="other", host=named("other"), loads="missing")
        launcher = home / "bin/vsync"
        launcher.write_text(launcher.read_text().replace("#!/bin/sh", f"#!{tools}/sh"))
        settings = {"env": {"HOME": str(home.parents[2]), "PATH": str(tools)}, "text": True}
        for words in ["sh", "-c", *serve_words("ssh", None)], serve_words("other", None):
            assert subprocess.check_output(words, input="", **settings) == "fits\n"
        assert shell.run("launcher_lines").count("exec") == 2
        assert (shell.run("remove", kept.name), list(home.iterdir())) == ("found", [kept])
