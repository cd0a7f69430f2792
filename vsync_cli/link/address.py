"""Where a path is, and the command that gets there, both spelled as rsync spells them.

No user or host that is accepted here can be mistaken by ssh for an option.
"""

import os
import re
import shlex

from vsync_cli.errors import EmptyArgumentError, UsageError
from vsync_cli.named_tuples import NamedTuple

_REMOTE = r"(?s)(?:(?P<user>[^/:]*)@)?(?:\[(?P<literal>[^/\]]*)\]|(?P<name>[^/:]*)):(?P<path>.*)"
_SSH_VALUE_FOLLOWS = r"-[^BbcDEeFIiJLlmOoPpQRSWw]*[BbcDEeFIiJLlmOoPpQRSWw]"


class Host(NamedTuple):
    """A machine, and the account on it when that is not ssh's default.

    The name is empty in `:PATH`, for a remote shell whose own words name the machine.
    """

    name: str
    user: str | None = None

    def __str__(self) -> str:
        name = f"[{self.name}]" if ":" in self.name else self.name or "the far host"
        return f"{self.user}@{name}" if self.user else name


class Address(NamedTuple):
    """A path, on this machine if there is no host."""

    host: Host | None
    path: str


def parse_address(text: str) -> Address:
    """Reads `PATH` or `[USER@]HOST:PATH`. A colon after a slash belongs to the path."""
    if not text:
        raise EmptyArgumentError(
            "an argument is empty. Is a shell variable unset? Write . for this folder."
        )
    if "\0" in text:
        raise UsageError(f"{text!r} holds a NUL, which no path can.")
    match = re.fullmatch(_REMOTE, text)
    if not match:
        return Address(None, text)
    if match["path"].startswith(":") or text.lower().startswith("rsync://"):
        raise UsageError(f"{text} names an rsync daemon. vsync has none; write HOST:PATH for ssh.")
    host = Host(match["literal"] or match["name"] or "", match["user"] or None)
    for word in filter(None, host):
        if word.startswith("-") or not word.isprintable():
            raise UsageError(f"{word} cannot be a host or a user. Write ./{text} for a local name.")
    return Address(host, match["path"] or ".")


def parse_host(text: str) -> Host:
    """Reads `[USER@]HOST`, with or without a last colon."""
    host, path = parse_address(text if text.endswith(":") else f"{text}:")
    if host is None or path != ".":
        raise UsageError(f"{text} is not of the form [USER@]HOST.")
    return host


def with_ssh_option(rsh: str | None, option: str) -> str | None:
    """The remote shell with one more option, unless it is not ssh and may not know it."""
    return f"{_chosen(rsh)} {option}" if _is_ssh(shell_words(rsh)) else rsh


def shell_command(rsh: str | None, host: Host) -> list[str]:
    """The words that run a command on `host`."""
    words = shell_words(rsh)
    if not host.name and is_plain_ssh(rsh):
        raise UsageError(
            "a path has no host before its colon, and -e names none.\n"
            "Write ./ before it for a local name."
        )
    if _is_ssh(words) and "exec" not in words:  # in `ssh box docker exec -i`, docker would get it
        words.append("-T")  # a terminal, which RequestTTY may ask for, would alter the bytes
    return [*words, *(["-l", host.user] if host.user else []), host.name]


def command_to_try(rsh: str | None, host: Host) -> str:
    """Return the remote shell's command as a user would type it, but without a password."""
    from shlex import join

    command = join([*shell_words(rsh), *filter(None, [str(host)])])
    return re.sub(r"(\bsshpass (?:-\S+ )*-p ?)('.*?'(?= )|\S+)", r"\1PASSWORD", command, count=1)


def is_plain_ssh(rsh: str | None) -> bool:
    """Whether it is ssh with options alone, so that just one shell will read the command."""
    words, place = shell_words(rsh), 1
    while place < len(words) and words[place].startswith("-"):
        place += 2 if re.fullmatch(_SSH_VALUE_FOLLOWS, words[place]) else 1
    return _is_ssh(words) and place >= len(words)


def _chosen(rsh: str | None) -> str:
    return rsh or os.environ.get("VSYNC_RSH") or os.environ.get("RSYNC_RSH") or "ssh"


def _is_ssh(words: list[str]) -> bool:
    return os.path.basename(words[0]) == "ssh"


def shell_words(rsh: str | None) -> list[str]:
    """Quotes are honoured, but not backslashes."""
    rsh = _chosen(rsh)
    lexer = shlex.shlex(rsh, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    try:
        words = list(lexer)
    except ValueError:
        raise UsageError(f"the remote shell has an unclosed quote: {rsh}") from None
    if not words:
        raise UsageError("the remote shell is blank. Give -e a command, such as ssh.")
    return words
