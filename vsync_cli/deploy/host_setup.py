"""`vsync setup`: installs this very version on a host, over one ssh connection and without root.

The far Python is sent `far_installer` to run. That tries the cheapest way first, and asks for the
modules that each way needs.
"""

import io
import json
import re
import shlex
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import vsync_cli
from vsync_cli.deploy import far_installer
from vsync_cli.errors import LinkError, UsageError, VsyncError
from vsync_cli.link import ssh
from vsync_cli.link.address import parse_host, shell_command

_NEAR_ONLY = ("rich", "typer")  # `serve` loads neither
_PYTHONS = f"python3.{sys.version_info.minor} python3 python3.14 python3.13 python3.12 python3.11"
_NO_PYTHON = 127
_MAX_LINE = 1 << 16


def setup(target: str, *, rsh: str | None, python: str | None, remove: bool) -> str:
    """Does it, and returns what to tell the user, which is not yet safe to print."""
    host = parse_host(target)
    script = Path(far_installer.__file__).read_bytes()
    command = [*shell_command(rsh, host), _bootstrap(python, len(script))]
    orders = {
        "remove": remove,
        "version": vsync_cli.__version__,
        "requirements": _requirements(),
        "platform": far_installer.platform(),
    }
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError as error:
        raise ssh.cannot_start(command[0], error) from None
    result = None
    with suppress(BrokenPipeError), process:
        assert process.stdin and process.stdout
        result = _converse(process.stdin, process.stdout, script + json.dumps(orders).encode())
    if result and "done" in result:
        return f"{host}: {result['done']}"
    if result:
        raise VsyncError(f"could not set up {host}.\n{result.get('failed')}", 11)
    if process.returncode == _NO_PYTHON:
        advice = "Install one there, or name it with --python."
        raise LinkError(f"{host} has no Python 3.11 or later on its PATH.\n{advice}", _NO_PYTHON)
    if process.returncode == ssh.SSH_FAILED:
        raise ssh.explain(process.returncode, host, None, greeted=False)
    raise LinkError(f"{host} did not run the installer. Is the key limited to one command?")


def _bootstrap(python: str | None, script_size: int) -> str:
    """A command for any login shell, which runs the start of its stdin in a new enough Python."""
    if python and shlex.quote(python.removeprefix("~")) != python.removeprefix("~"):
        raise UsageError(f"--python needs a plain name or path, but was given {python!r}.")
    is_new = "import sys; sys.exit(sys.hexversion < 0x30B0000)"
    run = f"import sys; exec(sys.stdin.buffer.read({script_size}))"
    return (
        f"""sh -c 'for p in {python or _PYTHONS}; do "$p" -c "{is_new}" 2>/dev/null && """
        f"""exec "$p" -I -c "{run}" "{ssh.FAR_HOME}"; done; exit {_NO_PYTHON}'"""
    )


def _converse(to_far: IO[bytes], from_far: IO[bytes], opening: bytes) -> dict[str, Any] | None:
    to_far.write(opening + b"\n")
    to_far.flush()
    while line := from_far.readline(_MAX_LINE):
        try:
            message = dict(json.loads(line.partition(far_installer.MARK.encode())[2]))
        except (ValueError, TypeError):
            continue  # a login banner
        if "want" not in message:
            return message
        archive = _pack(_own_files() if message["want"] == "vsync" else _dependency_files())
        to_far.write(len(archive).to_bytes(8) + archive)
        to_far.flush()
    return None


def _requirements() -> list[str]:
    lines = metadata.requires("vsync-cli") or []
    return [line for line in lines if "extra" not in line and _name(line) not in _NEAR_ONLY]


def _name(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0]


def _own_files() -> Iterator[tuple[str, Path]]:
    package = Path(vsync_cli.__file__).parent
    return ((str(path.relative_to(package.parent)), path) for path in package.rglob("*"))


def _dependency_files() -> Iterator[tuple[str, Path]]:
    for requirement in _requirements():
        with suppress(metadata.PackageNotFoundError):  # one that this Python has no need of
            for file in metadata.files(_name(requirement)) or ():
                yield str(file), Path(file.locate())


def _pack(files: Iterator[tuple[str, Path]]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, path in files:
            if path.is_file() and path.suffix != ".pyc" and not name.startswith(".."):
                archive.write(path, name)
    return buffer.getvalue()
