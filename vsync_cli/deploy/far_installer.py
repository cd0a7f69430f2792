"""The half of `vsync setup` that runs on the far host, with nothing but the standard library.

Each copy gets a folder of its own, and the launcher is pointed at it only once it has synced a
file. So a setup that fails leaves the last one working.
"""

import compileall
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

MARK = "vsync setup: "  # begins each line that is for the near end

_BUILD = """
from glob import glob
from setuptools import Extension, find_packages, setup

extensions = [
    Extension(
        f"vsync_cli.{room}.{name}",
        glob(f"vsync_cli/{room}/*.c"),
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        extra_compile_args=["-std=c11", "-O3"],
        py_limited_api=True,
    )
    for room, name in (("codes", "_kernels"), ("views", "_deflate"))
]
setup(name="vsync-cli", version=%r, packages=find_packages(), ext_modules=extensions)
"""

Orders = dict[str, Any]


class Failed(Exception):
    """One way of installing did not work."""


def platform() -> dict[str, str]:
    """What must be equal for compiled modules to run: our own, and those of others."""
    system = os.uname()
    return {
        "machine": f"{system.sysname} {system.machine}",
        "python": sysconfig.get_config_var("EXT_SUFFIX"),
    }


def main() -> None:
    home, orders = Path(sys.argv[1]).absolute(), json.loads(sys.stdin.buffer.readline())
    try:
        _say(done=_remove(home) if orders["remove"] else _install(home, orders))
    except (Failed, OSError) as error:
        _say(failed=str(error))


def _install(home: Path, orders: Orders) -> str:
    ways: list[tuple[str, Callable[[Path, Orders], None]]] = []
    if orders["platform"] == platform():
        ways.append(("copying its modules", _copy_all))
    if orders["platform"]["machine"] == platform()["machine"]:
        ways.append(("copying it, and fetching what it needs with pip", _copy_own))
    ways.append(("building it with pip", _build))
    (home / "bin").mkdir(parents=True, exist_ok=True)
    failures = []
    for how, fill in ways:
        library = Path(tempfile.mkdtemp(prefix="lib-", dir=home))
        try:
            fill(library, orders)
            _activate(library, home)
        except Failed as failure:
            failures.append(f"Tried {how}: {failure}")
            shutil.rmtree(library)
            continue
        _remove_libraries(home, but=library)
        return (
            f"installed vsync {orders['version']} in {home} for Python {sys.version.split()[0]}, "
            f"by {how}. A trial sync worked."
        )
    _remove_if_empty(home)
    raise Failed("\n".join(failures))


def _copy_all(library: Path, _: Orders) -> None:
    _fetch("vsync").extractall(library)
    _fetch("dependencies").extractall(library)


def _copy_own(library: Path, orders: Orders) -> None:
    _pip_install(library, orders["requirements"])
    _fetch("vsync").extractall(library)


def _build(library: Path, orders: Orders) -> None:
    with tempfile.TemporaryDirectory(dir=library) as source:
        archive = _fetch("vsync")
        archive.extractall(source, [name for name in archive.namelist() if name[-3:] != ".so"])
        Path(source, "setup.py").write_text(_BUILD % orders["version"])
        Path(source, "pyproject.toml").write_text('[build-system]\nrequires = ["setuptools"]\n')
        _pip_install(library, [source, *orders["requirements"]])


def _pip_install(library: Path, requirements: list[str]) -> None:
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "--target", library]
    try:
        _run(sys.executable, "-m", "pip", "--version")
    except Failed:
        with tempfile.TemporaryDirectory(dir=library) as venv:  # which brings its own pip
            _run(sys.executable, "-m", "venv", venv)
            _run(Path(venv, "bin", "python"), *install, *requirements)
    else:
        _run(sys.executable, *install, *requirements)


def _activate(library: Path, home: Path) -> None:
    compileall.compile_dir(library, quiet=2)
    launcher = library / "launcher"
    launcher.write_text(
        f"#!/bin/sh\nVSYNC_STARTED_AS=$0 PYTHONPATH={shlex.quote(str(library))} "
        f'exec {shlex.quote(sys.executable)} -P -S -m vsync_cli "$@"\n'
    )
    launcher.chmod(0o755)
    with tempfile.TemporaryDirectory(dir=library) as trial:
        new, old, data = Path(trial, "new"), Path(trial, "old"), os.urandom(100_000)
        new.write_bytes(data)
        old.write_bytes(data[:500] + data[501:])
        _run(launcher, "push", "--no-whole-file", "--rounds=max", new, old)
        if old.read_bytes() != data:
            raise Failed("a trial sync gave the wrong result.")
    launcher.replace(home / "bin" / "vsync")


def _remove(home: Path) -> str:
    launcher = home / "bin" / "vsync"
    found = launcher.exists()
    launcher.unlink(missing_ok=True)
    _remove_libraries(home)
    _remove_if_empty(home)
    return f"removed vsync from {home}." if found else f"there was no vsync in {home}."


def _remove_libraries(home: Path, but: Path | None = None) -> None:
    for library in home.glob("lib-*"):
        if library != but:
            shutil.rmtree(library)


def _remove_if_empty(home: Path) -> None:
    with suppress(OSError):
        (home / "bin").rmdir()
        home.rmdir()


@cache
def _fetch(what: str) -> zipfile.ZipFile:
    _say(want=what)
    size = int.from_bytes(sys.stdin.buffer.read(8))
    try:
        return zipfile.ZipFile(io.BytesIO(sys.stdin.buffer.read(size)))
    except zipfile.BadZipFile:
        raise Failed("the link dropped.") from None


def _run(*command: object) -> None:
    words = list(map(str, command))
    ran = subprocess.run(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if ran.returncode:
        raise Failed("\n".join(ran.stdout.decode(errors="replace").strip().splitlines()[-8:]))


def _say(**message: str) -> None:
    print(MARK + json.dumps(message), flush=True)


if __name__ == "__main__":
    main()
