"""Pushes and pulls a database that is written without a pause, and checks every copy."""

import os
import sys
import tempfile

from tests.databases.programs import MODES, busy_bank, commits_in_bank
from tests.scenarios.runs import sync


def main(runs=100):
    failures = 0
    for mode in MODES:
        for way in "push", "pull":
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                with busy_bank("src/bank", mode):
                    counts = [_commits_after(way) for _ in range(runs)]
            good = [count for count in counts if count is not None]
            assert good == sorted(good), "a copy was older than the one before it"
            print(f"{mode} {way}: {len(good)} of {runs}, over {max(good, default=0):,} commits")
            failures += runs - len(good)
    return bool(failures)


def _commits_after(way):
    outcome = sync(way, "--sqlite")
    if outcome.code or os.listdir("dst") != ["bank"]:
        print(outcome.err, end="")
        return None
    return commits_in_bank("dst/bank")


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
