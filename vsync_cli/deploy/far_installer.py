"""The last step of `vsync setup`, which a far Python runs from within the parcel that was sent.

Each copy gets a folder of its own, and the launcher is pointed at it only once it has synced a
file. So a setup that fails leaves the last one working. Only the standard library is at hand.
"""

import fcntl
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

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
# This also leaves the compiled code of all that a run may load, and of nothing else.
_LOAD_ALL = """
import importlib, pkgutil, vsync_cli
for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."):
    importlib.import_module(module.name)
"""

Orders = dict[str, Any]


class Failed(Exception):
    """This way of installing did not work."""


def main() -> None:
    parcel, home, work = (Path(os.path.abspath(each)) for each in sys.argv[:3])
    orders = json.loads(sys.argv[3])
    try:
        with tempfile.TemporaryDirectory(dir=work) as scratch:
            library = _fill(parcel, Path(scratch), orders)
            _try_out(library, Path(scratch), home)
            _take_over(library, home, orders)
    except (Failed, OSError, zipfile.BadZipFile) as error:
        sys.exit(str(error))
    print(sys.version.split()[0])


def _fill(parcel: Path, scratch: Path, orders: Orders) -> Path:
    with zipfile.ZipFile(parcel) as archive:
        archive.extractall(scratch)
    parcel.unlink()
    modules = scratch / "modules"
    if orders["is_source"]:
        (modules / "setup.py").write_text(_BUILD % orders["version"])
        (modules / "pyproject.toml").write_text('[build-system]\nrequires = ["setuptools"]\n')
        _pip_install(scratch / "built", [modules, *orders["for_pip"]])
        return scratch / "built"
    if orders["for_pip"]:
        _pip_install(modules, orders["for_pip"])
    return modules


def _pip_install(library: Path, requirements: list[object]) -> None:
    python: object = sys.executable
    try:
        _run(python, "-m", "pip", "--version")
    except Failed:
        _run(python, "-m", "venv", library.with_name("venv"))  # which brings its own pip
        python = library.with_name("venv") / "bin/python"
    options = "-q", "--disable-pip-version-check", "--no-cache-dir", "--target", library
    _run(python, "-m", "pip", "install", *options, *requirements)


def _try_out(library: Path, scratch: Path, home: Path) -> None:
    python = _python_command(library, Path(sys.executable), home)
    _run("/bin/sh", "-c", f'unset PYTHONDONTWRITEBYTECODE; {python} -c "$0"', _LOAD_ALL)
    new, old, data = scratch / "new", scratch / "old", os.urandom(100_000)
    new.write_bytes(data)
    old.write_bytes(data[:500] + data[501:])
    launcher = _write_launcher(scratch / "launcher", python)
    _run(launcher, "push", "--no-whole-file", "--rounds=max", new, old)
    if old.read_bytes() != data:
        raise Failed("a trial sync gave the wrong result.")


def _take_over(library: Path, home: Path, orders: Orders) -> None:
    launcher, python = home / "bin/vsync", Path(sys.executable)
    with suppress(OSError):  # not every disk has locks
        fcntl.flock(os.open(home, os.O_RDONLY), fcntl.LOCK_EX)
    if orders["if_missing"]:
        with suppress(Failed, OSError):
            return _run(launcher, "--version")  # it may be in use already
    moves = {library: home / f"lib-{os.urandom(4).hex()}"}
    if orders["python_sent"]:
        moves[python.parents[1]] = home / orders["python_sent"]
        python = home / orders["python_sent"] / "bin/python3"
    launcher.parent.mkdir(exist_ok=True)
    command = _python_command(moves[library], python, home)
    fresh = _write_launcher(library.with_name("launcher"), command)
    for source, place in moves.items():
        shutil.rmtree(place, ignore_errors=True)  # a damaged Python of the same name
        source.rename(place)
    fresh.replace(launcher)
    for other in home.glob("lib-*"):
        if other != moves[library] and other not in python.parents:
            shutil.rmtree(other, ignore_errors=True)
    return None


def _python_command(library: Path, python: Path, home: Path) -> str:
    """For sh. A Python that we brought has its own library, and no codecs for other locales."""
    settings = "PYTHONHOME= PYTHONUTF8=1 " if home in python.parents else ""
    return f"{settings}PYTHONPATH={shlex.quote(str(library))} exec {shlex.quote(str(python))} -P -S"


def _write_launcher(path: Path, python: str) -> Path:
    path.write_bytes(os.fsencode(f'#!/bin/sh\nVSYNC_STARTED_AS=$0 {python} -m vsync_cli "$@"\n'))
    path.chmod(0o755)
    return path


def _run(*command: object) -> None:
    words = list(map(str, command))
    ran = subprocess.run(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if ran.returncode:
        lines = ran.stdout.decode(errors="replace").strip().splitlines()
        is_traceback = any(line.startswith("Traceback") for line in lines[:1])
        said = "\n".join(lines[-1:] if is_traceback else lines[-8:])
        raise Failed(said or f"{words[0]} ended with status {ran.returncode}.")


if __name__ == "__main__":
    main()
