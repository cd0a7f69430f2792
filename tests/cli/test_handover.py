"""Through a symlink called rsync, what vsync cannot do goes to the real rsync, and only that."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.scenarios.oracle import SHELL
from tests.scenarios.trees import build, contents, file, symlink
from tests.sshd import BARE_PATH, SCRIPTS, VSYNC, reserved_port
from vsync_cli.cli.rsync.own_options import needless_to_rsync

BARE_HOST = f"""sh -c 'shift; exec env -i PATH={BARE_PATH} sh -c "$*"' ssh"""
FILES = {"a": b"a", "b": b"b"}


def script(text):
    return file(f"#!/bin/sh\n{text}\n".encode(), mode=0o755)


@pytest.fixture(autouse=True)
def programs(work):
    """Put vsync and the real rsync on PATH as `rsync`. The real one notes each start."""
    noting = script(f'echo "$1" >>{work}/started; exec {shutil.which("rsync")} "$@"')
    build(".", {"ours/rsync": symlink(VSYNC), "real/rsync": noting})
    build("src", FILES)


def rsync(*words, path=("ours", "real", SCRIPTS, "/bin"), **settings):
    environment = {"PATH": os.pathsep.join(map(os.path.abspath, path)), "HOME": os.getcwd()}
    command = ["rsync", *words]
    settings |= {"env": environment, "capture_output": True, "text": True, "timeout": 60}
    return subprocess.run(command, **settings)


def handed_over():
    return os.path.exists("started")


def test_the_version_reads_as_rsyncs_and_says_that_it_is_vsync():
    text = rsync("--version").stdout
    assert re.match(r"rsync  version 3\.\d\.\d  protocol version 3\d\n.*vsync", text)
    capabilities = re.split(r"\s*[,\n]\s*", re.search(r"(?s)Capabilities:(.+)\n\n", text)[1])
    assert {"ACLs", "xattrs", "hardlinks", "no iconv"} <= set(capabilities)
    assert json.loads(rsync("-VV").stdout)["capabilities"]["xattrs"] is True
    assert not handed_over()


@pytest.mark.parametrize("destination", ["dst", "host:dst"])
def test_what_vsync_can_do_is_not_handed_over(destination):
    ran = rsync("-a", "-e", SHELL, "src/", destination)
    assert (ran.returncode, ran.stdout + ran.stderr, contents("dst")) == (0, "", FILES)
    assert rsync("-a", "-e", SHELL, "missing", destination).returncode == 23
    assert rsync("-a", "-e", "sh -c 'exit 255'", "src/", "host:dst").returncode == 255
    assert rsync("-a", "", "dst").returncode == 1
    assert not handed_over()


def test_batch_files_are_written_and_read_by_the_real_rsync():
    assert rsync("-a", "--rounds", "1", "--only-write-batch=batch", "src/", "dst").returncode == 0
    with open("batch") as batch:
        assert rsync("-a", "--read-batch=-", "dst", stdin=batch).returncode == 0
    assert contents("dst") == FILES


@pytest.mark.parametrize(
    "words",
    ["--no-unpack --unpack", "--alphabet=bits --algorithm paper", "--no-allow-empty-source"],
)
def test_options_that_only_tune_vsync_are_left_out_of_a_handover(words):
    ran = rsync("-a", *words.split(), "-e", BARE_HOST, "src/", "host:dst")
    assert (ran.returncode, ran.stderr, contents("dst")) == (0, "", FILES)


def test_a_value_that_looks_like_an_option_of_vsync_is_handed_over():
    build("src", {"--setup": b"x", "--rounds": b"x"})
    words = "--exclude", "--setup", "--exclude", "--rounds", "--iconv=utf8,utf8"
    assert (rsync("-a", *words, "src/", "dst").returncode, contents("dst")) == (0, FILES)


def test_an_option_that_changes_the_result_is_not_left_out():
    ran = rsync("-a", "--gitignore", "-e", BARE_HOST, "src/", "host:dst")
    assert (ran.returncode, os.path.exists("dst")) == (1, False) and "--gitignore" in ran.stderr


def test_rsync_has_none_of_the_options_that_are_left_out():
    names = [option.names[-1] for option in needless_to_rsync()]
    assert "--unpack" in names
    for name in names:
        assert "unknown option" in rsync(name, "--version", path=["real", "/bin"]).stderr


def test_a_list_past_the_limit_reaches_rsync_whole():
    text = ("#" * 999 + "\n") * 20_000 + "- b\n"
    ran = rsync("-a", "-f._-", "src/", "dst", input=text)
    assert (ran.returncode, handed_over(), contents("dst")) == (0, True, {"a": b"a"})


def test_the_real_rsync_can_start_its_server_through_the_symlink():
    assert rsync("-a", "--iconv=utf8,utf8", "-e", SHELL, "src/", "host:dst").returncode == 0
    assert (Path("started").read_text().split(), contents("dst")) == (["-a", "--server"], FILES)


@pytest.fixture
def port():
    with reserved_port() as port:
        yield port


def test_a_daemon_is_started_and_reached_by_the_real_rsync(work, port):
    Path("config").write_text(f"use chroot = no\nlog file = {work}/log\n[m]\npath = {work}/src\n")
    words = ["--daemon", "--no-detach", "--config=config", "--address=127.0.0.1", f"--port={port}"]
    with subprocess.Popen(["ours/rsync", *words], stdin=subprocess.DEVNULL) as daemon:
        try:
            while rsync("-a", f"rsync://127.0.0.1:{port}/m/", "dst").returncode:
                assert daemon.poll() is None
                time.sleep(0.05)
        finally:
            daemon.terminate()
    assert contents("dst") == FILES


@pytest.mark.parametrize("operands", [["src/", "host:dst"], ["host:src/", "dst"]])
def test_a_host_without_vsync_is_left_to_rsync_without_a_word(operands):
    ran = rsync("-av", "--log-file=log", "-e", BARE_HOST, *operands)
    assert (ran.returncode, ran.stderr, contents("dst")) == (0, "", FILES)
    assert ran.stdout.count("file list") == Path("log").read_text().count("file list") == 1


def test_a_host_that_is_too_old_for_an_option_is_left_to_rsync(release_0_1):
    build(".", {"dst/a": b"older"})
    ran = rsync("-ab", "-e", SHELL, f"--remote-vsync={release_0_1}", "src/", "host:dst")
    assert (ran.returncode, ran.stderr, contents("dst")) == (0, "", FILES | {"a~": b"older"})


@pytest.mark.parametrize("option", ["--files-from=-", "--include-from=/dev/stdin", "-f._-"])
def test_a_list_that_was_read_from_stdin_is_not_lost(option):
    entry, last = ("a", "-r") if "files" in option else ("+ a", "--exclude=*")
    text = "# more than a pipe holds\n" * 10_000 + entry
    ran = rsync("-a", option, last, "-e", BARE_HOST, "src/", "host:dst/", input=text)
    assert (ran.returncode, ran.stderr, contents("dst")) == (0, "", {"a": b"a"})


def test_a_list_that_was_read_from_a_named_pipe_is_not_lost():
    os.mkfifo("list")
    with subprocess.Popen("echo b >list", shell=True):
        ran = rsync("-a", "--exclude-from=list", "-e", BARE_HOST, "src/", "host:dst")
    assert (ran.returncode, contents("dst")) == (0, {"a": b"a"})


@pytest.mark.parametrize("more", ["", "-v"])
def test_other_ways_back_to_vsync_do_not_loop(work, more):
    wrapper = script(f'exec {work}/ours/rsync {more} "$@"')
    build(".", {"twin/rsync": symlink(VSYNC), "wrapper/rsync": wrapper})
    words, detour = ["-a", "--iconv=utf8,utf8", "src/", "dst"], ["ours", "twin", "wrapper"]
    ran = rsync(*words, path=detour)
    assert (ran.returncode, os.path.exists("dst")) == (1, False)
    assert re.search(r"--iconv.*\n.*\n.*no real rsync on PATH.*\nrsync error: .*code 1", ran.stderr)
    assert (rsync(*words, path=[*detour, "real"]).returncode, contents("dst")) == (0, FILES)
