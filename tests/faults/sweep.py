"""Cuts, corrupts or stalls the link, or kills an end, once in each of many runs."""

import gc
import signal
from functools import partial
from random import Random

from tests.faults import trials
from tests.faults.rig import FAR, NEAR, Fault
from vsync_cli.tree.unfinished import is_note

ROUNDS = ["1", "2", "4", "max", "auto"]
STYLES = [[], [], [], ["-i"], ["--alphabet=bits"]]
WEIGHTS = {"flip": 30, "cut": 20, "close": 5, "kill": 15, "crash": 30, "stall": 0.5}
SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT]
KEEPING_PARTS = {"--partial", "--partial-dir=.p", "--delay-updates", "--retry"}


class LinkTrial(trials.Trial):
    def __init__(self, number, always):
        style = [] if always else Random(f"style {number}").choice(STYLES)
        style = ["--retry"] if number % 4 == 1 and not always else style
        options = [*always, f"--rounds={ROUNDS[number % 5]}", *style]
        super().__init__(number, options, ways=trials.WAYS[:2], is_bulky=True)
        gc.freeze()  # or each fork's first collection would copy every page

    def strike_by(self, number):
        chance = Random(f"fault {number}")
        end, (kind,) = chance.choice([NEAR, FAR]), chance.choices(list(WEIGHTS), WEIGHTS.values())
        span = self.undisturbed.calls if kind == "crash" else self.undisturbed.sent
        detail = chance.randrange(1, 256) if kind == "flip" else int(chance.choice(SIGNALS))
        fault = Fault(kind, end, int(chance.random() * span[end]), detail)
        patience = ["--timeout=1"] if kind == "stall" else []
        return fault, *self.strike(fault, number, *patience, more_flaws=partial(self._flaws, fault))

    def _flaws(self, fault, outcome, after):
        """Yield a run's flaws. A kill within a ring of renames may leave one file in a part."""
        if "--retry" in self.options and outcome.status and not fault.kills(NEAR):
            yield "it gave up"
        is_killed, parts = fault.kills(self.receiver), trials.hidden()
        yield from self.nameless(after, parts.values() if is_killed else ())
        named = trials.shown(after.destination).values()
        old = trials.shown(self.before.destination).values()
        is_last_copy = any(data in old and data not in named for data in parts.values())
        needless = [name for name in parts if not (is_last_copy or is_note(name.encode()))]
        could_tidy = not (is_killed and fault.detail == signal.SIGKILL)
        if needless and could_tidy and not KEEPING_PARTS.intersection(self.options):
            yield f"it left {needless} behind"


def main():
    trials.sweep("scripts/fault-sweep", __doc__, LinkTrial)


if __name__ == "__main__":
    main()
