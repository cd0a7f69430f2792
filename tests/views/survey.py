"""Measures views on real files and real encoders. Any failed round trip ends the run."""

import argparse
import sysconfig
import time
import zlib
from collections import Counter, defaultdict
from pathlib import Path

from tests.views.encoders import ENCODERS, by_zlib
from tests.views.samples import Held, recipe_size, round_trip
from vsync_cli.views.archive import NoView
from vsync_cli.views.choosing import choose
from vsync_cli.views.formats import look
from vsync_cli.views.methods import TOKENS, plain
from vsync_cli.views.repacking import repack
from vsync_cli.views.unpacking import unpack

SUFFIXES = {".gz", ".tgz", ".zip", ".jar", ".whl", ".xlsx", ".docx", ".odt", ".egg", ".jmod"}
SMALL = 8 << 20  # of a default input


def files(paths):
    """Round-trips every archive under the paths, with its chosen method and as tokens."""
    rows = defaultdict(Counter)
    for path in (found for top in paths for found in sorted([top, *top.rglob("*")])):
        if path.suffix not in SUFFIXES or path.is_symlink() or not path.is_file():
            continue
        data, row = path.read_bytes(), rows[path.suffix]
        row["files"] += 1
        try:
            method = choose(Held(data)).method
            view = round_trip(data, method)
            round_trip(data, TOKENS)
        except NoView as refusal:
            print(f"{path}: {refusal}")
            row["none"] += 1
            continue
        assert look(Held(data))
        row["tokens" if method == TOKENS else "plain"] += 1
        if method != TOKENS:
            row.update(packed=len(data), recipe=recipe_size(view))
    print("| name | files | plain | tokens | none | recipes, of the plain ones' size |")
    for name, row in [*sorted(rows.items()), ("all", sum(rows.values(), Counter()))]:
        counts = " | ".join(f"{row[key]:,}" for key in ("files", "plain", "tokens", "none"))
        print(f"| {name} | {counts} | {row['recipe'] / max(1, row['packed']):.3%} |")


def encoders(paths):
    """Round-trips each encoder's output at each level, and gives the view and its recipe."""
    for data in inputs(paths):
        for encoder in ENCODERS:
            found = defaultdict(list)
            for level in encoder.levels if encoder.present() else ():
                packed = encoder.pack(data, level)
                choice = choose(Held(packed))
                views = {method: round_trip(packed, method) for method in (TOKENS, choice.closest)}
                share = recipe_size(views[choice.method]) / len(packed)
                found["tokens" if choice.method == TOKENS else "plain"] += [f"{level}: {share:.2%}"]
            print(encoder.name, dict(found) or "is not installed", flush=True)


def speed(paths):
    """Inflated MB for each second of CPU time, the best of three."""

    def rate(work, *arguments, **options):
        def seconds():
            start = time.process_time()
            result = work(*arguments, **options)
            if not isinstance(result, bytes):
                sum(map(len, result))
            return time.process_time() - start

        return f"{len(data) / 1e6 / min(seconds() for _ in range(3)):.0f}"

    for data in inputs(paths):
        print(f"| level | zlib {zlib.ZLIB_RUNTIME_VERSION} | unpack | repack | basis |", end="")
        print(" unpack tokens | repack tokens |")
        for level in range(1, 10):
            source, method = Held(by_zlib(data, level)), plain(level)
            rates = [
                rate(by_zlib, data, level),
                rate(unpack, source, method),
                rate(repack, list(unpack(source, method)), source.size),
                rate(unpack, source, method, basis=True),
                rate(unpack, source, TOKENS),
                rate(repack, list(unpack(source, TOKENS)), source.size),
            ]
            print(f"| {level} | {' | '.join(rates)} |", flush=True)


def inputs(paths):
    for path in paths:
        print(path)
        yield path.read_bytes()
    if not paths:
        sources = sorted(Path(sysconfig.get_path("stdlib")).glob("*.py"))
        yield b"".join(path.read_bytes() for path in sources)[:SMALL]


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (files, encoders, speed)}
    parser = argparse.ArgumentParser(
        prog="scripts/survey-views",
        description=__doc__,
        epilog=" ".join(f"{name}: {job.__doc__}" for name, job in jobs.items()),
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument(
        "paths", nargs="*", type=Path, help="folders, or inputs in place of Python's own modules"
    )
    arguments = parser.parse_args()
    jobs[arguments.job](arguments.paths)
