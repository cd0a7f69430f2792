"""Repeats the paper's experiments through vsync's sender and receiver, and prints its tables.

Each row is given three ways: the paper's figure, ours with its settings, and ours with the tuned
planner. The exit status is 1 if the tuned planner missed a goal or gave a wrong output.
"""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from statistics import fmean

from rich.console import Console
from rich.progress import track

from scripts.measure.paper_trials import MILLION, Edits, Row, Trial, as_in_paper, rows, tuned
from vsync_cli.engine.interface import Rounds

TITLES = {
    "I": "Indels, in many rounds (% of n)",
    "II": "500 indels, in one round (% of n)",
    "III": "Indels, in one round with 20-bit hashes (% of n)",
    "IV": "One deleted burst (bits; the paper's algorithm counts the sender's alone)",
    "V": "Bursts and indels (bits)",
    "VI": "20 indels and 100 substitutions (% of n)",
}
PLOTTED_EDITS = (10, 20, 50, 100, 200, 500, 1000, 2000)
PLOTTED_ROUNDS = (1, 2, 3, 4, 6, 8, 12, 16)


class Bench:
    """Means over the same seeded trials, spread over the processors."""

    def __init__(self, trials: int, pool: ProcessPoolExecutor) -> None:
        self._trials, self._pool = trials, pool
        self.tuned = cache(self._tuned)

    def _mean(self, trial: Callable[[int], Trial]) -> Trial:
        results = self._pool.map(trial, range(self._trials), chunksize=5)
        return Trial(*map(fmean, zip(*results, strict=True)))

    def paper(self, row: Row) -> Trial:
        return self._mean(partial(as_in_paper, row))

    def _tuned(self, edits: Edits, rounds: Rounds) -> Trial:
        return self._mean(partial(tuned, edits, rounds))


def cells(row: Row, ours: Trial, best: Trial) -> dict[str, str]:
    def figure(bits: float | None) -> str:
        if bits is None:
            return ""
        return f"{bits:,.0f}" if row.table in ("IV", "V") else f"{100 * bits / row.edits.size:.3f}"

    found = {
        "setting": row.setting,
        "lower bound": figure(row.lower_bound),
        "theorem": figure(row.bound),
        "paper": figure(row.paper),
        "its settings": f"{figure(row.measure(ours))} ({row.measure(ours) / row.paper - 1:+.1%})",
    }
    if row.failures is not None:
        found["failed: paper, ours"] = f"{row.failures:.1%}, {ours.wrong:.1%}"
    if row.distance is not None:
        found["bits left wrong: paper, ours"] = f"{row.distance:.1e}, {ours.distance:.1e}"
        found["made exact"] = figure(ours.bits + ours.cleanup) if ours.cleanup else ""
    return found | {"tuned": figure(best.bits), "goal": figure(row.goal)}


def markdown(lines: Sequence[dict[str, str]]) -> Iterator[str]:
    names = [name for name in lines[0] if any(line[name] for line in lines)]
    yield "| " + " | ".join(names) + " |"
    yield "|---|" + "--:|" * (len(names) - 1)
    for line in lines:
        yield "| " + " | ".join(line[name] for name in names) + " |"


def shown(steps: Sequence[Row], label: str) -> Iterable[Row]:
    console = Console(stderr=True)
    return track(steps, label, console=console, transient=True, disable=not console.is_terminal)


def print_tables(bench: Bench, wanted: Sequence[str]) -> bool:
    """Returns whether the tuned planner met every goal, with no wrong output."""
    met = True
    for table, group in groupby(rows(), lambda row: row.table):
        if table not in wanted:
            continue
        lines = []
        for row in shown(list(group), f"table {table}"):
            best = bench.tuned(row.edits, row.rounds)
            lines.append(cells(row, bench.paper(row), best))
            if best.wrong or (row.goal and best.bits > row.goal):
                lines[-1]["tuned"] += " WRONG" if best.wrong else " MISSED"
                met = False
        print(f"### Table {table}. {TITLES[table]}\n", *markdown(lines), "", sep="\n", flush=True)
    return met


def draw_plots(bench: Bench, folder: Path) -> None:
    from matplotlib.figure import Figure

    first = next(rows())
    series = [first._replace(edits=Edits(indels=count)) for count in PLOTTED_EDITS]
    results = [(bench.paper(row), bench.tuned(row.edits, "max")) for row in shown(series, "plots")]
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(PLOTTED_EDITS, [ours.bits for ours, _ in results], "o-", label="paper's settings")
    axes.loglog(PLOTTED_EDITS, [best.bits for _, best in results], "o-", label="tuned")
    axes.loglog(PLOTTED_EDITS, [row.lower_bound or 0 for row in series], "k:", label="lower bound")
    axes.set(xlabel=f"indels in {MILLION:,} bits", ylabel="bits exchanged")
    axes.legend()
    figure.savefig(folder / "bits-by-edits.png", dpi=110)

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for count in 20, 100, 500:
        edits = Edits(indels=count)
        costs = [bench.tuned(edits, rounds).bits for rounds in PLOTTED_ROUNDS]
        (line,) = axes.semilogy(PLOTTED_ROUNDS, costs, "o-", label=f"{count} indels")
        axes.axhline(bench.tuned(edits, "max").bits, color=line.get_color(), linestyle=":")
    axes.set(xlabel="rounds allowed (dotted: no limit)", ylabel="bits exchanged")
    axes.legend()
    figure.savefig(folder / "bits-by-rounds.png", dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser("scripts/paper-tables", description=__doc__)
    parser.add_argument("--trials", type=int, default=200, help="for each figure (default 200)")
    parser.add_argument("--tables", nargs="*", choices=TITLES, default=list(TITLES))
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="draw the two plots there")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    given = parser.parse_args()
    with ProcessPoolExecutor(given.jobs) as pool:
        bench = Bench(given.trials, pool)
        met = print_tables(bench, given.tables)
        if given.plots:
            draw_plots(bench, given.plots)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
