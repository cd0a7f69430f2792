"""Runs rsync and vsync in turn on the same pairs, over the same metered link.

Every byte on the link counts, both ways. A run whose result differs from the source ends it all.
"""

import argparse
import filecmp
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from math import inf
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from scripts.measure import kernels, large_file
from scripts.measure.cases import CASES, folders

LINKS = {  # seconds for a round trip, bytes a second
    "local": (0, inf),  # a copy with no remote shell
    "pipe": (0, inf),
    "lan": (0.001, 125e6),
    "wan": (0.01, 125e6),
    "dsl": (0.03, 1.25e6),
    "mobile": (0.1, 250e3),
    "satellite": (0.6, 125e3),
}
FAST = "local", "pipe", "lan", "wan"  # there rsync is quicker without -z, and times are noisy
TURNS = 3
ROUNDS = "1", "4", "max"
DEFAULT_LINK = "dsl"  # on which the default's bytes are counted, since they depend on the link


class Cost(NamedTuple):
    size: int
    seconds: float


def run(name: str, link: str, *command: str) -> Cost:
    old, new = folders(name)
    with tempfile.TemporaryDirectory(prefix="vsync-benchmark-") as scratch:
        target, report = Path(scratch, "target"), Path(scratch, "report")
        stand_in = sys.executable, "-S", Path(__file__).with_name("link.py"), report, *LINKS[link]
        source, shell = Path(scratch, "source"), shlex.join(map(str, stand_in))
        ends = [f"{target}/"] if link == "local" else ["-e", shell, f"host:{target}/"]
        settings = os.environ | {"XDG_CACHE_HOME": scratch}

        def send(folder: Path) -> None:
            source.unlink(missing_ok=True)
            source.symlink_to(folder)  # so that both versions are sent from one path
            words = *command, "--delete", *ends[:-1], f"{source}/", ends[-1]
            subprocess.run(words, check=True, stdout=subprocess.DEVNULL, env=settings)

        if "--remember" in command:
            send(old)
        else:
            shutil.copytree(old, target)
        started = time.monotonic()
        send(new)
        seconds = time.monotonic() - started
        if not _same(new, target):
            sys.exit(f"{name}: {shlex.join(command)} left the destination wrong")
        return Cost(0 if link == "local" else int(report.read_text()), seconds)


def _same(one: Path, other: Path) -> bool:
    names, others = ({path.relative_to(top) for path in top.rglob("*")} for top in (one, other))
    files = (name for name in names if (one / name).is_file())
    return names == others and all(filecmp.cmp(one / n, other / n, shallow=False) for n in files)


