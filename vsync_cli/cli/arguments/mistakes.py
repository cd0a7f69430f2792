"""Warnings for command lines that are valid, but probably not what their writer meant.

Each names the cure. The run still does just what the line says.
"""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from vsync_cli.cli.arguments.parser import Settings

_ADDRESS = r"[0-9]{1,3}(\.[0-9]{1,3}){3}"
_AT_A_HOST = rf"[\w.-]+@([A-Za-z][\w.-]*|{_ADDRESS})"
_DOMAIN = r"([\w-]+\.)+(com|org|net|edu|io|dev|local|lan|home|internal|example)"


def likely_mistakes(
    verb: str | None, words: Sequence[str], given: Settings, operands: Sequence[str]
) -> Iterator[str]:
    is_remote = any(":" in operand.partition("/")[0] for operand in operands)
    if "port" in given and is_remote:
        yield f"--port is for a daemon, and does not reach ssh. {_port_advice(given['port'])}"
    for switch, word in pairwise(words):
        is_port = word.isdecimal() and word in operands and not os.path.lexists(word)
        if is_port and re.fullmatch(r"-[A-Za-z]*[pP]", switch):
            meaning = "keeps permissions" if switch.endswith("p") else "shows progress"
            yield f"-{switch[-1]} {meaning}, so {word} is taken for a file. {_port_advice(word)}"
    if len(operands) > 1 and not is_remote:
        far = {"push": operands[-1:], "pull": operands[:1]}.get(
            verb or "", [operands[0], operands[-1]]
        )
        for operand in far:
            if _looks_like_a_host(operand, operands, is_expected=bool(verb or "rsh" in given)):
                host, _, path = operand.partition("/")
                yield (
                    f"{operand} has no colon, so it is a path on this machine. "
                    f"For the host, write {host}:{path} and for the path, ./{operand}"
                )


def _port_advice(port: object) -> str:
    return f"For ssh's port, give -e 'ssh -p {port}'."


def _looks_like_a_host(operand: str, operands: Sequence[str], *, is_expected: bool) -> bool:
    """`is_expected` says that the line has a verb or a remote shell, which suggest a host."""
    name = operand.partition("/")[0]
    if "@" in name and re.fullmatch(_AT_A_HOST, name):  # even if an earlier run made the folder
        return not (os.path.isfile(name) or (operand == operands[0] and os.path.lexists(operand)))
    if not name or os.path.lexists(name):
        return False
    if "." in name and re.fullmatch(f"{_ADDRESS}|{_DOMAIN}" if is_expected else _ADDRESS, name):
        return True
    return is_expected and _is_in_ssh_config(name)


def _is_in_ssh_config(name: str) -> bool:
    try:
        with open(os.path.expanduser("~/.ssh/config"), errors="replace") as config:
            lines = [line.replace("=", " ").split() for line in config]
    except OSError:
        return False
    return any(words and words[0].lower() == "host" and name in words[1:] for words in lines)
