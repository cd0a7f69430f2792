import pytest

from vsync_cli.errors import UsageError
from vsync_cli.link.address import (
    Host,
    command_to_try,
    parse_address,
    parse_host,
    shell_command,
)


@pytest.mark.parametrize(
    ("text", "host", "path"),
    [
        ("file", None, "file"),
        ("./a:b", None, "./a:b"),
        ("/a/b:c", None, "/a/b:c"),
        ("host:", Host("host"), "."),
        ("host:~/x", Host("host"), "~/x"),
        ("host:a@b:c\nd", Host("host"), "a@b:c\nd"),
        ("me@host:/p", Host("host", "me"), "/p"),
        ("me@corp@host:p", Host("host", "me@corp"), "p"),
        (":p", Host(""), "p"),
        ("[::1]:p", Host("::1"), "p"),
        ("me@[fe80::1%eth0]:", Host("fe80::1%eth0", "me"), "."),
    ],
)
def test_addresses_are_read_as_rsync_reads_them(text, host, path):
    assert parse_address(text) == (host, path)


@pytest.mark.parametrize(
    "text", ["", "-oProxyCommand=x:p", "-l@host:p", "me@-x:p", "h::module", "rsync://h/m"]
)
def test_addresses_that_could_mislead_are_refused(text):
    with pytest.raises(UsageError):
        parse_address(text)


def test_a_host_alone_may_have_a_colon_but_no_path():
    assert parse_host("me@host") == parse_host("me@host:") == Host("host", "me")
    with pytest.raises(UsageError):
        parse_host("host:path")


def test_the_remote_shell_honours_quotes_but_not_backslashes():
    words = shell_command("""ssh -o 'A b' -i "c d" e\\f #g""", Host("h", "me"))
    assert words == ["ssh", "-o", "A b", "-i", "c d", "e\\f", "#g", "-T", "-l", "me", "h"]
    with pytest.raises(UsageError, match="unclosed quote"):
        shell_command("ssh 'x", Host("h"))


def test_the_remote_shell_may_come_from_the_environment(monkeypatch):
    monkeypatch.delenv("VSYNC_RSH", raising=False)
    monkeypatch.setenv("RSYNC_RSH", "theirs")
    assert shell_command(None, Host("h")) == ["theirs", "h"]
    monkeypatch.setenv("VSYNC_RSH", "ours")
    assert shell_command(None, Host("h")) == ["ours", "h"]


def test_an_empty_host_is_passed_on_only_if_the_remote_shell_may_name_one():
    assert shell_command("ssh box", Host("")) == ["ssh", "box", "-T", ""]
    with pytest.raises(UsageError, match="no host before its colon"):
        shell_command("ssh -p 22", Host(""))


@pytest.mark.parametrize(
    ("rsh", "command"),
    [
        ("ssh", "ssh me@host"),
        ("ssh -p 2222 -i 'my key'", "ssh -p 2222 -i 'my key' me@host"),
        ("sshpass -p 'a b' ssh -p 22", "sshpass -p PASSWORD ssh -p 22 me@host"),
        ("sshpass -e ssh -p 22", "sshpass -e ssh -p 22 me@host"),
    ],
)
def test_the_command_to_try_has_the_users_options_but_no_password(rsh, command):
    assert command_to_try(rsh, parse_host("me@host")) == command
