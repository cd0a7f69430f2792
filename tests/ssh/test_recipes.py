"""Each recipe is run as docs/recipes.md gives it, through a real sshd."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pytest

from tests.databases.programs import busy_bank, commits_in_bank
from tests.scenarios.trees import OLD, build, contents, file
from tests.sshd import SCRIPTS, need
from tests.watch.watching import started

PAGE = Path(__file__).parents[2] / "docs/recipes.md"


def blocks(title):
    section = re.search(rf"(?ms)^## {title}$(.*?)(?=^## |\Z)", PAGE.read_text())[1]
    return re.findall(r"(?ms)^```\w+\n(.*?)^```", section)


@pytest.fixture
def environment(far, tmp_path, monkeypatch):
    """Return that of a user at home, for whom every host name leads to the test's sshd."""
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    path = f"{home}/bin:{SCRIPTS}:/usr/bin:/bin"
    return {"HOME": str(home), "PATH": path, "VSYNC_RSH": far.rsh, "LC_ALL": "C.UTF-8"}


def put_on(far, entries):
    with chdir(far.home):
        build(".", entries)


def shell(line, environment):
    ran = subprocess.run(
        line, shell=True, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    return ran.returncode, ran.stdout + ran.stderr


def test_a_nightly_snapshot(far, environment):
    script, crontab = blocks("A nightly snapshot")
    job = crontab.splitlines()[-1].split(maxsplit=5)[-1]
    date = b'#!/bin/sh\nexec /bin/date -d "$TODAY" "$@"'
    build("bin", {"nightly": file(script.encode(), mode=0o755), "date": file(date, mode=0o755)})

    def night(day):
        return shell(job, environment | {"TODAY": f"2026-11-{day}"})

    put_on(far, {"app/same": b"same", "app/edited": b"one", "app/gone": b"x"})
    assert night("07") == (0, "")
    os.remove(far.home / "app/gone")
    put_on(far, {"app/edited": file(b"two", time=OLD)})
    assert night("08") == (0, "")  # a Sunday
    first, second = sorted(Path("snapshots").glob("2026-*"))
    assert contents(first) == {"same": b"same", "edited": b"one", "gone": b"x"}
    assert contents("snapshots/latest/") == contents(far.home / "app")
    assert (first / "same").samefile(second / "same")

    build(second, {"same": b"s0me"})
    code, said = night("15")
    assert code == 40 and "contents    same\n" in said
    os.remove("snapshots/latest/same")
    assert night("22") == (0, "")


def test_a_live_sqlite_file(far, environment):
    with busy_bank(far.home / "app/shop.db", "wal"):
        code, said = shell(*blocks("A live SQLite file"), environment)
    assert (code, commits_in_bank("shop.db") > 0) == (0, True), said


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a watch polls")
def test_an_edit_loop(far, environment, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    build("project", {".gitignore": b"*.o", "main.c": b"1", "main.o": b"here", ".git/HEAD": b"x"})
    put_on(far, {"project/main.o": b"built there", "project/old.c": b"x"})
    with started(shlex.split(*blocks("An edit loop"))) as watch:
        Path("project/main.c").write_bytes(b"2")
        due = {".gitignore": b"*.o", "main.c": b"2", "main.o": b"built there"}
        watch.until(lambda: contents(far.home / "project") == due)


def test_a_release_to_many_devices(far, environment):
    Path("play.yml").write_text(*blocks("A release to many devices"))
    build("release", {"program": b"version 2"})
    put_on(far, {"app/program": file(b"version 1", time=OLD), "app/dropped": b"x"})
    environment |= {"ANSIBLE_STDOUT_CALLBACK": "ansible.posix.json"}
    for changes in 1, 0:
        code, said = shell(f"{need('ansible-playbook')} -i device, play.yml 2>log", environment)
        assert (code, json.loads(said)["stats"]["device"]["changed"]) == (0, changes), said
        assert contents(far.home / "app") == contents("release")
