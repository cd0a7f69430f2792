"""Makes one call to the file system fail in each of many runs, and holds every one to the promise.

Each file is wholly old or wholly new. What the source still has is never left under no name, and
the old self of a file that did not arrive is kept. Status 0 means that the trees are equal, a
failure is named, snapshots do not change, and running again finishes the job. In place, a file
may be overwritten, or be neither old nor new; but then it does not have its new size.
"""

import argparse
import errno
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import chdir
from itertools import count
from pathlib import Path
from random import Random

from tests.faults import rig
from tests.faults.histories import History
from tests.faults.rig import FAR, NEAR, Fault
from tests.faults.sweep import is_unfinished
from tests.scenarios.trees import build, describe
from vsync_cli.receiving.updating import in_place_writing

ERRORS = ["ENOSPC", "EDQUOT", "EIO", "EACCES", "EPERM", "EMFILE", "EROFS"]
OPTIONS = {
    "--delete": 0.6,
    "--delay-updates": 0.3,
    "--partial": 0.4,
    "--link-dest=../snapshot": 0.25,
    "--rounds=1": 0.2,
    "--fsync": 0.1,
    "-H": 0.3,
    "-W": 0.1,
}
NOT_IN_PLACE = ["--delay-updates"]
FAULTS_FOR_A_TREE = 10
NO_FAULT = Fault("once", NEAR, -1)  # which has the calls counted


