"""A seeded history, a random mix of options, and what must hold when a fault strikes their run.

- Each file is wholly old or wholly new. In place it may be neither, but then lacks its new size.
- Contents that the source still has keep a name, as does the old copy of a file that did not come.
- Under --backup no old version is lost, and under --remove-source-files no source is.
- Status 0 means that all arrived, a failure is named, and nothing hangs or prints a traceback.
- A second run with the same options leaves all as one undisturbed run does.
"""

import argparse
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
from typing import NamedTuple

from tests.faults import rig
from tests.faults.histories import History
from tests.faults.rig import FAR, NEAR
from tests.scenarios.trees import build, describe
from vsync_cli.receiving.commit import in_place_batch

MOVE, APPEND = "--remove-source-files", "--append-verify"
SHARES = {  # of the trials that have each option
    "-u": 0.25,
    "-b": 0.25,
    "-H": 0.35,
    "-c": 0.2,
    "-X": 0.25,
    "-W": 0.1,
    "-S": 0.1,
    "--inplace": 0.18,
    APPEND: 0.1,
    "--delay-updates": 0.3,
    "--link-dest=../snapshot": 0.25,
    MOVE: 0.2,
    "--delete": 0.6,
    "--partial": 0.4,
    "--partial-dir=.p": 0.1,
    "--temp-dir=../temps": 0.15,
    "--fsync": 0.1,
}
RULED_OUT = {
    APPEND: ["--delay-updates", "--partial-dir=.p", "-W", "--alphabet=bits"],
    "--inplace": ["--delay-updates", "--partial-dir=.p", "--alphabet=bits"],
    MOVE: ["--delete"],  # a second run would undo the first
}
BACKUPS = ["--backup", "--backup-dir=../kept", "--backup-dir=kept"]
WAYS = [("src/", "far:dst/"), ("far:src/", "dst/"), ("src/", "dst/")]
HIDDEN = r"\.vsync-|(^|/)\.p(/|$)"  # temporary files, and what --partial-dir keeps
FAULTS_FOR_A_TRIAL = 10


class Trees(NamedTuple):
    destination: dict  # without its backups
    backups: dict
    source: dict


