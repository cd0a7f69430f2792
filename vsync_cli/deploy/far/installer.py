"""The last step of `vsync setup`, which a far Python runs from within the bundle that was sent.

Each copy gets a folder of its own, and the launcher is pointed at it only once it has synced a
file. So a setup that fails leaves the last one working.
"""

import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vsync_cli.deploy.far.launcher import Copy, make_startable, this_host, write_launcher
from vsync_cli.deploy.far.pip_settings import pip_environment
from vsync_cli.deploy.far.takeover import take_over

_BUILD = """
from setuptools import Extension, find_packages, setup

extensions = [
    Extension(
        name,
        sources,
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        extra_compile_args=["-std=c11", "-O3"],
        py_limited_api=True,
    )
    for name, sources in %r.items()
]
setup(name="vsync-cli", version=%r, packages=find_packages(), ext_modules=extensions)
"""
# Running this also leaves the bytecode of all that a run may load, and of nothing else.
_LOAD_ALL = """
import importlib, pkgutil, vsync_cli
for module in pkgutil.walk_packages(vsync_cli.__path__, "vsync_cli."):
    importlib.import_module(module.name)
"""


class Orders(NamedTuple):
    """What the near end asks for. It is in the bundle, as orders.json."""

    version: str
    kind: str  # of the host: its system, processor and C library
    extensions: dict[str, list[str]]  # vsync's compiled modules, each with its C files
    dependencies: list[str]  # the other modules that must load
    for_pip: list[str]  # what the host's own pip is to fetch
    is_source: bool  # the host's pip is to build the bundle's modules
    if_missing: bool  # a copy that works is left as it is
    python_sent: str | None  # its folder's prefix, if this Python was just sent


class Failed(Exception):
    """This way of installing did not work."""


def main() -> None:
    bundle, home, work = (Path(os.path.abspath(each)) for each in sys.argv[:3])
    try:
        with tempfile.TemporaryDirectory(dir=work, ignore_cleanup_errors=True) as scratch:
            _install(bundle, home, Path(scratch))
    except (Failed, OSError, ModuleNotFoundError, zipfile.BadZipFile) as error:
        sys.exit(str(error))
    print(sys.version.split()[0])


def _install(bundle: Path, home: Path, scratch: Path) -> None:
    with zipfile.ZipFile(bundle) as archive:
        archive.extractall(scratch)
    bundle.unlink()
    orders = Orders(*json.loads((scratch / "orders.json").read_text()))
    library = _library(scratch, orders)
    make_startable(library)
    modules = ", ".join([*orders.dependencies, *orders.extensions])
    copy = Copy(str(library), _this_python(), modules, orders.kind, this_host())
    _try_out(copy, scratch)
    if orders.if_missing:
        with suppress(Failed, OSError):
            return _run(home / "bin/vsync", "--version")
    return take_over(home, copy, orders.python_sent, scratch)


def _library(scratch: Path, orders: Orders) -> Path:
    """Complete the bundle's modules, and return the folder that then has them all."""
    modules = scratch / "modules"
    if orders.is_source:
        (modules / "setup.py").write_text(_BUILD % (orders.extensions, orders.version))
        (modules / "pyproject.toml").write_text('[build-system]\nrequires = ["setuptools"]\n')
        _pip_install(scratch / "built", [str(modules), *orders.for_pip])
        return scratch / "built"
    if orders.for_pip:
        _pip_install(modules, orders.for_pip)
    return modules


def _pip_install(library: Path, requirements: list[str]) -> None:
    python = sys.executable
    try:
        environment = pip_environment(python)
    except ModuleNotFoundError:
        _run(python, "-m", "venv", library.with_name("venv"))  # which brings its own pip
        python = str(library.with_name("venv") / "bin/python")
        environment = pip_environment(python)
    options = "-q", "--no-cache-dir", "--target", library
    _run(python, "-P", "-m", "pip", "install", *options, *requirements, environment=environment)


def _this_python() -> str:
    """Return this Python's path, with its version if it can: `python3` differs between hosts."""
    versioned = Path(sys.executable).with_name("python{}.{}".format(*sys.version_info))
    is_this = versioned.exists() and versioned.samefile(sys.executable)
    return str(versioned) if is_this else sys.executable


def _try_out(copy: Copy, scratch: Path) -> None:
    environment = os.environ | copy.environment | {"PYTHONDONTWRITEBYTECODE": ""}
    _run(*copy.command, "-c", f"import {copy.modules}{_LOAD_ALL}", environment=environment)
    new, old, data = scratch / "new", scratch / "old", os.urandom(100_000)
    new.write_bytes(data)
    old.write_bytes(data[:500] + data[501:])
    launcher = write_launcher(scratch / "trial", [copy])
    _run(launcher, "push", "--no-whole-file", "--rounds=max", new, old)
    if old.read_bytes() != data:
        raise Failed("a trial sync gave the wrong result.")


def _run(*command: object, environment: Mapping[str, str] | None = None) -> None:
    words = list(map(str, command))
    ran = subprocess.run(
        words,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    if ran.returncode:
        lines = ran.stdout.decode(errors="replace").strip().splitlines()
        is_traceback = any(line.startswith("Traceback") for line in lines[:1])
        said = "\n".join(lines[-1:] if is_traceback else lines[-8:])
        raise Failed(said or f"{words[0]} ended with status {ran.returncode}.")
