"""The memory that is free is the least that the machine and any enclosing cgroup have left."""

import pytest

from vsync_cli.tree import free_memory as module
from vsync_cli.tree.free_memory import free_memory

PLENTY = {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\nHugePages_Total: 0\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/outer/inner\n",
    "cgroup/outer/inner/memory.max": "max\n",
    "cgroup/outer/memory.max": "9000\n",
    "cgroup/outer/memory.current": "8000\n",
    "cgroup/outer/memory.stat": "file 5000\nshmem 2000\nactive_file 1000\ninactive_file 2000\n",
}
VERSION_1_IN_A_CONTAINER = {
    "proc/self/cgroup": "5:cpu,cpuacct:/\n4:memory:/docker/unseen\n",
    "cgroup/memory/memory.limit_in_bytes": "9000\n",
    "cgroup/memory/memory.stat": "total_active_anon 1000\ntotal_inactive_anon 3000\n",
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "PROC", str(tmp_path / "proc"))
    monkeypatch.setattr(module, "CGROUPS", str(tmp_path / "cgroup"))
    return tmp_path


@pytest.mark.parametrize(
    ("files", "free"),
    [(PLENTY, 8000 << 10), (PLENTY | VERSION_2, 4000), (PLENTY | VERSION_1_IN_A_CONTAINER, 5000)],
    ids=["machine", "cgroup 2", "cgroup 1"],
)
def test_the_tightest_limit_counts(system, files, free):
    for name, text in files.items():
        (system / name).parent.mkdir(parents=True, exist_ok=True)
        (system / name).write_text(text)
    assert (free_memory(1 << 30), free_memory(100)) == (free, 100)


def test_a_system_that_tells_nothing_is_limited_by_its_address_space(system):
    assert free_memory(1 << 30) == 1 << 30 < free_memory(1 << 60) < 1 << 60
