"""Whole runs over links that are slow or long, and through remote shells that misbehave."""

import re
import subprocess
from random import Random

import pytest

from tests.engine.pairs import text
from tests.link.bad_links import BadLink
from tests.scenarios.trees import OLD, build, contents, describe, file, noise
from tests.sshd import VSYNC
from tests.terminal import Terminal
from vsync_cli import Options, sync
from vsync_cli.report import Observer
from vsync_cli.session.route import plan_route

REMOTE = pytest.mark.parametrize("way", ["push", "pull"])


@REMOTE
@pytest.mark.parametrize("after", ["echo Session closed.", "exec sleep 20", "(sleep 20 &) 2>&-"])
def test_a_complete_run_stands_whatever_the_remote_shell_prints_or_waits_for(work, way, after):
    build("src", {"a": b"a"})
    outcome = BadLink({"after": after}).sync(way)
    assert (outcome.code, contents("dst")) == (0, {"a": b"a"})


def test_a_path_may_have_its_host_inside_the_remote_shell(work):
    build("src", {"a": b"a"})
    subprocess.run([VSYNC, "-ae", BadLink({}).rsh, f"--rsync-path={VSYNC}", "src/", ":dst/"])
    assert contents("dst") == {"a": b"a"}


def test_a_slow_scan_does_not_hide_a_long_link(work):
    """The sender takes a second over each folder."""
    big = noise(300_000)
    build(".", {"src/big": big[:1000] + big[1003:], "dst/big": file(big, time=OLD)})
    slow = "import os, time; listdir = os.listdir\n"
    slow += "os.listdir = lambda *at: (time.sleep(isinstance(at[0], int)), listdir(*at))[1]\n"
    (work / "slow.py").write_text(slow + "from vsync_cli.__main__ import main; exit(main())")
    far = f"{VSYNC.removesuffix('vsync')}python slow.py"
    assert BadLink({"delay": 0.15}).sync("pull", far=far).report["bits"]["gauge"]


@pytest.mark.parametrize(
    ("files", "size", "typos"), [(1, 120_000, 20), (1, 30_000, 8), (60, 20_000, 2)]
)
def test_the_default_sends_no_more_than_rsync_even_where_whole_files_are_quicker(
    work, files, size, typos
):
    chance, olds, news = Random(1), {}, {}
    for name in map(str, range(files)):
        data = bytearray(text(chance, size))
        olds[name] = file(bytes(data), time=OLD)
        for at in chance.sample(range(len(data)), typos):
            data[at] = ord("X")
        news[name] = bytes(data)
    build("src", news)
    build("dst", olds)
    ours = (link := BadLink({})).sync("push").cost
    assert contents("dst") == news
    build("dst", olds)
    before = link.crossed()
    subprocess.run(["rsync", "-aze", link.rsh, "src/", "host:dst/"], check=True)
    assert ours <= link.crossed() - before


@REMOTE
def test_progress_follows_what_has_reached_the_receiver(work, way):
    build("src", {"a": noise(600_000)})
    link, leads = BadLink({"rate": 600_000}), []

    def note(now):
        leads.append((max(now.size_done, now.arrived) - link.crossed(), now.size_done))

    operands = ("src/", "host:dst/") if way == "push" else ("host:src/", "dst/")
    sync(*operands, rsh=link.rsh, remote_vsync=VSYNC, progress=note)
    assert max(leads)[0] < 20_000
    assert len({done for _, done in leads}) > 4 and leads[-1][1] == 600_000


@REMOTE
def test_each_file_is_printed_when_it_is_placed(work, way):
    build("src", {"a": noise(20_000), "b": noise(3_000_000, 1)})
    link = BadLink({"rate": 100_000})
    with Terminal(*link.command(way, "-i")) as terminal:
        terminal.expect(r"f\++ a\s")
        assert contents("dst")["a"] == noise(20_000) and link.crossed() < 1_000_000
        terminal.expect(r"(?s)\d% arrived.* left.*bit/s")
        shares = map(int, re.findall(r"(\d+)% arrived", terminal.seen))
        assert max(shares) <= link.crossed() / 30_000
        terminal.type("\x03")
        assert terminal.finish() == 20


def test_a_connection_serves_many_runs(work):
    build("src", {"a": noise(50_000)})
    pushing, pulling = plan_route(["src/"], "host:dst/"), plan_route(["host:dst/"], "back/")
    link = BadLink({})
    with pushing.open(link.rsh, VSYNC, stays=True) as connection:
        first = pushing.carry(connection, Options(), Observer())
        build("src", {"b": b"new"})
        second = pushing.carry(connection, Options(), Observer())
        third = pulling.carry(connection, Options(), Observer())
        assert connection.can_run
    assert describe("back") == describe("dst") == describe("src")
    assert [report.files_updated for report in (first, second, third)] == [1, 1, 2]
    assert first.bytes_sent > 50_000 > 1000 > second.bytes_sent and link.logins == 1
