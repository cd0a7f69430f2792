"""Fetches what setup needs for a bare host like this machine, so that no test has to."""

import os
import platform
import sys
from pathlib import Path

from vsync_cli.deploy import far_files, small_python
from vsync_cli.deploy.downloads import Cache
from vsync_cli.deploy.host_facts import Platform, Python

FOLDER = Path(sys.prefix, "cache")


def this_platform():
    glibc = tuple(map(int, platform.libc_ver()[1].split(".")[:2]))
    return Platform("Linux", os.uname().machine, False, glibc)


if __name__ == "__main__" and platform.libc_ver()[0] == "glibc":
    os.environ["XDG_CACHE_HOME"] = str(FOLDER)
    cache = Cache(lambda doing: print(doing, file=sys.stderr))
    cache.tool("py-rattler")
    small_python.whole_python(this_platform(), cache)
    far_files.fetched_dependencies(this_platform(), Python(small_python.VERSION), cache)
