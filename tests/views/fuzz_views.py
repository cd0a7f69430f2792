"""Fuzzes views with atheris, guided by the coverage of both the Python and the C.

The extension is built afresh by clang under AddressSanitizer and UBSan, which end the run at any
finding. An archive must round-trip or raise NoView, and a view may raise BadView; nothing else may
happen.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import sysconfig
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[2]
NAME = "vsync_cli.views._deflate"
PATIENCE = 20  # seconds for one input
LONGEST = 4096  # of an input; a repeat in `archives` takes its contents past the window
GOALS = (1, 40, 300, 5000, 70_000)  # small ones reach the code between segments, and buffers' ends


def archives(given):
    """Four bytes of settings, then a file, a bare stream, or contents for zlib to compress."""
    from tests.views.encoders import by_zlib
    from tests.views.samples import Held, round_trip, view_of
    from vsync_cli.views.archive import NoView
    from vsync_cli.views.choosing import choose
    from vsync_cli.views.formats import look, members
    from vsync_cli.views.measuring import measure

    (shape, method, goal, how), data = given[:4].ljust(4), given[4:]
    goal = GOALS[goal % len(GOALS)]
    if shape % 4 == 1:
        data = b"\x1f\x8b\x08" + bytes(7) + data + bytes(8)
    elif shape % 4 == 2:
        if shape == 254 and how < 60:
            data, goal = b"".join(data[n:] for n in range(40)), max(goal, 5000)
        data = by_zlib(data, how % 10, 1 + shape // 4 % 9, how // 10 % (zlib.Z_FIXED + 1))
    look(Held(data))
    with suppress(NoView):
        opened = {member.key for member in members(Held(data))[how % 2 :]}
        if shape == 255:
            method = choose(Held(data)).closest
            assert measure(Held(data), None, 1 << 60).unpacked <= 1032 * len(data)
            view_of(data, method, basis=True)
        round_trip(data, method, opened if shape & 4 and shape % 4 != 2 else None, goal=goal)


def views(given):
    """Two bytes of size, then a view."""
    from vsync_cli.views.archive import BadView
    from vsync_cli.views.repacking import repack

    size, half = int.from_bytes(given[:2], "little"), 2 + len(given) // 2
    with suppress(BadView):
        assert sum(map(len, repack([given[2:half], given[half:]], size))) == size


def seeds(target):
    import zipfile

    from tests.views import twins
    from tests.views.encoders import by_zlib
    from tests.views.samples import medley, view_of, zipped
    from vsync_cli.views.methods import TOKENS, in_chunks, plain

    own = twins.predicted_block([1, 2, 2, 3, (258, 1)])._replace(tokens=[3, (258, 1)])
    odd = twins.deflate([twins.Block(0, [7], padding=5), own, own], padding=1)
    for seed in range(27):
        data, level = medley(seed, 90 + 40 * seed), 1 + seed % 9
        zipfile.ZIP64_LIMIT = 2**31 if seed % 2 else 10
        method = [TOKENS, plain(level), in_chunks(plain(10 - level, 2))][seed // 9]
        for packed in (
            by_zlib(data, level, 1) + by_zlib(data[:30], 0),
            b"\x1f\x8b\x08\x1e" + bytes(6) + b"\1\0xn\0c\0cc" + odd + bytes(8),
            zipped([data, data[:50], b"a"], (level, 0, None), seed % 3 == 0, seed % 2 == 0),
        ):
            if target is archives:
                yield bytes([255 * (seed % 5 == 0), method, seed, 0]) + packed
            else:
                yield len(packed).to_bytes(2, "little") + view_of(packed, method, goal=300)
        if target is archives:
            yield bytes([30, method, seed, level]) + data
            if seed in (1, 10, 22, 25):
                yield bytes([254, method, seed, level]) + medley(seed, 3800)


def build(library):
    flags = "-shared -fPIC -std=c11 -O2 -g -fno-sanitize-recover=all -DPy_LIMITED_API=0x030B0000"
    flags += " -fsanitize=address,undefined,fuzzer-no-link"
    flags += " -fno-sanitize-coverage=trace-cmp"  # in the matcher's loops it takes most of the time
    sources = sorted(ROOT.glob("vsync_cli/views/*.c"))
    include = f"-I{sysconfig.get_path('include')}"
    subprocess.run(["clang", *flags.split(), include, *sources, "-o", library], check=True)


def reuse_kernels():
    """Under ASan, allocating their buffers would take most of each run."""
    from vsync_cli.views import _deflate, repacking, unpacking

    rebuilder = _deflate.Rebuilder()

    def restarted():
        assert rebuilder.write(15, b"", b"", b"") is None
        return rebuilder

    repacking.Rebuilder, unpacking.Inflater = restarted, cache(_deflate.Inflater)


def fuzz(target, library, seconds):
    spec = importlib.util.spec_from_file_location(NAME, library)
    sys.modules[NAME] = importlib.util.module_from_spec(spec)
    with atheris.instrument_imports(include=["vsync_cli.views"]):
        for module in "measuring", "unpacking", "repacking":
            importlib.import_module(f"vsync_cli.views.{module}")
    reuse_kernels()
    corpus = library.with_name(target.__name__)
    corpus.mkdir()
    for index, seed in enumerate(seeds(target)):
        (corpus / str(index)).write_bytes(seed)
    options = f"-max_total_time={seconds} -timeout={PATIENCE} -max_len={LONGEST} -seed=1"
    options += " -entropic_scale_per_exec_time=1"  # else the few long inputs take all the time
    findings = f"-artifact_prefix={tempfile.gettempdir()}/fuzz-views-"
    atheris.Setup([sys.argv[0], *options.split(), findings, str(corpus)], target)
    atheris.Fuzz()


def main():
    targets = {target.__name__: target for target in (archives, views)}
    parser = argparse.ArgumentParser(prog="scripts/fuzz-views", description=__doc__)
    parser.add_argument("--target", choices=targets, help="only this one")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--library", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.library:
        fuzz(targets[given.target], given.library, given.seconds)
    sanitized = os.environ | {
        "LD_PRELOAD": str(Path(atheris.path(), "asan_with_fuzzer.so")),
        "ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=64",  # Python frees little at exit
        "PYTHONMALLOC": "malloc",  # so that a read past a short bytes object is seen
    }
    with tempfile.TemporaryDirectory() as folder:
        build(library := Path(folder, "_deflate.so"))
        for name in [given.target] if given.target else targets:
            options = [f"--target={name}", f"--seconds={given.seconds}", f"--library={library}"]
            command = [sys.executable, "-m", "tests.views.fuzz_views", *options]
            if status := subprocess.run(command, env=sanitized, check=False).returncode:
                sys.exit(status)


if __name__ == "__main__":
    main()