class Trial:
    """One history and one command line, to be struck in many ways. It works in the current folder.

    `counting` is a fault that never strikes, under which the undisturbed run counts its calls.
    """

    def __init__(self, number, always=(), *, ways=WAYS, counting=None, is_bulky=False):
        chance = Random(number)
        self.history, self.scratch = History(chance, is_bulky=is_bulky), Path.cwd()
        self.options = self._choose_options(chance, always)
        self.backup = next((each for each in self.options if each in BACKUPS), None)
        self.is_in_place = bool({"--inplace", APPEND}.intersection(self.options))
        in_place_batch._HELD_FOR_A_FILE = chance.choice([0, 1 << 20])  # 0: as if all were large
        self.way = chance.choice(ways)
        self.receiver = FAR if self.way[1] == "far:dst/" else NEAR
        self.words = ["-a", "--force", *self.options, *self.way]
        _replant("src", self.history.new)
        _replant("snapshot", self.history.snapshot)
        self.snapshot = _unlinked(describe("snapshot"))
        self._reset()
        self.before = self.trees()
        self.undisturbed = rig.run(self.words, self.scratch, 0, counting)
        self.wanted = self.trees()
        assert self.undisturbed.status == 0, (number, self.words, self.undisturbed.output)
        if not {"-u", APPEND}.intersection(self.options):  # these skip some files
            source, arrived = _contents(self.before.source), _contents(self.wanted.destination)
            assert source.items() <= arrived.items(), (number, self.words)

    def _choose_options(self, chance, always):
        options = {option for option, share in SHARES.items() if chance.random() < share}
        for option, others in RULED_OUT.items():
            if set(others).intersection(always):
                options.discard(option)
        options.update(always)
        for option, others in RULED_OUT.items():
            options.difference_update(others if option in options else ())
        is_folder_replaced = any(os.path.dirname(n) in self.history.new for n in self.history.old)
        forms = {
            "-b": chance.choice(BACKUPS[is_folder_replaced:]),  # plain --backup refuses that
            "--delete": chance.choice(["--delete"] * 3 + ["--delete-before", "--delete-after"]),
        }
        return [forms.get(option, option) for option in sorted(options)]

    def strike(self, fault, seed, *more_words, more_flaws=lambda outcome, trees: ()):
        """Return the status that a fault led to, or None if it missed, and what was wrong."""
        self._reset()
        outcome = rig.run([*self.words, *more_words], self.scratch, seed, fault)
        after = self.trees()
        flaws = [*rig.misconduct(outcome), *self._torn_or_lost(after), *self._unkept(after)]
        flaws += more_flaws(outcome, after)
        if outcome.status == 0:
            flaws += (f"it claimed success, but {flaw}" for flaw in self._differences(after))
        elif "vsync: " not in outcome.output and not fault.kills(NEAR):
            flaws.append("it failed without a word")
        again = rig.run(self.words, self.scratch, seed + 1)
        if again.status != 0:
            flaws.append(f"a second run failed: {again.output}")
        flaws += (f"after a second run, {flaw}" for flaw in self._differences(self.trees()))
        if _unlinked(describe("snapshot")) != self.snapshot:
            flaws.append("something changed outside the destination")
        story = f"{seed}: {fault} {outcome.failed} in {' '.join(self.words)}"
        told = (
            [f"{story}, status {outcome.status}:", *flaws, outcome.output[:1000]] if flaws else []
        )
        return outcome.status if outcome.struck else None, "\n  ".join(told)

    def trees(self):
        has_folder_times = self.backup != "--backup" and MOVE not in self.options  # both move them
        found, backups = describe("dst", has_folder_times), {}
        if self.backup == "--backup":
            backups = {name[:-1]: found.pop(name) for name in list(found) if name.endswith("~")}
        elif self.backup:
            backups = describe(os.path.normpath("dst/" + self.backup.partition("=")[2]))
            found = {name: found[name] for name in found if name.partition("/")[0] != "kept"}
        return Trees(found, backups, describe("src", has_folder_times))

    def _reset(self):
        for name in "kept", "temps":
            shutil.rmtree(name, ignore_errors=True)
        os.mkdir("temps")
        if MOVE in self.options:
            _replant("src", self.history.new)
        _replant("dst", self.history.old)

    def _differences(self, found):
        """Yield how the trees differ from an undisturbed run's."""
        needless = _files(self.before.destination).items() - _files(self.wanted.backups).items()
        if "-H" in self.options:  # as in rsync, a right file that is relinked gets a first backup
            right = _files(self.wanted.destination).items()
            needless |= {(name, data) for name, data in right if name not in self.wanted.backups}

        def backups(tree):
            """Return the backups, but for those of right files that could not be compared."""
            return {n: data for n, data in _files(tree).items() if (n, data) not in needless}

        looks = {"destination": self._promised, "backups": backups, "source": _unlinked}
        for tree, look in looks.items():
            one, other = look(getattr(found, tree)), look(getattr(self.wanted, tree))
            for name in sorted(one.keys() | other.keys()):
                if one.get(name) != other.get(name):
                    how = f"{_brief(one.get(name))}, not {_brief(other.get(name))}"
                    yield f"{name} in the {tree} is {how}"

    def _promised(self, tree):
        """Return what the options promise of a tree: hard links need -H, and attributes -X."""
        tree = tree if "-H" in self.options else _unlinked(tree)
        return tree if "-X" in self.options else _without_xattrs(tree)

    def _torn_or_lost(self, after):
        old, new = _contents(self.before.destination), _contents(self.wanted.destination)
        found = shown(after.destination)
        for name, content in found.items():
            is_marked = self.is_in_place and is_unfinished(content, new.get(name))
            if content not in (old.get(name), new.get(name)) and not is_marked:
                yield f"{name} is neither old nor new"
        for name in old.keys() & new.keys() - found.keys():
            if type(old[name]) is type(new[name]):
                yield f"{name} was lost"

    def _unkept(self, after):
        for name, old in _files(self.wanted.backups).items():
            if old not in (tree[name][1] for tree in after[:2] if name in tree):
                yield f"the old {name} has no backup"
        if MOVE not in self.options and after.source != self.before.source:
            yield "the source changed"
        copies, wanted = (_unlinked(it.destination) for it in (after, self.wanted))
        if "-X" not in self.options:  # a copy has them only if it is linked to a snapshot
            copies, wanted = _without_xattrs(copies), _without_xattrs(wanted)
        for name, data in _files(self.before.source).items():
            if name not in after.source and copies.get(name) != wanted[name]:
                yield f"{name} was removed before all of it had arrived"
            elif name not in after.source and copies[name][1] != data:
                yield f"{name} is at neither end"

    def nameless(self, after, may_hold=(), unlisted=()):
        """Yield each old file whose contents are wanted, yet have no name but those in `may_hold`.

        Nothing is known of the source below the `unlisted` paths, so an update may overwrite that.
        """
        old, new = _contents(self.before.destination), _contents(self.wanted.destination)
        found = shown(after.destination)
        kept = {*found.values(), *may_hold}
        if self.is_in_place:  # what was overwritten need not be kept, but what was deleted must
            kept.update(data for name, data in old.items() if isinstance(found.get(name), bytes))
        listed = [data for name, data in new.items() if not f"{name}/".startswith(unlisted)]
        for name, data in old.items():
            wanted = listed if isinstance(new.get(name), bytes) else new.values()
            if isinstance(data, bytes) and data and data in wanted and data not in kept:
                yield f"the contents of {name} have no name"
        for name, earlier in self.history.old_selves.items():
            if new[name] not in kept and old[earlier] not in kept:
                yield f"{earlier} was deleted, though {name} did not arrive"


