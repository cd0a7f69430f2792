"""vsync's compiled modules for another platform, built here by the C compiler in ziglang."""

import tempfile
from pathlib import Path

from vsync_cli.deploy import far_files, small_python
from vsync_cli.deploy.downloads import Cache, run_python
from vsync_cli.deploy.far_files import PACKAGE, Files
from vsync_cli.deploy.host_facts import GLIBCS, Platform

_FLAGS = "-shared -s -std=c11 -O3 -DNDEBUG -fvisibility=hidden -DPy_LIMITED_API=0x030B0000"


def kernels_for(platform: Platform, cache: Cache) -> Files:
    libc = "musl" if platform.is_musl else "gnu.{}.{}".format(*GLIBCS[0])
    target = f"{platform.machine}-linux-{libc}"

    def fill(folder: Path) -> None:
        # The stable ABI is the same for each Python and C library, so these headers serve all.
        prefix = small_python.whole_python(platform, cache)
        headers = prefix / f"include/python{small_python.VERSION}"
        zig = cache.tool("ziglang")
        with tempfile.TemporaryDirectory(dir=folder) as work:
            settings = {
                "PYTHONPATH": zig,
                "ZIG_GLOBAL_CACHE_DIR": work,
                "ZIG_LOCAL_CACHE_DIR": work,
            }
            for name, files in far_files.extensions().items():
                module = folder / f"{name.replace('.', '/')}.abi3.so"
                module.parent.mkdir(parents=True, exist_ok=True)
                words = ["-target", target, *_FLAGS.split(), "-I", headers, "-o", module]
                sources = (PACKAGE.parent / file for file in files)
                run_python("-m", "ziglang", "cc", *words, *sources, env=settings)

    key = target, _FLAGS, sorted(far_files.own_files(".c", ".h").items())
    return far_files.files_in(cache.entry("kernels", key, f"compiling for {target}", fill))
