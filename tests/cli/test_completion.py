"""Completion, by pressing Tab in the real shells."""

import os

import pytest

from tests.sshd import SCRIPTS, need
from tests.terminal import Terminal

SHELLS = {
    "bash": (["--norc"], 'eval "$(vsync --show-completion)"'),
    "zsh": (["-f"], 'autoload -U compinit; compinit -uD; eval "$(vsync --show-completion)"'),
    "fish": (["--no-config"], "vsync --show-completion | source"),
}


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes_verbs_options_and_files(shell, tmp_path):
    (tmp_path / "quarterly-report").touch()
    flags, load = SHELLS[shell]
    environment = {"PATH": f"{SCRIPTS}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    with Terminal(need(shell), *flags, cwd=tmp_path, columns=200, **environment) as terminal:
        terminal.type(f"{load}; echo lo''aded\n")
        terminal.expect("loaded")
        for typed, completed in (
            ("vsync pul", "pull"),
            ("--allow-e", "y-source"),
            ("quart", "-report"),
        ):
            terminal.type(f"{typed}\t")
            terminal.expect(completed)
