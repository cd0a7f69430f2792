"""Measures views on real files and real encoders. Any failed round trip ends the run."""

import argparse
import sysconfig
import time
import zlib
from collections import Counter, defaultdict
from pathlib import Path

from tests.views.encoders import ENCODERS, by_zlib
from tests.views.samples import FLAT, Held, opened, plan_of, recipe_size, round_trip
from vsync_cli.views.codec import Level, Manner
from vsync_cli.views.deflate.methods import TOKENS, plain
from vsync_cli.views.repacking import repack
from vsync_cli.views.sources import NoView
from vsync_cli.views.unpacking import unpack

SUFFIXES = {".gz", ".tgz", ".zip", ".jar", ".whl", ".xlsx", ".docx", ".odt", ".egg", ".jmod"}
SUFFIXES |= {".xz", ".deb", ".pdf", ".pack", ".squashfs", ".tar"}
MACHINES = {b">\0": "ELF for x86-64", b"\xb7\0": "ELF for aarch64"}
SMALL = 8 << 20  # of a default input


def kind_of(path):
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(20)
    is_program = start.startswith(b"\x7fELF") and start[16:18] in (b"\2\0", b"\3\0")
    return MACHINES.get(start[18:]) if is_program else path.suffix * (path.suffix in SUFFIXES)


def files(paths):
    """Round-trips every program and archive under the paths, with all that is within it opened."""
    rows = defaultdict(Counter)
    for path in (found for top in paths for found in sorted([top, *top.rglob("*")])):
        if not (kind := kind_of(path)):
            continue
        data, row = path.read_bytes(), rows[kind]
        row.update(files=1, size=len(data))
        try:
            plan = plan_of(data)
            view = opened(data, plan=plan)
            largest = max(plan.members, key=lambda member: member.stop - member.start)
            if data[largest.start : largest.stop] in view and kind not in SUFFIXES - {
                ".xz",
                ".deb",
            }:
                raise NoView("its largest member was left as it is")
            if kind.startswith("ELF") and plan.members[0].start:
                raise NoView("only streams within it were opened")
        except NoView as refusal:
            print(f"{path}: {refusal}")
            row["declined"] += 1
            continue
        row["tokens"] += not plan.manner.is_plain
    print("| kind | files | MB | with tokens | declined |")
    for name, row in [*sorted(rows.items()), ("all", sum(rows.values(), Counter()))]:
        counts = f"{row['files']:,} | {row['size'] / 1e6:,.0f} | {row['tokens']:,}"
        print(f"| {name} | {counts} | {row['declined']:,} ({row['declined'] / row['files']:.1%}) |")


def encoders(paths):
    """Round-trips each encoder's output at each level, and gives the view and its recipe."""
    for data in inputs(paths):
        for encoder in ENCODERS:
            found = defaultdict(list)
            for level in encoder.levels if encoder.present() else ():
                packed = encoder.pack(data, level)
                round_trip(packed, TOKENS)
                share = recipe_size(round_trip(packed)) / len(packed)
                kind = "plain" if plan_of(packed).manner.is_plain else "tokens"
                found[kind] += [f"{level}: {share:.2%}"]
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
            source = Held(by_zlib(data, level))
            (member,) = plan_of(source.data).members
            plainly, tokens = (
                [member._replace(manner=Manner(it))] for it in (plain(level), TOKENS)
            )
            views = [list(unpack(source, each, Level(FLAT))) for each in (plainly, tokens)]
            rates = [
                rate(by_zlib, data, level),
                rate(unpack, source, plainly, Level(FLAT)),
                rate(repack, views[0], source.size, FLAT),
                rate(unpack, source, plainly, Level(FLAT), is_basis=True),
                rate(unpack, source, tokens, Level(FLAT)),
                rate(repack, views[1], source.size, FLAT),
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
