"""What a large file costs in reads, writes and memory, by Linux's own counts for both ends."""

import filecmp
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random

from scripts.measure.cases import TIMES, built

SIZE, PAGE = 1 << 31, 4096
TOOLS = "rsync -a", "rsync -a --inplace", "vsync -aq", "vsync -aq --inplace"
HEADS = "command", "bytes", "times read", "share written", "peak MB", "CPU", "time"
# A process of its own, since a child's peak memory starts at its parent's.
_LAUNCHER = """
import os, sys
_, status, used = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(status, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


def _image(old: Path, new: Path) -> None:
    """500 pages rewritten and 5,000 four-byte fields changed, in 2 GiB of noise."""
    rng = Random(120)
    with open(old / "file", "wb") as file:
        file.writelines(rng.randbytes(1 << 24) for _ in range(SIZE >> 24))
    edits = [(page * PAGE, PAGE) for page in rng.sample(range(SIZE // PAGE), 500)]
    edits += [(place, 4) for place in rng.sample(range(SIZE - 4), 5000)]
    with open(shutil.copy(old / "file", new), "r+b") as file:
        for place, size in edits:
            os.pwrite(file.fileno(), rng.randbytes(size), place)
    for folder, when in zip((old, new), TIMES, strict=True):
        os.utime(folder / "file", (when, when))


def rows(link: tuple[float, float], memory: int | None) -> Iterator[list[str]]:
    """With `memory`, each run starts with a cold cache, and may use so many bytes with that."""
    old, new = built("large-file", _image)
    for tool in TOOLS:
        with tempfile.TemporaryDirectory(prefix="vsync-benchmark-") as scratch:
            target, report = Path(scratch, "file"), Path(scratch, "report")
            shutil.copy2(old / "file", target)
            stand_in = sys.executable, "-S", Path(__file__).with_name("link.py"), report, *link
            shell = shlex.join(map(str, stand_in))
            command = [*tool.split(), "-e", shell, str(new / "file"), f"host:{target}"]
            with _limited(memory, [new / "file", target]) as prefix:
                cells = _measure([*prefix, *command], from_disk=bool(memory))
            if not filecmp.cmp(new / "file", target, shallow=False):
                sys.exit(f"{tool} left the destination wrong")
            yield [f"`{tool.replace('-aq', '-a')}`", f"{int(report.read_text()):,}", *cells]


def _measure(command: list[str], *, from_disk: bool) -> list[str]:
    """A process's counts take in those of the children that it has waited for."""
    before, started = _counts(), time.monotonic()
    usage = subprocess.check_output([sys.executable, "-S", "-c", _LAUNCHER, *command])
    seconds, after = time.monotonic() - started, _counts()
    status, peak_kb, cpu = map(float, usage.split())
    if status:
        sys.exit(f"{shlex.join(command)} failed")
    read, written = (
        after[key] - before[key] for key in ("read_bytes" if from_disk else "rchar", "wchar")
    )
    return [
        f"{read / SIZE:.2f}",
        f"{written / SIZE:.1%}",
        f"{peak_kb / 1024:.0f}",
        f"{cpu:.1f} s",
        f"{seconds:.1f} s",
    ]


def _counts() -> dict[str, int]:
    lines = Path("/proc/self/io").read_text().splitlines()
    return {key: int(value) for key, value in (line.split(": ") for line in lines)}


@contextmanager
def _limited(memory: int | None, files: list[Path]) -> Iterator[list[str]]:
    """Gives the words that run a command in a control group of its own. It needs root."""
    if not memory:
        yield []
        return
    for path in files:
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    is_first_version = (top := Path("/sys/fs/cgroup/memory")).is_dir()
    group = (top if is_first_version else top.parent) / f"vsync-benchmark-{os.getpid()}"
    group.mkdir()
    try:
        (group / ("memory.limit_in_bytes" if is_first_version else "memory.max")).write_text(
            str(memory)
        )
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")]
    finally:
        group.rmdir()
