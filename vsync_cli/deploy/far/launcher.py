"""bin/vsync: the script that starts the newest copy that runs on this host.

Hosts that share a home may differ in processor, C library or Python, so the launcher lists a copy
for each kind of host that was set up. The host that made a copy starts it at once, and any other
first tries to load its compiled modules. The script is also the only record of those copies.
"""

import json
import os
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from vsync_cli.deploy.far.running import LOCK

PYTHON_FOLDER = "lib-python-"  # begins the name of each Python that a setup brought
_RECORD = "# copy: "
_START = "vsync_start"
# The descriptor is never closed, so the lock lasts as long as the run.
_START_MODULE = f"""import fcntl, os
try:
    lock = os.open(os.path.join(os.path.dirname(__file__), "{LOCK}"), os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
except OSError:
    pass
from vsync_cli.__main__ import run_and_exit
run_and_exit()
"""
_HEAD = """#!/bin/sh
# Made by `vsync setup`. Starts the first of these copies that runs on this host.
export VSYNC_STARTED_AS="$0"
host=$(PATH=$PATH:/usr/bin:/bin; uname -snm 2>/dev/null)
"""
_TAIL = """
case $PATH in "${0%/*}":*) PATH=${PATH#*:} && exec vsync "$@" ;; esac
echo "vsync: no copy in ${0%/*/*} runs on this host" >&2
exit 127
"""
_OLD_RELEASE_LAUNCHER = re.compile(r"PYTHONPATH=(.+) exec (.+) -P -S -m vsync_cli ", re.DOTALL)
_OLD_RELEASE_MODULES = "bitarray, blake3, xxhash"


class Copy(NamedTuple):
    """An installation of vsync, and what runs it."""

    library: str  # the folder of its modules
    python: str
    modules: str  # to import as a test, with commas between
    kind: str = ""  # of the host that made it; empty if release 0.1.0 or 0.2.0 did
    host: str = ""  # what `uname -snm` says there

    @property
    def has_brought_python(self) -> bool:
        return Path(self.python).parent.parent.name.startswith(PYTHON_FOLDER)

    @property
    def folders(self) -> set[str]:
        """The names of the folders in vsync's home that this copy needs."""
        python = [Path(self.python).parent.parent.name] if self.has_brought_python else []
        return {Path(self.library).name, *python}

    @property
    def environment(self) -> dict[str, str]:
        """The variables to run with. A brought Python has its own library, and few codecs."""
        brought = {"PYTHONHOME": "", "PYTHONUTF8": "1"} if self.has_brought_python else {}
        return brought | {"PYTHONPATH": self.library}

    @property
    def command(self) -> list[str]:
        return [self.python, "-P", "-S"]

    def runs_here(self) -> bool:
        with suppress(OSError):
            test = [*self.command, "-c", f"import {self.modules}"]
            ran = subprocess.run(test, env=os.environ | self.environment, capture_output=True)
            return not ran.returncode
        return False


def this_host() -> str:
    with suppress(OSError):
        return os.fsdecode(subprocess.run(["uname", "-snm"], capture_output=True).stdout).strip()
    return ""


def make_startable(library: Path) -> None:
    """Add the module by which the launcher starts a library, and the file that it locks."""
    (library / f"{_START}.py").write_text(_START_MODULE)
    (library / LOCK).touch()


def read_launcher(path: Path) -> list[Copy]:
    """Return the copies that a launcher starts, the newest first, or none if it is damaged."""
    with suppress(OSError, ValueError, TypeError):
        text = os.fsdecode(path.read_bytes())
        if records := re.findall(f"(?m)^{_RECORD}(.*)", text):
            return [Copy(*json.loads(record)[: len(Copy._fields)]) for record in records]
        if match := _OLD_RELEASE_LAUNCHER.search(text):
            (library,), (python,) = map(shlex.split, match.groups())
            return [Copy(library, python, _OLD_RELEASE_MODULES)]
    return []


def write_launcher(path: Path, copies: list[Copy]) -> Path:
    path.write_bytes(os.fsencode("".join([_HEAD, *map(_starting, copies), _TAIL])))
    path.chmod(0o755)
    return path


def _starting(copy: Copy) -> str:
    """Return the lines of sh that start a copy if it runs on this host."""
    settings = " ".join(f"{name}={shlex.quote(value)}" for name, value in copy.environment.items())
    made_here = f'[ "$host" = {shlex.quote(copy.host)} ] && [ -x {shlex.quote(copy.python)} ]'
    loads = f"(run -c {shlex.quote(f'import {copy.modules}')}) </dev/null >/dev/null 2>&1"
    # sh may read a program for another system or processor as a script, so that is never tried.
    system, machine = copy.host.partition(" ")[0], copy.host.rpartition(" ")[2]
    pattern = f"{shlex.quote(system)}*{shlex.quote(machine)}" if system != machine else "*"
    return f"""
{_RECORD}{json.dumps(copy)}
run() {{ export {settings}; exec {shlex.join(copy.command)} "$@"; }}
case $host in {pattern})
    if {made_here} ||
        {loads}
    then run -m {_START if copy.kind else "vsync_cli"} "$@"; fi
esac
"""
