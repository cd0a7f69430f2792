"""Makes one call to the file system fail in each of many runs, and holds every one to the promise.

Each file is wholly old or wholly new. What the source still has is never left under no name, and
the old self of a file that did not arrive is kept. Status 0 means that the trees are equal, a
failure is named, snapshots do not change, and running again finishes the job. In place, a file
may be overwritten, or be neither old nor new; but then it does not have its new size.
Under --backup no old version is lost, and under --remove-source-files no source is.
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
NOT_IN_PLACE = ["--delay-updates", "--partial-dir=.p"]
BACKUPS = ["--backup", "--backup-dir=../kept", "--backup-dir=kept"]
MOVE = "--remove-source-files"
KEEPING = {"--backup": 0.25, MOVE: 0.2, "--temp-dir=../temps": 0.15, "--partial-dir=.p": 0.1}
HIDDEN = r"\.vsync-|(^|/)\.p(/|$)"  # temporary files, and what --partial-dir keeps
FAULTS_FOR_A_TREE = 10
NO_FAULT = Fault("once", NEAR, -1)  # which has the calls counted


class Trial:
    """One history and one command line, to be struck in many ways."""

    def __init__(self, scratch, number, always=()):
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
        self._add_keeping(Random(f"keeping {number}"), always)
        way = chance.choice([("src/", "far:dst/"), ("far:src/", "dst/"), ("src/", "dst/")])
        self.receiver = FAR if way[1] == "far:dst/" else NEAR
        self.words = ["-a", "--force", *self.options, *way]
        for name, tree in ("src", self.history.new), ("snapshot", self.history.snapshot):
            _replant(name, tree)
        self.source = describe("src", self.folder_times)
        self.snapshot = _unlinked(describe("snapshot"))
        shutil.rmtree("dst", ignore_errors=True)
        listing = rig.run(["-an", *way], scratch, 0, NO_FAULT)
        self.listing_calls = listing.calls[1 - self.receiver]
        self.before = self._reset()
        self.clean = rig.run(self.words, scratch, 0, NO_FAULT)
        self.wanted = self._destination()
        assert self.clean.status == 0, (number, self.clean.output)
        is_complete = _unlinked(self.source).items() <= _unlinked(self.wanted).items()
        assert is_complete or "--append" in self.options, number

    def _add_keeping(self, chance, always):
        added = [
            each for each, share in KEEPING.items() if chance.random() < share or each in always
        ]
        if self.is_in_place:
            added = [each for each in added if each not in NOT_IN_PLACE]
        if "--append" in self.options:  # it skips some files, whose sources stay
            added = [each for each in added if each != MOVE]
        if MOVE in added:  # under --delete, a second run would undo the first
            self.options = [each for each in self.options if not each.startswith("--delete")]
        old, new = self.history.old, self.history.new
        is_folder_replaced = any(os.path.dirname(name) in new for name in old)
        backup = chance.choice(BACKUPS[is_folder_replaced:])  # which --backup alone refuses
        self.options += [backup if each == "--backup" else each for each in added]
        self.backup = backup if "--backup" in added else None
        self.folder_times = self.backup != "--backup" and MOVE not in added  # both move them

    def _reset(self):
        for name in "kept", "temps":
            shutil.rmtree(name, ignore_errors=True)
        os.mkdir("temps")
        if MOVE in self.options:
            _replant("src", self.history.new)
        return _replant("dst", self.history.old)

    def _destination(self):
        """Without its backups."""
        found = describe("dst", self.folder_times)
        return {
            name: entry
            for name, entry in found.items()
            if not (name.endswith("~") or name.partition("/")[0] == "kept")
        }

    def _backups(self):
        if self.backup == "--backup":
            return {n[:-1]: entry for n, entry in describe("dst").items() if n.endswith("~")}
        return describe(os.path.normpath("dst/" + self.backup.partition("=")[2]))

    def _lacks_a_time(self):
        """Whether a file arrived without its time. As in rsync, the next run backs that one up."""
        return any(
            entry[0][0] == "-" and entry[1] == new[1] and entry[2] == "now"
            for name, entry in self._destination().items()
            if (new := self.source.get(name))
        )

    def _unkept(self, outcome):
        after, left = self._destination(), describe("src", self.folder_times)
        kept = self._backups() if self.backup else None
        for name, old in self.before.items() if self.backup else ():
            places = (tree[name][1] for tree in (after, kept) if name in tree)
            if not old[0].startswith("d") and old[1] not in places:
                yield f"the old {name} has no backup"
        if MOVE not in self.options and left != self.source:
            yield "the source changed"
        for name, new in self.source.items() if MOVE in self.options else ():
            if new[1] not in (tree[name][1] for tree in (after, left) if name in tree):
                yield f"{name} is at neither end"
            if outcome.status == 0 and name in left and not new[0].startswith("d"):
                yield f"it claimed to have removed {name}"

    def strike(self, number):
        """The fault, the status that it led to or None if it missed, and what was wrong."""
        chance = Random(f"fault {number}")
        end = self.receiver if chance.random() < 0.75 else 1 - self.receiver
        at, code = chance.randrange(self.clean.calls[end]), getattr(errno, chance.choice(ERRORS))
        fault = Fault(chance.choice(rig.ERROR_KINDS), end, at, code)
        self._reset()
        outcome = rig.run(self.words, self.scratch, number, fault)
        flaws = [*self._flaws(fault, outcome, self._destination()), *self._unkept(outcome)]
        is_retouched = self.backup and self._lacks_a_time()
        again = rig.run(self.words, self.scratch, number + 1)
        if again.status != 0 or not self._is_finished(self._destination()):
            flaws.append(f"a second run did not finish the job: {again.output}")
        if not is_retouched:
            flaws += (f"after a second run, {flaw}" for flaw in self._unkept(again))
        if _unlinked(describe("snapshot")) != self.snapshot:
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
        shown = {name: entry[1] for name, entry in after.items() if not re.search(HIDDEN, name)}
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
        after = after | {f"temps/{name}": entry for name, entry in describe("temps").items()}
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
    for option in KEEPING:
        name = option.partition("=")[0]
        parser.add_argument(
            name, action="append_const", const=option, dest="always", help="give every run this"
        )
    arguments = parser.parse_args()
    statuses, failures, trial = Counter(), 0, None
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="vsync-sweep-") as scratch, chdir(scratch):
        for number in count(arguments.first):
            if statuses.total() >= arguments.faults:
                break
            if not (trial and number % FAULTS_FOR_A_TREE):
                trial = Trial(Path(scratch), number // FAULTS_FOR_A_TREE, arguments.always or ())
            fault, status, flaws = trial.strike(number)
            if status is not None:
                statuses[fault.kind, status] += 1
            failures += bool(flaws)
            print(*flaws, sep="\n", end="", flush=True)
    return rig.sum_up(statuses, failures)


if __name__ == "__main__":
    sys.exit(main())
