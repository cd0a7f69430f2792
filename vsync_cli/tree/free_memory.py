"""How much more memory this process can take without failing, or being killed for it."""

import os
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress

PROC, CGROUPS = "/proc", "/sys/fs/cgroup"
_STEP = 1 << 20


def free_memory(enough: int) -> int:
    """Return the bytes free under this process's limits and in the machine, up to `enough`."""
    if not _can_map(enough):
        sizes = range(_STEP, enough, _STEP)
        enough = _STEP * bisect_left(sizes, True, key=lambda size: not _can_map(size))
    return min([enough, *_free_amounts()])


def _can_map(size: int) -> bool:
    """Whether ulimit -v and -d allow `size` more bytes. The trial mapping is never touched."""
    import mmap

    try:
        mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE).close()
    except (OSError, MemoryError):
        return False
    return True


def _free_amounts() -> Iterator[int]:
    """Yield what the machine and each enclosing cgroup have free. Only Linux tells."""
    with suppress(OSError, ValueError, KeyError):
        yield _table(f"{PROC}/meminfo")["MemAvailable:"] << 10
    for folder in _cgroup_folders():
        # Cached files are dropped under pressure, so they count as free. Files in a tmpfs do not.
        with suppress(OSError, ValueError, KeyError):  # version 2, whose limit may be "max"
            free = int(_text(f"{folder}/memory.max")) - int(_text(f"{folder}/memory.current"))
            used = _table(f"{folder}/memory.stat")
            yield free + used["active_file"] + used["inactive_file"]
        with suppress(OSError, ValueError, KeyError):  # version 1
            limit = int(_text(f"{folder}/memory.limit_in_bytes"))
            used = _table(f"{folder}/memory.stat")
            yield limit - used["total_active_anon"] - used["total_inactive_anon"]


def _cgroup_folders() -> Iterator[str]:
    """Yield the folders of this process's memory cgroup and its parents. Some may not exist."""
    with suppress(OSError, ValueError):
        for line in _text(f"{PROC}/self/cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers in ("", "memory"):
                names = [name for name in path.split("/") if name]
                for depth in range(len(names) + 1):
                    yield os.path.join(CGROUPS, controllers, *names[:depth])


def _table(path: str) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, _text(path).splitlines())}


def _text(path: str) -> str:
    with open(path, "rb") as file:
        return os.fsdecode(file.read())
