"""Which copy the launcher starts on each host of a shared home, and which a setup deletes."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.deploy.test_host_setup import pretend
from vsync_cli.deploy.far import running, takeover
from vsync_cli.deploy.far.launcher import Copy, make_startable, read_launcher, this_host
from vsync_cli.deploy.far.takeover import ABANDONED, GRACE, MOST_KINDS, take_over

PYTHON = os.path.realpath(sys.executable)
MAIN = "import sys\ndef run_and_exit():\n    print(%r, flush=True)\n    sys.stdin.read()\n"


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "it's home/vsync").mkdir(parents=True)
    return home


def install(home, version, *, kind="usual", host=None, loads="os", python=PYTHON, brings=False):
    """Install a stand-in for vsync, which prints its version and runs until its input ends."""
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        (package := Path(scratch, "modules/vsync_cli")).mkdir(parents=True)
        (package / "__main__.py").write_text(MAIN % version)
        make_startable(package.parent)
        if brings:
            (python := Path(scratch, "lib-python-new/bin/python3")).parent.mkdir(parents=True)
            python.symlink_to(PYTHON)
        copy = Copy(str(package.parent), str(python), loads, kind, host or this_host())
        take_over(home, copy, "lib-python-0" if brings else None, Path(scratch))
    return Path(read_launcher(home / "bin/vsync")[0].library)


def launched(home, path="/usr/bin:/bin"):
    settings = {"env": {"PATH": path}, "input": "", "capture_output": True, "text": True}
    ran = subprocess.run([home / "bin/vsync"], **settings)
    return ran.returncode or ran.stdout.strip()


@contextmanager
def sync_running(home):
    with subprocess.Popen(
        [home / "bin/vsync"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as run:
        assert run.stdout.readline()
        yield


def backdate(path, seconds):
    os.utime(path, (time.time() - seconds - 1,) * 2)


def named(name):
    """Return what uname says on another host with this one's system and processor."""
    return f"{os.uname().sysname} {name} {os.uname().machine}"


def test_installing_the_same_copy_again_changes_nothing(home):
    assert install(home, "1") == install(home, "1", host=named("twin"))
    assert (len(list(home.glob("lib-*"))), launched(home)) == (1, "1")


def test_only_the_last_copy_that_was_replaced_stays(home):
    libraries = [install(home, version) for version in "1234"]
    assert (set(home.glob("lib-*")), launched(home)) == (set(libraries[-2:]), "4")
    backdate(libraries[-2] / "replaced", GRACE)
    install(home, "4")
    assert list(home.glob("lib-*")) == libraries[-1:]


@pytest.mark.parametrize("shown_by", ["lock", "process", "ps"])
def test_a_copy_and_its_python_stay_while_a_sync_runs_from_them(home, shown_by, monkeypatch):
    install(home, "1", brings=True)
    folders = set(home.glob("lib-*"))
    if shown_by == "lock":  # the sync is on another host
        monkeypatch.setattr(running, "_environments", bytes)
    else:
        next(home.glob("lib-*/in-use")).unlink()
    if shown_by == "ps":  # Linux's ps takes the options of a BSD's only without their dash
        pretend(home.parent, "ps", 'exec /bin/ps "${1#-}"')
        monkeypatch.setenv("PATH", f"{home.parent}:{os.environ['PATH']}")
        monkeypatch.setattr(sys, "platform", "freebsd14")
    with sync_running(home):
        install(home, "2", brings=True)
        backdate(next(home.glob("lib-*/replaced")), GRACE)
        install(home, "3", brings=True)
        assert folders < set(home.glob("lib-*"))
    install(home, "4", brings=True)
    assert not folders & set(home.glob("lib-*"))


def test_a_copy_that_remove_left_for_a_running_sync_outlasts_the_next_setup(home):
    install(home, "1", brings=True)
    folders = set(home.glob("lib-*"))
    with sync_running(home):
        (home / "bin/vsync").unlink()
        install(home, "2", brings=True)
        assert folders < set(home.glob("lib-*"))


def test_a_copy_that_takes_no_lock_stays_for_a_week(home):
    (install(home, "1") / "in-use").unlink()
    (released,) = home.glob("lib-*")
    for version in "234":
        install(home, version)
    assert released.exists()
    backdate(released / "replaced", GRACE)
    install(home, "5")
    assert not released.exists()


@pytest.mark.parametrize(
    "other",
    [
        {"kind": "arm", "host": "Linux other aarch99"},
        {"kind": "newer C library", "host": named("other"), "loads": "not_loadable_here"},
        {"python": "/bin/false", "host": named("other")},
    ],
    ids=["processor", "library", "python"],
)
def test_a_setup_on_another_kind_of_host_leaves_this_one_its_copy(home, other):
    install(home, "theirs", **other)
    assert launched(home) == 127
    install(home, "ours")
    for version in "123":
        install(home, version, **other)
    assert (launched(home), len(read_launcher(home / "bin/vsync"))) == ("ours", 2)


def test_a_copy_whose_python_has_gone_is_passed_over(home):
    install(home, "1")
    (python := home.parent / "python").write_text("")
    install(home, "2", python=python)
    python.unlink()
    assert launched(home) == "1"


def test_a_host_that_no_copy_fits_goes_on_along_its_path(home):
    install(home, "theirs", host="Linux other aarch99")
    pretend(home.parents[1], "vsync", "echo of the system")
    assert launched(home, f"{home}/bin:{home.parents[1]}") == "of the system"
    assert launched(home, f"{home}/bin:{home}/bin") == 127


def test_a_launcher_serves_a_bounded_number_of_kinds_of_host(home):
    for kind in range(MOST_KINDS + 3):
        install(home, "1", kind=str(kind))
    assert len(list(home.glob("lib-*"))) == MOST_KINDS + 1


def test_setups_side_by_side_all_enter_the_launcher(home):
    setups = [
        threading.Thread(target=install, args=(home, "1"), kwargs={"kind": k}) for k in "abcd"
    ]
    for act in threading.Thread.start, threading.Thread.join:
        list(map(act, setups))
    assert sorted(copy.kind for copy in read_launcher(home / "bin/vsync")) == list("abcd")


def test_what_killed_setups_left_holds_nothing_up(home, monkeypatch):
    monkeypatch.setattr(takeover, "LONGEST_TURN", 0.1)
    for name in "new-launcher", "new-dead-1", "new-live-2":
        (home / name).mkdir()
    backdate(home / "new-dead-1", ABANDONED)
    install(home, "1")
    assert [path.name for path in home.glob("new-*")] == ["new-live-2"]
