"""The far end starts on the last host, and only there, through any kind of remote shell."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.sshd import VSYNC, need
from vsync_cli.link.address import Host, shell_command
from vsync_cli.link.far_command import serve_words


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("shell", ["sh", "bash", "zsh", "fish", "tcsh"])
def test_the_words_survive_up_to_three_shells_and_then_start_nothing(tmp_path, shell):
    home = tmp_path / "far home"
    script(home / ".local/bin/vsync", 'echo "$@" after $HOPS')
    hop = script(tmp_path / "hop", f'HOPS=$((HOPS + 1)) exec {need(shell)} -c "$*"')
    for hops in range(6):
        words = [*[hop] * hops, *serve_words("other", None)]
        settings = {"HOME": str(home), "PATH": "/usr/bin:/bin", "HOPS": "0"}
        said = subprocess.run(words, env=settings, capture_output=True, text=True).stdout
        assert said == (f"serve after {hops}\n" if hops <= 3 else "")


@pytest.mark.parametrize("rsh", ["ssh", "/bin/ssh -4p 22 -p22 -o 'A b' -i ssh"])
def test_plain_ssh_gets_the_command_that_forced_commands_know(rsh):
    search = "${XDG_DATA_HOME:-$HOME/.local/share}/vsync/bin:$PATH:$HOME/.local/bin"
    assert serve_words(rsh, None) == [f"""sh -c 'PATH="{search}"; exec vsync serve'"""]


@pytest.mark.parametrize(
    ("rsh", "words"),
    [
        ("ssh -p 22 jump ssh -p 23", "ssh -p 22 jump ssh -p 23 -T far"),
        ("ssh -i ssh box docker exec -i", "ssh -i ssh box docker exec -i far"),
        ("docker exec -i", "docker exec -i far"),
    ],
)
def test_only_ssh_is_told_to_open_no_terminal(rsh, words):
    assert shell_command(rsh, Host("far")) == words.split()
    assert serve_words(rsh, None)[:2] == ["sh", "-c"]


@pytest.mark.parametrize("naming", [[], ["--remote-vsync", VSYNC]])
@pytest.mark.parametrize(
    ("text", "rsh"),
    [
        ('exec sh -c "$2"', "./wrapper"),
        ('shift; exec sh -c "${1}"', "wrapper"),
        ('exec sh -c "$2"', "sh wrapper"),
        ('exec sh -c "${@: -1}"', "bash wrapper"),
        ("", """sh -c 'exec sh -c "$1"'"""),
        ("import os, sys; os.execlp('sh', 'sh', '-c', sys.argv[2])", f"{sys.executable} wrapper"),
        ('host=$1; shift; exec "$@"', "./wrapper"),
        ('host=$1; shift; exec sh -c "$*"', "./wrapper"),
    ],
)
def test_a_wrapper_gets_as_many_words_as_it_passes_on(tmp_path, text, rsh, naming):
    script(tmp_path / "wrapper", text)
    (tmp_path / "file").write_text("contents")
    settings = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{Path(VSYNC).parent}:/usr/bin:/bin"}
    command = [VSYNC, "-e", rsh, *naming, "file", "far:copy"]
    subprocess.run(command, cwd=tmp_path, env=settings, check=True, timeout=60)
    assert (tmp_path / "copy").read_text() == "contents"