def shown(tree):
    """Return the contents of the entries that are not temporary."""
    return {name: entry[1] for name, entry in tree.items() if not re.search(HIDDEN, name)}


def hidden():
    """Return the contents of the temporary files, by their paths."""
    found = describe("dst") | {f"temps/{name}": each for name, each in describe("temps").items()}
    return {name: entry[1] for name, entry in found.items() if re.search(HIDDEN, name)}


def is_unfinished(found, wanted):
    """Whether these contents, written in place, could never pass for those that are wanted."""
    return isinstance(found, bytes) and isinstance(wanted, bytes) and len(found) != len(wanted)


def sweep(script, description, make_trial):
    """Run a sweep's command line. A trial's `strike_by(number)` gives a fault, status and flaws."""
    parser = argparse.ArgumentParser(script, description=f"{description}\n{__doc__}")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("faults", type=int, nargs="?", default=5000, help="how many must strike")
    parser.add_argument("--first", type=int, default=0, help="the number of the first fault")
    parser.add_argument(
        "--always", action="append", default=[], help="an option for every run, as in --always=-b"
    )
    arguments = parser.parse_args()
    statuses, failures, trial = Counter(), 0, None
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="vsync-sweep-") as scratch, chdir(scratch):
        os.environ["XDG_CACHE_HOME"] = f"{scratch}/cache"
        for number in count(arguments.first):
            if statuses.total() >= arguments.faults:
                break
            if not (trial and number % FAULTS_FOR_A_TRIAL):
                trial = make_trial(number // FAULTS_FOR_A_TRIAL, arguments.always)
            fault, status, flaws = trial.strike_by(number)
            if status is not None:
                statuses[fault.kind, status] += 1
            if flaws:
                failures += 1
                print(flaws, flush=True)
    sys.exit(rig.sum_up(statuses, failures))


def _replant(name, tree):
    shutil.rmtree(name, ignore_errors=True)
    build(name, tree)


def _contents(tree):
    return {name: entry[1] for name, entry in tree.items()}


def _files(tree):
    return {name: entry[1] for name, entry in tree.items() if not entry[0].startswith("d")}


def _unlinked(tree):
    return {name: entry[:5] + entry[6:] for name, entry in tree.items()}


def _without_xattrs(tree):
    return {name: entry[:-1] for name, entry in tree.items()}


def _brief(entry):
    if isinstance(entry, tuple):
        return tuple(map(_brief, entry))
    return f"{len(entry)} bytes from {entry[:6].hex()}" if isinstance(entry, bytes) else entry
