"""Counts what an end of a run reads and writes of files, but for the notes on unfinished ones."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

from tests.hooks import must_fire, step_by_step
from vsync_cli.tree import unfinished

_CALLS = {"pread": len, "preadv": int, "pwrite": int, "copy_file_range": int}


class Traffic:
    """Counts one end's reads and writes. Give it `hook`, and `counts` has the bytes by call."""

    def __init__(self, name):
        self._log = Path(f"traffic-{name}").absolute()

    def hook(self):
        log = os.open(self._log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND)

        def counting(name, call, size_of):
            def counted(*arguments):
                result = call(*arguments)
                if sys._getframe(1).f_globals is vars(unfinished):
                    return result
                os.write(log, json.dumps([name, size_of(result)]).encode() + b"\n")
                counted_any()
                return result

            return counted

        step_by_step()
        counted_any = must_fire(lambda: None)
        for name, size_of in _CALLS.items():
            setattr(os, name, counting(name, getattr(os, name), size_of))

    @property
    def counts(self):
        counts = Counter()
        for name, size in map(json.loads, self._log.read_text().splitlines()):
            counts[name] += size
        return counts

    @property
    def read(self):
        return self.counts["pread"] + self.counts["preadv"]

    @property
    def written(self):
        return self.counts["pwrite"]