def _row(cells: Iterable[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def compare_bytes(names: Sequence[str]) -> dict[str, float]:
    """Returns how many times fewer bytes `--rounds max` takes."""
    _row(
        [
            "case",
            "what changed",
            "rsync -az",
            "default",
            *(f"--rounds {n}" for n in ROUNDS),
            "--remember",
            "gain",
        ]
    )
    print("|---|---|" + "--:|" * (len(ROUNDS) + 4))
    gains = {}
    for name in names:
        theirs = run(name, "pipe", "rsync", "-az").size
        ours = [run(name, DEFAULT_LINK, "vsync", "-aq").size]
        ours += [run(name, "pipe", "vsync", "-aq", "--rounds", n).size for n in ROUNDS]
        gains[name] = theirs / ours[-1]
        ours.append(run(name, "pipe", "vsync", "-aq", "--rounds", "1", "--remember").size)
        sizes = (f"{size:,}" for size in (theirs, *ours))
        _row([name, CASES[name].__doc__ or "", *sizes, f"{gains[name]:,.1f}"])
    return gains


def compare_times(names: Sequence[str], links: Sequence[str]) -> dict[str, dict[str, float]]:
    """Returns, for each link, how many times as fast vsync is with its defaults."""
    _row(["case", *(f"{link}: {what}" for link in links for what in ("rsync, vsync", "gain"))])
    print("|---|" + "--:|--:|" * len(links))
    gains: dict[str, dict[str, float]] = {link: {} for link in links}
    for name in names:
        cells = [name]
        for link in links:
            theirs, ours = _race(name, link)
            gains[link][name] = theirs / ours
            cells += [f"{theirs:.2f} s, {ours:.2f} s", f"{theirs / ours:.2f}"]
        _row(cells)
    means = (f"{geometric_mean(gains[link].values()):.2f}" for link in links)
    _row(["geometric mean", *(cell for mean in means for cell in ("", mean))])
    return gains


def _race(name: str, link: str) -> tuple[float, float]:
    """Return the seconds of rsync and of vsync. On a fast link each is the median of some turns."""
    flags, turns = ("-a", TURNS) if link in FAST else ("-az", 1)
    rows = [
        (run(name, link, "rsync", flags).seconds, run(name, link, "vsync", "-aq").seconds)
        for _ in range(turns)
    ]
    return median(theirs for theirs, _ in rows), median(ours for _, ours in rows)


def compare_on_satellite(names: Sequence[str]) -> dict[str, float]:
    """Returns how many times as fast one round is."""
    _row(["case", "rsync -az", "default", "gain", "--rounds 1", "gain"])
    print("|---|" + "--:|" * 5)
    gains: dict[str, dict[str, float]] = {"auto": {}, "1": {}}
    for name in names:
        theirs = run(name, "satellite", "rsync", "-az").seconds
        cells = [name, f"{theirs:.1f} s"]
        for rounds, each in gains.items():
            ours = run(name, "satellite", "vsync", "-aq", "--rounds", rounds).seconds
            each[name] = theirs / ours
            cells += [f"{ours:.1f} s", f"{each[name]:.2f}"]
        _row(cells)
    means = (f"{geometric_mean(each.values()):.2f}" for each in gains.values())
    _row(["geometric mean", "", *(cell for mean in means for cell in ("", mean))])
    return gains["1"]


def draw(panels: dict[str, dict[str, float]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    figure = Figure(figsize=(2.6 * len(panels) + 1, 5), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, gains) in zip(row, panels.items(), strict=True):
        colours = ["tab:green" if gain >= 1 else "tab:red" for gain in gains.values()]
        axes.barh(list(gains), [gain - 1 for gain in gains.values()], left=1, color=colours)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set(xscale="log", title=title, xlim=(0.2, 1.5 * max(10, *gains.values())))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    row[0].invert_yaxis()
    figure.supxlabel("rsync's cost over vsync's")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--bytes", action="store_true", help="count bytes under each --rounds")
    parser.add_argument("--time", nargs="+", default=[], choices=LINKS, help="time these links")
    parser.add_argument("--one-round", action="store_true", help="time it on the satellite link")
    parser.add_argument("--kernels", action="store_true", help="time the C kernels")
    parser.add_argument(
        "--large", action="store_true", help="count a 2 GiB file's reads and writes"
    )
    parser.add_argument("--memory", type=int, metavar="MB", help="and allow it so much, with cache")
    parser.add_argument("--chart", type=Path, metavar="PNG", help="draw the gains")
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    names, panels = given.cases or list(CASES), {}
    if given.bytes or not (given.time or given.one_round or given.kernels or given.large):
        panels["bytes"] = compare_bytes(names)
        print()
    if given.time:
        times = compare_times(names, given.time)
        panels |= {f"time on {link}": gains for link, gains in times.items()}
        print()
    if given.one_round:
        panels["one round on satellite"] = compare_on_satellite(names)
        print()
    if given.large:
        _row(large_file.HEADS)
        print("|---|" + "--:|" * (len(large_file.HEADS) - 1))
        for cells in large_file.rows(LINKS["lan"], given.memory and given.memory << 20):
            _row(cells)
    if given.kernels:
        print(*kernels.table(), sep="\n")
    if given.chart and panels:
        draw(panels, given.chart)


if __name__ == "__main__":
    main()
