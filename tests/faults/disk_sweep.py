"""Makes one call to the file system fail in each of many runs."""

import errno
import re
import shutil
from functools import partial
from random import Random

from tests.faults import rig, trials
from tests.faults.rig import NEAR, Fault

ERRORS = ["ENOSPC", "EDQUOT", "EIO", "EACCES", "EPERM", "EMFILE", "EROFS"]
NO_FAULT = Fault("once", NEAR, -1)  # never strikes, but has the calls counted


class DiskTrial(trials.Trial):
    def __init__(self, number, always):
        rounds = ["--rounds=1"] * (number % 5 == 0)
        super().__init__(number, [*always, *rounds], counting=NO_FAULT)
        self._reset()
        shutil.rmtree("dst")
        listing = rig.run(["-an", *self.way], self.scratch, 0, NO_FAULT)
        self.listing_calls = listing.calls[1 - self.receiver]

    def strike_by(self, number):
        chance = Random(f"fault {number}")
        end = self.receiver if chance.random() < 0.75 else 1 - self.receiver
        at, error = chance.randrange(self.undisturbed.calls[end]), chance.choice(ERRORS)
        fault = Fault(chance.choice(rig.ERROR_KINDS), end, at, getattr(errno, error))
        return fault, *self.strike(fault, number, more_flaws=partial(self._flaws, fault))

    def _flaws(self, fault, outcome, after):
        """Yield a run's flaws. If the disk keeps failing, contents may wait in a named part."""
        parts = trials.hidden() if fault.kind != "once" else {}
        named = [
            data for name, data in parts.items() if name.partition(".part")[0] in outcome.output
        ]
        is_cut_short = fault.end != self.receiver and fault.at < self.listing_calls
        unread = re.findall(r"cannot read src/(.*): ", outcome.output) if is_cut_short else []
        yield from self.nameless(after, named, tuple(f"{name}/" if name else "" for name in unread))
        could_not_write = outcome.failed == "pwrite" and fault.kind != "once"
        if could_not_write and "--delay-updates" in self.options:
            old = trials.shown(self.before.destination)
            for name, content in trials.shown(after.destination).items():
                if content not in (old.get(name), 0):
                    yield f"{name} was switched"


def main():
    trials.sweep("scripts/disk-sweep", __doc__, DiskTrial)


if __name__ == "__main__":
    main()
