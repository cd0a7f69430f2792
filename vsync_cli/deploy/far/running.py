"""Finds the copies that syncs are running from. As a script, it prints their folders' names.

A run locks a file in its copy, which shows on other hosts and to other users. Releases 0.1.0 and
0.2.0 take no lock, and some disks have none, so this host's processes are searched as well.
"""

import fcntl
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

LOCK = "in-use"


def libraries_in_use(home: Path) -> set[str]:
    """Return the names of the libraries in `home` that syncs are running from."""
    named = re.findall(rb"PYTHONPATH=[^\0\n]*?/vsync/(lib-\w+)", _environments())
    return {
        library.name
        for library in home.glob("lib-*")
        if os.fsencode(library.name) in named or _is_locked(library / LOCK)
    }


def _is_locked(path: Path) -> bool:
    with suppress(OSError), open(path, "r+b") as file:  # NFS locks only what is open for writing
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return True
    return False


def _environments() -> bytes:
    """Return the environments of all the processes that this user may look at."""
    found = []
    for path in Path("/proc").glob("[0-9]*") if sys.platform == "linux" else ():
        with suppress(OSError):
            found.append((path / "environ").read_bytes())
    if not found:
        with suppress(OSError):
            options = "-axwwE" if sys.platform == "darwin" else "-axwwe"
            found.append(subprocess.run(["ps", options], capture_output=True).stdout)
    return b"\0".join(found)


if __name__ == "__main__":
    print("running", *libraries_in_use(Path(sys.argv[1])))
