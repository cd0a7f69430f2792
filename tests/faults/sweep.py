"""Strikes many runs with one seeded fault each, and holds every one to the promise.

Each file is wholly old or wholly new; status 0 means that all arrived; nothing outside the
destination changes; nothing hangs or prints a traceback; and running again finishes the job. In
place, a file may be neither old nor new, but then it does not have its new size.
Under --backup-dir no old version is lost, and under --remove-source-files no source is.
"""

import argparse
import gc
import gzip
import os
import shutil
import signal
import sys
import tempfile
from collections import Counter
from itertools import count
from pathlib import Path
from random import Random

from tests import sample_trees
from tests.faults import rig
from tests.faults.rig import FAR, NEAR, Fault
from tests.recorded.recording import RUNS, record
from vsync_cli.receiving.updating import in_place_writing

ROUNDS = ["1", "2", "4", "max", "auto"]
STYLES = [[], ["--no-partial"], ["--no-partial", "--delay-updates", "-i"], ["--alphabet=bits"]]
IN_PLACE = [["--inplace"], ["--inplace", "--update"], ["--inplace", "-S", "--fsync"], ["--append"]]
WEIGHTS = {"flip": 30, "cut": 20, "close": 5, "kill": 15, "crash": 30, "stall": 0.5}
BACKUP, MOVE = "--backup-dir=../../kept", "--remove-source-files"
KEEPING = [[], [], [], [BACKUP], [MOVE], [BACKUP, MOVE]]
SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]


