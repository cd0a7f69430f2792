"""`vsync setup`, to a far account whose HOME and PATH cannot see this project."""

import os
import sys

import pytest

from tests.sshd import need


@pytest.fixture
def tools(far):
    """The whole of the far PATH: a shell, and a Python that has none of our packages."""
    folder = far.folder / "tools"
    folder.mkdir()
    (folder / "sh").symlink_to("/bin/sh")
    (folder / "python3").symlink_to(os.path.realpath(sys.executable))
    far.admit(path=folder)
    return folder


def test_setup_makes_a_bare_host_usable_and_remove_undoes_it(far, tools, edited):
    new, old = edited
    assert far.vsync("push", new, "far:~/data").returncode == 127

    logins = far.logins()
    ran = far.vsync("setup", "far")
    assert ran.returncode == 0, ran.stderr
    assert "by copying its modules" in ran.stdout
    assert far.vsync("push", "--rounds=max", new, "far:~/data").returncode == 0
    assert old.read_bytes() == new.read_bytes()
    assert far.logins() == logins + 2

    assert "removed" in far.vsync("setup", "--remove", "far").stdout
    assert os.listdir(far.home / ".local/share") == []
    assert far.vsync("push", new, "far:~/data").returncode == 127


def test_a_second_setup_replaces_the_first_under_a_banner_and_another_shell(far, tools):
    data = far.folder / "data home"
    login = f'echo Welcome; exec {need("tcsh")} -f -c "$SSH_ORIGINAL_COMMAND"'
    far.admit(path=tools, command=login, XDG_DATA_HOME=data)
    assert far.vsync("setup", "far").returncode == 0
    (first,) = data.glob("vsync/lib-*")
    assert far.vsync("setup", "far").returncode == 0
    (second,) = data.glob("vsync/lib-*")
    assert first != second
    assert far.vsync("pull", f"far:{far.folder}/key.pub", far.folder / "copy").returncode == 0


def test_a_host_without_python_is_explained(far, tools):
    (tools / "python3").rename(tools / "odd-python")
    ran = far.vsync("setup", "far")
    assert ran.returncode == 127
    assert "no Python 3.11" in ran.stderr
    ran = far.vsync("setup", "--remove", "--python", tools / "odd-python", "far")
    assert "there was no vsync" in ran.stdout


def test_a_home_that_cannot_hold_it_is_explained(far, tools):
    (far.home / ".local").touch()
    ran = far.vsync("setup", "far")
    assert ran.returncode == 11
    assert "Not a directory" in ran.stderr
