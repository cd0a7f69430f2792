"""The options about the connection, and those that only tune rsync."""

import os
import subprocess
import time
from datetime import datetime
from pathlib import Path

import pytest

from tests.hooks import around
from tests.scenarios.oracle import SHELL, assert_like_rsync, rsync
from tests.scenarios.runs import NOBODY, needs_root, placed, sync, vsync
from tests.scenarios.test_like_rsync import TREE
from tests.scenarios.trees import build, contents, file, folder, node, noise, symlink
from tests.sshd import VSYNC
from vsync_cli.cli import stop_time
from vsync_cli.cli.arguments.option_table import ACCEPTED, GROUPS

TUNING = """-z --zc=zstd --compress-level=9 --zt=2 --old-compress --new-compress
    --skip-compress=gz/jpg --cc=md5,xxh64 --checksum-seed=7 -B1k -yy --no-i-r
    --max-alloc=2G -s --trust-sender --insecure-links --blocking-io --outbuf=L --protocol=31
    --debug=none --no-motd --port=22 --address=localhost --sockopts=TCP_NODELAY --early-input=names
    """.split()  # noqa: SIM905
UNDOING = "--no-z --no-y --no-s --no-blocking-io --no-iconv --no-N --no-bwlimit --no-timeout"


@pytest.mark.parametrize(
    "options",
    [
        pytest.param(" ".join(TUNING), id="tuning"),
        f"--bwlimit=1 --timeout=1 {UNDOING}",
        "-4 --stop-after=5",
        "-6 --time-limit=5 --stop-at=2090-1-1",
        "--old-dirs --delete",
        "--drop-D",
        "-M--drop-D -M--blocking-io",
    ],
)
def test_connection_and_tuning_options_act_as_in_rsync(way, options):
    assert_like_rsync(way, TREE, ["-ai", *options.split()])


def test_every_accepted_option_is_tried_beside_rsync():
    tried = {word.partition("=")[0].replace("no-", "") for word in TUNING} | {"-B", "-y"}
    untried = [option.key for option in GROUPS[ACCEPTED] if not tried & set(option.names)]
    assert untried == ["qsort"]  # which rsync's own far end refuses


@pytest.mark.parametrize(
    "option",
    [
        *("--cc=crc", "--zc=rar", "--zl=high", "-B1G", "--max-alloc=1", "--outbuf=x", "--stderr=x"),
        *("--info=bogus", "--debug=bogus", "--stop-after=0", "--stop-at=2001-1-1", "--stop-at=x"),
        *("--stop-at=25:00", "--stop-at=2-30", "-Mfoo", "--copy-as=no-such-user", "--contimeout=1"),
        *("--password-file=names", "--files-from=:names", "--arch", "-N"),
    ],
)
def test_what_rsync_refuses_is_refused_with_its_code(work, option):
    build(".", {"src/a": b"a", "names": b"a"})
    assert vsync("-a", option, "src/", "dst").code == rsync("-a", option, "src/", "dst").code != 0
    assert not os.path.exists("dst")


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2031-12-31T23:59", "2031-12-31 23:59"),
        ("31/1/2", "2031-01-02 00:00"),
        ("1-30", "2031-01-30 00:00"),
        ("2-29", "2032-02-29 00:00"),
        ("14:00", "2030-04-10 14:00"),
        ("9:05", "2030-04-11 09:05"),
        ("1", "2030-05-01 00:00"),
        ("31", "2030-05-31 00:00"),
        ("10T12:30", "2030-05-10 12:30"),
        (":59", "2030-04-10 12:59"),
        (":30", "2030-04-10 13:30"),
    ],
)
def test_stop_at_means_the_next_time_that_fits(text, moment):
    now = datetime(2030, 4, 10, 12, 30, 20).timestamp()
    assert stop_time.at_moment(text, now) == datetime.fromisoformat(moment).timestamp()


def test_a_run_that_is_stopped_loses_nothing_and_the_next_one_finishes(way):
    build(".", {"src/big": noise(300_000), "dst/big": b"old", "dst/extra": b"extra"})

    offsets = iter([59.7])
    almost_a_minute_passes = around(time, "time", lambda now: now() - next(offsets, 0))
    words = ["-a", "--delete", *placed(way, ["src/"], "dst/")]
    code, _, err = vsync("--stop-after=1", "--bwlimit=20", *words, near=almost_a_minute_passes)
    assert (code, "stopping at requested limit" in err) == (30, True)
    assert contents("dst") == {"big": b"old", "extra": b"extra"}
    assert (vsync(*words).code, contents("dst")) == (0, contents("src"))


@pytest.mark.parametrize(
    ("shell", "options", "given"),
    [("ssh", "-4", "-4"), ("ssh", "-4 --ipv6", "-6"), ("ssh", "-a", ""), ("other", "-4", "")],
)
def test_only_ssh_is_told_the_address_family(work, shell, options, given):
    build(".", {shell: file(b'#!/bin/sh\necho "$@" >words\nexit 255', mode=0o755), "a": b""})
    subprocess.run([VSYNC, *options.split(), "-e", f"./{shell}", "a", "host:"], capture_output=True)
    words = Path("words").read_text().partition("host")[0].split()
    assert [word for word in words if word != "-T"] == given.split()


@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize("list", ["--files-from=:names", "--files-from=host:names0 -0"])
def test_a_list_may_be_at_the_far_end(work, way, list):
    assert "sub/" in assert_like_rsync(way, TREE, ["-ai", *list.split()]).out


@pytest.mark.parametrize("way", ["push", "pull"])
def test_a_far_list_stays_within_the_root(work, way):
    tree = {"root/names": b"a\n", "secret": b"b\n", "root/link": symlink("../secret")}
    tree |= {"root/up": symlink(".."), "root/fifo": node()}
    build(".", tree | {f"{side}src/{name}": b"data" for side in ("", "root/") for name in "ab"})
    arrived = "root/dst" if way == "push" else "dst"
    for path in "../secret", f"{work}/secret", "link", "up/secret", "fifo", "missing", "..":
        code, _, err = sync(way, f"--files-from=:{path}", serve=["--root=root"])
        assert (code, "cannot read the far list" in err) == (11, True), path
    assert not os.path.exists(arrived)
    assert sync(way, "--files-from=:/names", serve=["--root=root"]).code == 0
    assert contents(arrived) == {"a": b"data"}


def test_old_args_are_split_as_a_shell_would(work):
    sources = ["src/new src/a\\ second\\ off 'src/newer there'"]
    assert "newer there" in assert_like_rsync("pull", TREE, ["-ai", "--old-args"], sources).out
    assert_like_rsync("push", TREE, ["-ai", "--old-args"], destination="new\\ folder")
    assert "never" in vsync("--old-args", "host:$(ls)", "dst").err


@needs_root
def test_copy_as_gives_up_root_at_this_end(way):
    build(".", {"src/open": b"open", "src/closed": file(mode=0o600), "dst": folder(mode=0o777)})
    words = ["-r", "--copy-as={}:{}".format(*NOBODY), "-e", SHELL, f"--remote-vsync={VSYNC}"]
    ran = subprocess.run([VSYNC, *words, *placed(way, ["src/"], "dst/")], capture_output=True)
    arrived = (0, ["closed", "open"]) if way == "pull" else (23, ["open"])
    assert (ran.returncode, sorted(contents("dst"))) == arrived, ran.stderr
    assert os.stat("dst/open").st_uid == (0 if way == "push" else NOBODY[0])