class Trial:
    """One history and one command line, to be struck in many ways."""

    def __init__(self, scratch, number):
        self.scratch, self.history = scratch, History(chance := Random(number))
        self.options = [option for option, share in OPTIONS.items() if chance.random() < share]
        if "--delete" in self.options and chance.random() < 0.4:
            self.options.append(chance.choice(["--delete-before", "--delete-after"]))
        self.is_in_place = number % 4 == 3
        if self.is_in_place:
            self.options = [option for option in self.options if option not in NOT_IN_PLACE]
            self.options.append(
                "--append" if number % 3 == 0 and "-W" not in self.options else "--inplace"
            )
        in_place_writing._HELD_FOR_A_FILE = (
            1 << 20 if number % 8 == 3 else 0
        )  # as if all were large
        way = chance.choice([("src/", "far:dst/"), ("far:src/", "dst/"), ("src/", "dst/")])
        self.receiver = FAR if way[1] == "far:dst/" else NEAR
        self.words = ["-a", "--force", *self.options, *way]
        for name, tree in ("src", self.history.new), ("snapshot", self.history.snapshot):
            _replant(name, tree)
        self.source, self.snapshot = describe("src"), _unlinked(describe("snapshot"))
        shutil.rmtree("dst", ignore_errors=True)
        listing = rig.run(["-an", *way], scratch, 0, NO_FAULT)
        self.listing_calls = listing.calls[1 - self.receiver]
        self.before = _replant("dst", self.history.old)
        self.clean = rig.run(self.words, scratch, 0, NO_FAULT)
        self.wanted = describe("dst")
        assert self.clean.status == 0, (number, self.clean.output)
        is_complete = _unlinked(self.source).items() <= _unlinked(self.wanted).items()
        assert is_complete or "--append" in self.options, number

    def strike(self, number):
        """The fault, the status that it led to or None if it missed, and what was wrong."""
        chance = Random(f"fault {number}")
        end = self.receiver if chance.random() < 0.75 else 1 - self.receiver
        at, code = chance.randrange(self.clean.calls[end]), getattr(errno, chance.choice(ERRORS))
        fault = Fault(chance.choice(rig.ERROR_KINDS), end, at, code)
        _replant("dst", self.history.old)
        outcome = rig.run(self.words, self.scratch, number, fault)
        flaws = list(self._flaws(fault, outcome, describe("dst")))
        again = rig.run(self.words, self.scratch, number + 1)
        if again.status != 0 or not self._is_finished(describe("dst")):
            flaws.append(f"a second run did not finish the job: {again.output}")
        if _unlinked(describe("snapshot")) != self.snapshot or describe("src") != self.source:
            flaws.append("something changed outside the destination")
        story = f"{number}: {fault} at {outcome.failed} in {' '.join(self.words)}"
        flaws = [f"{story}, status {outcome.status}: {flaw}\n{outcome.output}" for flaw in flaws]
        return fault, outcome.status if outcome.struck else None, flaws

    def _is_finished(self, found):
        """Only what is listed is looked at without --delete, and only -H promises links.

        --append skips a file that has its whole length, whatever its attributes are.
        """
        if "--append" in self.options:
            return _contents(found) == _contents(self.wanted)
        found, wanted = (
            (found, self.wanted) if "-H" in self.options else map(_unlinked, (found, self.wanted))
        )
        return found == wanted

    def _flaws(self, fault, outcome, after):
        yield from rig.misconduct(outcome)
        if outcome.status and "vsync: " not in outcome.output:
            yield "it failed without a word"
        if outcome.status == 0 and not self._is_finished(after):
            yield "it claimed success"
        goal = self.wanted if "--append" in self.options else self.source  # it skips some files
        shown = {name: entry[1] for name, entry in after.items() if ".vsync-" not in name}
        old, new = ({n: entry[1] for n, entry in tree.items()} for tree in (self.before, goal))
        for name, content in shown.items():
            is_torn = self.is_in_place and is_unfinished(content, new.get(name))
            if content not in (old.get(name), new.get(name)) and not is_torn:
                yield f"{name} is neither old nor new"
        for name in old.keys() & new.keys() - shown.keys():
            if type(old[name]) is type(new[name]):
                yield f"{name} was lost"
        yield from self._losses(fault, old, new, shown, after, outcome)
        could_not_write = outcome.failed == "pwrite" and fault.kind != "once"
        if could_not_write and "--delay-updates" in self.options:
            yield from (f"{n} was switched" for n in shown if shown[n] not in (old.get(n), 0))

    def _losses(self, fault, old, new, shown, after, outcome):
        """A disk that goes on failing may leave contents in a part, if the run says where.

        Nothing is known of what the sender cannot list, so an update may overwrite that.
        """
        named = [name for name in after if name.partition(".part")[0] in outcome.output]
        kept = {*shown.values(), *(after[name][1] for name in named if fault.kind != "once")}
        unread = re.findall(r"cannot read src/(.*): ", outcome.output)
        is_cut_short = fault.end != self.receiver and fault.at < self.listing_calls
        unlisted = tuple(f"{name}/" if name else "" for name in unread if is_cut_short)
        listed = [data for name, data in new.items() if not f"{name}/".startswith(unlisted)]
        if self.is_in_place:  # what was overwritten need not be kept, but what was deleted must
            kept.update(data for name, data in old.items() if isinstance(shown.get(name), bytes))
        for name, data in old.items():
            wanted = listed if isinstance(new.get(name), bytes) else new.values()
            if isinstance(data, bytes) and data and data in wanted and data not in kept:
                yield f"the contents of {name} have no name"
        for name, earlier in self.history.old_selves.items():
            if new[name] not in kept and old[earlier] not in kept:
                yield f"{earlier} was deleted, though {name} did not arrive"


def _replant(name, tree):
    shutil.rmtree(name, ignore_errors=True)
    build(name, tree)
    return describe(name)


def _contents(tree):
    return {name: entry[1] for name, entry in tree.items()}


def _unlinked(tree):
    return {name: entry[:5] + entry[6:] for name, entry in tree.items()}


def main():
    parser = argparse.ArgumentParser("scripts/disk-sweep", description=__doc__)
    parser.add_argument("faults", type=int, nargs="?", default=5000, help="how many must strike")
    parser.add_argument("--first", type=int, default=0, help="the number of the first fault")
    arguments = parser.parse_args()
    statuses, failures, trial = Counter(), 0, None
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="vsync-sweep-") as scratch, chdir(scratch):
        for number in count(arguments.first):
            if statuses.total() >= arguments.faults:
                break
            if not (trial and number % FAULTS_FOR_A_TREE):
                trial = Trial(Path(scratch), number // FAULTS_FOR_A_TREE)
            fault, status, flaws = trial.strike(number)
            if status is not None:
                statuses[fault.kind, status] += 1
            failures += bool(flaws)
            print(*flaws, sep="\n", end="", flush=True)
    return rig.sum_up(statuses, failures)


if __name__ == "__main__":
    sys.exit(main())