class Sweep:
    def __init__(self, scratch, always=()):
        self.scratch, self.target = scratch, scratch / "outside/target"
        self.kept, self.moving, self.always = scratch / "kept", scratch / "moving", always
        self.old, new = sample_trees.trees()
        text = Random(1).randbytes(20_000).hex().encode()
        self.old["packed"], new["packed"] = (gzip.compress(t, mtime=0) for t in (text, b"!" + text))
        bulky = new | {"bulk": Random(0).randbytes(2_500_000)}
        (scratch / "outside").mkdir()
        self.sources = [
            sample_trees.plant(scratch / "outside" / name, tree, new=True)
            for name, tree in (("plain", new), ("bulky", bulky))
        ]
        self.wanted = {source: sample_trees.survey(source) for source in self.sources}
        self.watched = list(map(str, self.target.parent.rglob("*")))
        self.untouched = self._outside()
        self.clean_runs = {}
        self.moved = None  # the source of which the trial moves a copy
        for options in RUNS.values():  # fills the caches that each fork would have to fill
            self._replant()
            record("pull", options, self.sources[0], self.target)
        gc.freeze()  # or each fork's first collection would copy every page

    def trial(self, number):
        """The fault, the status that it led to or None if it missed, and what was wrong."""
        chance = Random(number)
        source = self.sources[chance.random() < 0.05]
        keeping = self.always or Random(f"keeping {number}").choice(KEEPING)
        style = chance.choice(IN_PLACE if number % 4 == 3 else STYLES)
        if "--append" in style:  # it skips some files, whose sources stay
            keeping = [option for option in keeping if option != MOVE]
        self.moved = source if MOVE in keeping else None
        sent = self.moving / source.name if self.moved else source
        paths = chance.choice(
            [("push", f"{sent}/", f"far:{self.target}"), ("pull", f"far:{sent}/", self.target)]
        )
        in_place_writing._HELD_FOR_A_FILE = (
            1 << 20 if number % 8 == 3 else 0
        )  # as if all were large
        deleting = "--force" if self.moved else "--delete"  # or a second run would undo the first
        words = (*paths, deleting, f"--rounds={ROUNDS[number % 5]}", *style, *keeping)
        fault = self._choose(chance, words)
        wanted = self.wanted[words if "--append" in words else source]
        before = self._replant()
        if self.moved:
            wanted = {name: each for name, each in before.items() if "/" not in name} | wanted
        patience = ["--timeout=1"] if fault.kind == "stall" else []
        outcome = rig.run([*words, *patience], self.scratch, number, fault)
        flaws = list(self._flaws(words, fault, outcome, before, wanted))
        flaws += self._losses(words, outcome, before)
        again = rig.run(words, self.scratch, number + 1)
        if again.status != 0 or not self._is_finished(words, wanted):
            flaws.append(f"a second run did not finish the job: {again.output}")
        flaws += (f"after a second run, {flaw}" for flaw in self._losses(words, again, before))
        if self._outside() != self.untouched:
            flaws.append("something changed outside the destination")
        story = f"{number}: {fault} in {words[0]} {' '.join(words[3:])}, status {outcome.status}"
        flaws = [f"{story}: {flaw}\n{outcome.output}" for flaw in flaws]
        return fault, outcome.status if outcome.struck else None, flaws

    def _is_finished(self, words, wanted):
        """--append skips a file that has its whole length, whatever its attributes are."""
        found, seen = sample_trees.survey(self.target), slice(1 if "--append" in words else None)
        return {n: found[n][seen] for n in found} == {n: wanted[n][seen] for n in wanted}

    def _choose(self, chance, words):
        if words not in self.clean_runs:
            self._replant()
            self.clean_runs[words] = rig.run(words, self.scratch, 0)
            assert self.clean_runs[words].status == 0, self.clean_runs[words].output
            if "--append" in words:  # which leaves some files as they are
                self.wanted[words] = sample_trees.survey(self.target)
        clean, end = self.clean_runs[words], chance.choice([NEAR, FAR])
        (kind,) = chance.choices(list(WEIGHTS), WEIGHTS.values())
        at = int(chance.random() * (clean.calls if kind == "crash" else clean.sent)[end])
        detail = chance.randrange(1, 256) if kind == "flip" else int(chance.choice(SIGNALS))
        return Fault(kind, end, at, detail)

    def _flaws(self, words, fault, outcome, before, wanted):
        after = sample_trees.survey(self.target)
        hidden = {name for name in after if "/.vsync-" in f"/{name}"}  # a folder may be one too
        yield from rig.misconduct(outcome)
        if outcome.status == 0 and after != wanted:
            yield "it claimed success"
        killed = fault.kind in ("kill", "crash")
        if (
            outcome.status
            and "vsync: " not in outcome.output
            and not (killed and fault.end == NEAR)
        ):
            yield "it failed without a word"
        if hidden and "--no-partial" in words and not (killed and fault.detail == signal.SIGKILL):
            yield f"it left {hidden} behind"
        for name in after.keys() - hidden:
            if {"--inplace", "--append"} & {*words} and is_unfinished(
                after[name][0], wanted.get(name, [0])[0]
            ):
                continue
            if after[name][0] not in (tree[name][0] for tree in (before, wanted) if name in tree):
                yield f"{name} is neither old nor new"
        for name in before.keys() & wanted.keys() - after.keys():
            if type(before[name][0]) is type(wanted[name][0]):
                yield f"{name} was lost"

    def _losses(self, words, outcome, before):
        after = sample_trees.survey(self.target)
        if BACKUP in words:
            kept = sample_trees.survey(self.kept) if self.kept.exists() else {}
            for name, old in before.items():
                if old[0] is not None and old not in (after.get(name), kept.get(name)):
                    yield f"the old {name} has no backup"
        if self.moved:
            left = sample_trees.survey(self.moving / self.moved.name)
            for name, new in self.wanted[self.moved].items():
                if new not in (left.get(name), after.get(name)):
                    yield f"{name} is at neither end"
                if outcome.status == 0 and new[0] is not None and name in left:
                    yield f"it claimed to have removed {name}"

    def _replant(self):
        for folder in self.target, self.kept, self.moving:
            shutil.rmtree(folder, ignore_errors=True)
        if self.moved:
            shutil.copytree(self.moved, self.moving / self.moved.name, symlinks=True)
        return sample_trees.survey(sample_trees.plant(self.target, self.old, new=False))

    def _outside(self):
        """A change of any kind moves a change time."""
        times = [os.lstat(path).st_ctime_ns for path in self.watched]
        return times, set(os.listdir(self.target.parent)) - {self.target.name}


def is_unfinished(found, wanted):
    """Whether these contents, written in place, could never pass for those that are wanted."""
    return isinstance(found, bytes) and isinstance(wanted, bytes) and len(found) != len(wanted)


def main():
    parser = argparse.ArgumentParser("scripts/fault-sweep", description=__doc__)
    parser.add_argument("faults", type=int, nargs="?", default=5000, help="how many must strike")
    parser.add_argument("--first", type=int, default=0, help="the number of the first trial")
    parser.add_argument("--backup", action="store_true", help=f"give every run {BACKUP}")
    parser.add_argument(MOVE, action="store_true", help="give every run this")
    arguments = parser.parse_args()
    always = [BACKUP] * arguments.backup + [MOVE] * arguments.remove_source_files
    statuses, failures = Counter(), 0
    with tempfile.TemporaryDirectory(prefix="vsync-sweep-") as scratch:
        sweep, numbers = Sweep(Path(scratch), always), count(arguments.first)
        while statuses.total() < arguments.faults:
            fault, status, flaws = sweep.trial(next(numbers))
            if status is not None:
                statuses[fault.kind, status] += 1
                if statuses.total() % 250 == 0:
                    print(f"{statuses.total()} so far", file=sys.stderr, flush=True)
            failures += bool(flaws)
            for flaw in flaws:
                print(flaw, flush=True)
    return rig.sum_up(statuses, failures)


if __name__ == "__main__":
    sys.exit(main())
