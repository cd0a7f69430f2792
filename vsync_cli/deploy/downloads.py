"""What setup fetches or builds on this machine, and the cache that keeps it.

pip checks each file against the digest that its index gives, and the two large tools against the
digests in tools.txt as well. An entry of the cache is whole or absent, and is checked at each use.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from blake3 import blake3

from vsync_cli.cache import entry_for
from vsync_cli.deploy.far.pip_settings import pip_environment
from vsync_cli.limits import reason

_SEAL = ".digest"
_MOST_LINES = 4  # last lines of a failed program's output that are shown
_PIP_INSTALL = "-m pip install -q --no-deps --no-compile --only-binary :all: --retries 2"


class Unavailable(Exception):
    """Something could not be fetched or built. The text says what, and why."""


class Cache:
    """The cache of downloads and builds. `tell` is given a line before each slow step."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._failures: dict[Path, Unavailable] = {}

    def entry(self, name: str, key: object, doing: str, fill: Callable[[Path], None]) -> Path:
        """Return a folder that `fill` has filled, now or earlier. `key` is all it depends on."""
        folder = entry_for(name, key)
        if folder not in self._failures and not _is_whole(folder):
            self._tell(f"{doing}...")
            try:
                _fill_anew(folder, fill)
            except (Unavailable, OSError) as error:
                why = f"{folder.parent}: {reason(error)}." if isinstance(error, OSError) else error
                self._failures[folder] = Unavailable(f"{doing} failed on this machine.\n{why}")
        if folder in self._failures:
            raise self._failures[folder]
        return folder

    def tool(self, name: str) -> Path:
        """Return the folder to put on PYTHONPATH for one of the tools in tools.txt."""
        pins = Path(__file__).with_name("tools.txt").read_text().split("\n\n")
        (pin,) = (each for each in pins if each.startswith(f"{name}=="))

        def fill(folder: Path) -> None:
            (folder / "pin.txt").write_text(pin)
            pip_install(folder, "--require-hashes", "-r", folder / "pin.txt")

        return self.entry(name, (pin, os.uname().machine), f"fetching {name}", fill)


def pip_install(folder: Path, *words: object) -> None:
    try:
        environment = pip_environment(sys.executable)
    except ModuleNotFoundError as error:
        raise Unavailable(str(error)) from None
    _run_python([*_PIP_INSTALL.split(), "--no-cache-dir", "--target", folder, *words], environment)


def run_python(*words: object, env: Mapping[str, object]) -> None:
    """Run this Python, with `env` added to the environment. Raise Unavailable if it fails."""
    _run_python(words, os.environ | {name: str(value) for name, value in env.items()})


def _run_python(words: Iterable[object], environment: Mapping[str, str]) -> None:
    ran = subprocess.run(
        [sys.executable, "-P", "-B", *map(str, words)],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    if ran.returncode:
        lines = ran.stdout.decode(errors="replace").strip().splitlines()[-_MOST_LINES:]
        raise Unavailable("\n".join(lines) or f"It ended with status {ran.returncode}.")


def _fill_anew(folder: Path, fill: Callable[[Path], None]) -> None:
    folder.parent.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="new-", dir=folder.parent) as work:
        fresh = Path(work, "entry")
        fresh.mkdir()
        fill(fresh)
        (fresh / _SEAL).write_bytes(_digest(fresh))
        if folder.exists() and not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            fresh.rename(folder)
        except OSError:
            if not _is_whole(folder):  # another setup may have been quicker
                raise


def _is_whole(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / _SEAL).read_bytes() == _digest(folder)
    return False


def _digest(folder: Path) -> bytes:
    digest = blake3()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _SEAL:
            digest.update(bytes(path.relative_to(folder)) + b"\0")
            digest.update(blake3(path.read_bytes()).digest())
    return digest.hexdigest().encode()
