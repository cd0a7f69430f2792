"""Whole runs through the real ssh and sshd."""

import json
import os
import socket

import pytest

from tests import steady
from tests.sshd import BARE_PATH, VSYNC, need
from tests.terminal import Terminal


def test_a_push_and_a_pull_move_only_the_edits(far, edited):
    new, old = edited
    before, steadily = old.read_bytes(), " ".join(steady.COMMAND)
    ran = far.vsync("push", "--json", "--rounds=max", new, "far:~/data", program=steadily)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert old.read_bytes() == new.read_bytes()
    report = json.loads(ran.stdout)
    assert report["bytes_sent"] + report["bytes_received"] < 2000

    old.write_bytes(before)
    ran = far.vsync("pull", "far:~/data", new)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert new.read_bytes() == before


def test_no_far_shell_ever_sees_a_path(far, edited):
    name = "-a $(touch x) `touch x` ;'\"\n*"
    assert far.vsync("push", edited[0], f"far:~/{name}").returncode == 0
    assert set(os.listdir(far.home)) == {"data", name}


def test_a_banner_from_a_login_script_does_no_harm(far, edited):
    new, old = edited
    far.admit(command='echo Welcome; printf "\\033[2Jmotd" >&2; eval "$SSH_ORIGINAL_COMMAND"')
    ran = far.vsync("push", "-q", new, f"far:{old}")
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "", "\\#033[2Jmotd")
    assert old.read_bytes() == new.read_bytes()


@pytest.mark.parametrize("shell", ["sh", "bash", "zsh", "fish", "tcsh"])
def test_any_login_shell_finds_vsync_in_local_bin(far, edited, shell):
    new, old = edited
    (far.home / ".local/bin").mkdir(parents=True)
    (far.home / ".local/bin/vsync").symlink_to(VSYNC)
    far.admit(path=BARE_PATH, command=f'exec {need(shell)} -c "$SSH_ORIGINAL_COMMAND"')
    logins = far.logins()
    ran = far.vsync("push", new, f"far:{old}")
    assert ran.returncode == 0, ran.stderr
    assert old.read_bytes() == new.read_bytes()
    assert far.logins() == logins + 1


def test_a_host_without_vsync_is_told_to_run_setup(far, edited):
    far.admit(path=BARE_PATH)
    ran = far.vsync("push", edited[0], "far:~/data")
    assert ran.returncode == 127
    assert "Run `vsync setup far`" in ran.stderr
    assert far.vsync("push", "--remote-vsync", VSYNC, edited[0], "far:~/data").returncode == 0


def test_the_message_of_an_account_that_may_not_log_in_is_shown(far, edited):
    far.admit(command="echo This account is closed.; exit 1")
    ran = far.vsync("push", edited[0], "far:")
    assert ran.returncode == 12
    assert ran.stderr.startswith("This account is closed.\nvsync: far answered, but")


def test_a_config_that_forces_a_terminal_is_overridden(far, edited):
    far.rsh += " -o RequestTTY=force"
    ran = far.vsync("push", "-q", edited[0], "far:")
    assert (ran.returncode, ran.stderr) == (0, "")


def test_an_unreachable_host_gives_the_status_of_ssh(far, edited):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        far.rsh += f" -p {deaf.getsockname()[1]}"
        ran = far.vsync("push", edited[0], "far:")
    assert ran.returncode == 255
    assert "Connection refused" in ran.stderr
    assert "vsync: could not connect to far. Check that `ssh -F " in ran.stderr


def test_a_far_end_that_fails_last_still_fails_the_run(far, edited):
    far.admit(command=f"{VSYNC} serve; exit 9")
    ran = far.vsync("push", edited[0], "far:~/data")
    assert (ran.returncode, ran.stdout) == (12, "")
    assert "ended with status 9" in ran.stderr


def test_the_prompts_of_ssh_are_answered_before_any_bar_is_drawn(far, edited):
    new, old = edited
    far.admit(passphrase="open sesame")
    (far.folder / "known_hosts").unlink()
    with Terminal(VSYNC, "push", "-e", far.rsh, new, f"far:{old}") as terminal:
        terminal.expect("continue connecting")
        terminal.type("yes\n")
        terminal.expect("passphrase for key .*: ")
        terminal.read(1)
        assert "\x1b" not in terminal.seen
        terminal.type("open sesame\n")
        assert terminal.finish() == 0
    assert "arrived" in terminal.seen
    assert "sesame" not in terminal.seen
    assert old.read_bytes() == new.read_bytes()


def test_a_forced_command_confines_a_key_to_its_folder(far, edited):
    new, secret = edited
    before, root = secret.read_bytes(), far.home / "root"
    root.mkdir()
    (root / "way out").symlink_to(far.home)
    far.admit(command=f"{VSYNC} serve --root '{root}'")

    assert far.vsync("push", new, "far:kept").returncode == 0
    assert (root / "kept").read_bytes() == new.read_bytes()
    assert far.vsync("pull", "far:kept", far.folder / "back").returncode == 0
    for path in "../data", secret, "way out/data", "~/../data":
        far.vsync("push", new, f"far:{path}")
        assert secret.read_bytes() == before
        assert far.vsync("pull", f"far:{path}", far.folder / "stolen").returncode != 0
        assert not (far.folder / "stolen").exists()


def test_a_read_only_key_can_pull_but_not_push(far, edited):
    new, old = edited
    before = old.read_bytes()
    far.admit(command=f"{VSYNC} serve --read-only --root '{far.home}'")
    ran = far.vsync("push", "--remote-vsync", VSYNC, new, "far:data")
    assert ran.returncode == 3
    assert "only read" in ran.stderr
    assert far.vsync("pull", "-I", "far:data", new).returncode == 0
    assert new.read_bytes() == old.read_bytes() == before
