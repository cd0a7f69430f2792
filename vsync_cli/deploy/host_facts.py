"""What a host is, and which Python it has. The host's answers choose downloads, so they are
vetted.
"""

import os
import platform
import re
import shlex
import sys
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from typing import NamedTuple

from vsync_cli.deploy.far_shell import FarShell, StepFailed

MACHINES = "x86_64", "aarch64"  # the processors for which setup can gather all that is needed
GLIBCS = (2, 17), (2, 28)  # the versions that wheels and conda-forge's packages are built for

_PYTHONS = [f"python3.{sys.version_info.minor}", "python3"]
_PYTHONS += [f"python3.{minor}" for minor in range(15, 10, -1)]
# Homebrew's and MacPorts' folders, which macOS gives only to an interactive login.
_OFF_A_MACS_PATH = "/opt/homebrew/bin/", "/usr/local/bin/", "/opt/local/bin/"
# Only a CPython with the GIL loads modules of the stable ABI, and some systems split its library.
_PYTHON_TEST = """
import json, sys, tempfile, zipfile, zlib
from importlib.machinery import EXTENSION_SUFFIXES as suffixes
if sys.version_info < (3, 11) or not any(".abi3." in each for each in suffixes):
    sys.exit(1)
print("python", "%d.%d" % sys.version_info[:2], suffixes[0], sys.executable)
"""


class Platform(NamedTuple):
    system: str
    machine: str
    is_musl: bool
    glibc: tuple[int, int]

    @property
    def lack(self) -> str | None:
        """Why no wheels and kernels can be gathered for this platform, or None if they can."""
        if self.system != "Linux" or self.machine not in MACHINES:
            return f"it is {self.system} on {self.machine}, not Linux on x86-64 or aarch64"
        if self.glibc < GLIBCS[0]:
            return "its glibc, {}.{}, is older than {}.{}".format(*self.glibc, *GLIBCS[0])
        return None

    @property
    def baseline(self) -> str:
        """The newest of GLIBCS that the host has. Hosts with one baseline share downloads."""
        return "{}.{}".format(*max(each for each in GLIBCS if each <= self.glibc))

    @property
    def kind(self) -> str:
        """A name that hosts share if the same compiled code runs on them."""
        libc = "musl" if self.is_musl else "glibc {}.{}".format(*self.glibc)
        return " ".join([self.system, self.machine, *[libc] * (self.system == "Linux")])

    def is_like_ours(self) -> bool:
        ours = os.uname()
        is_musl = ours.sysname == "Linux" and platform.libc_ver()[0] != "glibc"
        return self[:3] == (ours.sysname, ours.machine, is_musl)


class Python(NamedTuple):
    version: str  # as in 3.11
    suffix: str = ""  # of its compiled modules
    program: str = ""  # empty for one that has yet to be brought

    def is_like_ours(self) -> bool:
        return self.suffix == EXTENSION_SUFFIXES[0]


class Facts(NamedTuple):
    home: str  # vsync's folder on the host
    platform: Platform
    unpacker: str | None


def learn_facts(shell: FarShell) -> Facts:
    told = dict(line.partition("=")[::2] for line in shell.run("describe").split("\n"))
    system, machine, libc = (told.get(key) or "unknown" for key in ("system", "machine", "libc"))
    version = re.fullmatch(r"glibc ([0-9]{1,3})\.([0-9]{1,3}).*", libc)
    glibc = (int(version[1]), int(version[2])) if version else GLIBCS[0]
    found = Platform(system, machine, libc == "musl", glibc)
    return Facts(told.get("home", ""), found, told.get("unpacker"))


def find_python(shell: FarShell, named: str | None, system: str) -> Python | None:
    """Return the Python that the user named, or else the first fit one on the login's PATH."""
    with suppress(StepFailed):
        said = shell.run("ask_pythons", _PYTHON_TEST, spelled=python_choices(named, system))
        if match := re.search(r"(?m)^python (3\.[0-9]{2}) (\S+) (/.+)$", said):
            return Python(*match.groups())
    return None


def python_choices(named: str | None, system: str) -> str:
    """Return the programs that may be a host's Python, as words for its sh."""
    if named:
        return _with_tilde(named)
    folders = ["", *_OFF_A_MACS_PATH] if system == "Darwin" else [""]
    return " ".join(folder + python for folder in folders for python in _PYTHONS)


def _with_tilde(path: str) -> str:
    """Quote a path for sh, but leave a leading `~/` or `~user/` to be expanded."""
    home = match[0] if (match := re.match(r"~[\w.-]*/", path)) else ""
    return home + shlex.quote(path.removeprefix(home))
