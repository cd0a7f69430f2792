"""rsnapshot, lsyncd and Ansible report through a symlink called rsync what they report with rsync.

Each makes a first run and later ones through a real sshd. No other rsync is on the symlink's PATH,
so nothing can be handed over.
"""

import getpass
import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import chdir, suppress
from difflib import unified_diff
from pathlib import Path

import pytest

from tests.scenarios.trees import OLD, build, contents, describe, file, hard_link, symlink
from tests.sshd import VSYNC, need

PROJECT = {
    "main.py": b"print()",
    "run.sh": file(b"#!/bin/sh", mode=0o755),
    "latest": symlink("main.py"),
    "docs/a b.txt": b"words",
    "docs/again": hard_link("run.sh"),
}
EDIT = {"main.py": file(b"print('changed')", time=OLD)}


@pytest.fixture
def compare(work, far):
    """Return a function that runs `story` with each program as `rsync`, and compares."""

    def run(story):
        stories = []
        for name, program in ("ours", VSYNC), ("real", need("rsync")):
            tools = {tool: symlink(shutil.which(tool)) for tool in ("ssh", "sh", "rm", "sleep")}
            build(name, {f"bin/{tool}": link for tool, link in tools.items()})
            build(name, {"bin/rsync": symlink(program)})
            with chdir(name):
                build("src", PROJECT)
                here = os.getcwd()
                told = story({"PATH": f"{here}/bin", "HOME": here, "LC_ALL": "C.UTF-8"})
                stories.append(json.dumps(told, default=repr, indent=0).replace(here, ""))
        difference = "\n".join(unified_diff(*map(str.splitlines, stories), "vsync", "rsync"))
        assert not difference, difference
        return json.loads(stories[0])

    return run


def test_rsnapshot_reports_what_it_does_with_rsync(compare, far):
    def story(environment):
        here = os.getcwd()
        settings = [
            ("config_version", "1.2"),
            ("snapshot_root", f"{here}/snapshots/"),
            ("cmd_rsync", f"{here}/bin/rsync"),
            ("cmd_ssh", f"{here}/bin/ssh"),
            ("ssh_args", far.rsh.removeprefix("ssh ")),
            ("link_dest", "1"),
            ("retain", "daily", "3"),
            ("verbose", "2"),
            ("backup", f"{here}/./src/", "near/"),
            (
                "backup",
                f"{getpass.getuser()}@far:{here}/./src/",
                "far/",
            ),
        ]
        Path("config").write_text("".join("\t".join(line) + "\n" for line in settings))
        told = []
        for change in {}, EDIT:
            build("src", change)
            command = [need("rsnapshot"), "-c", "config", "daily"]
            ran = subprocess.run(command, env=environment, capture_output=True, text=True)
            told.append([ran.returncode, ran.stdout, ran.stderr])
        return told, describe("snapshots", folder_times=False)

    told, tree = compare(story)
    assert told == [[0, "", ""]] * 2
    assert tree["daily.1/far/src/run.sh"][5] == "daily.0/far/src/run.sh"  # its first name
    assert tree["daily.1/far/src/main.py"][1] != tree["daily.0/far/src/main.py"][1]


def test_lsyncd_reports_what_it_does_with_rsync(compare, far):
    def story(environment):
        here = os.getcwd()
        Path("dst").mkdir()
        Path("config").write_text(
            f"""settings {{ nodaemon = true }}
            sync {{ default.rsync, source = "{here}/src", target = "far:{here}/dst", delay = 0,
                    rsync = {{ binary = "{here}/bin/rsync", rsh = "{far.rsh}" }} }}"""
        )
        command, told = [need("lsyncd"), "config"], []
        with (
            open("log", "w") as log,
            subprocess.Popen(command, env=environment, stdout=log, stderr=log) as lsyncd,
        ):

            def is_settled():
                """Stop lsyncd, so that it meets no half-made change. Return whether it is done."""
                lsyncd.send_signal(signal.SIGSTOP)
                os.waitid(os.P_PID, lsyncd.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                is_idle = not _has_children(lsyncd.pid)
                return is_idle and "finished" in Path("log").read_text() and _mirrors("src", "dst")

            def settle():
                deadline = time.monotonic() + 60
                while not is_settled():
                    lsyncd.send_signal(signal.SIGCONT)
                    is_going = lsyncd.poll() is None and time.monotonic() < deadline
                    assert is_going, Path("log").read_text()
                    time.sleep(0.05)
                told.append(contents("dst"))

            try:
                settle()
                Path("src/main.py").write_bytes(b"edited")
                Path("src/docs/a b.txt").rename("src/moved")
                settle()
                subprocess.run("rm -r src/*", shell=True, check=True)
                settle()
            finally:
                lsyncd.kill()
        log = Path("log").read_text()
        return told, re.findall(r"(?m)(?:Error|Warn|rsync).*", re.sub(r".*Normal: .*", "", log))

    told, complaints = compare(story)
    assert ([len(files) for files in told], complaints) == ([4, 4, 0], [])


def _mirrors(source, destination):
    ours, theirs = ((contents(top), sorted(os.listdir(top))) for top in (source, destination))
    return ours == theirs


def _has_children(pid):
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended meanwhile
            if f"\nPPid:\t{pid}\n".encode() in (path / "status").read_bytes():
                return True
    return False


def test_ansible_reports_what_it_does_with_rsync(compare, far):
    def story(environment):
        here = os.getcwd()
        copy = {"src": f"{here}/src/", "dest": f"{here}/1", "delete": True}
        linked = {"src": f"{here}/src/", "dest": f"{here}/2", "link_dest": f"{here}/1"}
        fetch = {"src": f"{here}/1/", "dest": f"{here}/3", "mode": "pull"}
        tasks = [
            {"ansible.posix.synchronize": task | {"use_ssh_args": True}, "register": f"run{at}"}
            for at, task in enumerate([copy, copy, linked, linked, fetch])
        ]
        Path("play.yml").write_text(
            json.dumps([{"hosts": "far", "gather_facts": False, "tasks": tasks}])
        )
        environment |= {
            "PATH": f"{environment['PATH']}:/bin",
            "ANSIBLE_STDOUT_CALLBACK": "ansible.posix.json",
            "ANSIBLE_SSH_ARGS": far.rsh.removeprefix("ssh "),
            "ANSIBLE_PIPELINING": "1",
        }
        ran = subprocess.run(
            [need("ansible-playbook"), "-i", "far,", "play.yml"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        results = [task["hosts"]["far"] for task in json.loads(ran.stdout)["plays"][0]["tasks"]]
        assert all(result["cmd"].startswith(f"{here}/bin/rsync ") for result in results)
        told = [
            [result["changed"], sorted(filter(_is_item, result["stdout_lines"]))]
            for result in results
        ]
        return told, [describe(folder) for folder in "123"]

    told, _ = compare(story)
    assert [changed for changed, _ in told] == [True, False, True, False, True]


def _is_item(line):
    return re.match(r"[<>ch.*][fdLDS]\S* +\S", line) and not line.startswith("cd+++++++++ ./")
