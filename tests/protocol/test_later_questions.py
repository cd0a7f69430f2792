"""A release that adds a field to Question still syncs with one that lacks it."""

import json
import subprocess
import sys
from random import Random

import pytest

from tests import steady

SHELL = """sh -c 'shift; exec sh -c "$*"' ssh"""
LATER_RELEASE = """
import sys
from importlib.util import find_spec, module_from_spec
from pathlib import Path

spec = find_spec("vsync_cli.engine.questions")
source, mark = Path(spec.origin).read_text(), "\\n    @property\\n    def coded"
assert source.count(mark) == 1
sys.modules[spec.name] = questions = module_from_spec(spec)
exec(source.replace(mark, "    novel: int = 0\\n" + mark), vars(questions))

from vsync_cli.__main__ import main
from vsync_cli.engine.planners.tuned import Tuned

def plan(self, pieces, situation, plan=Tuned.plan):
    print("both ends know", situation.fields, "of", questions.FIELDS, file=sys.stderr)
    return [each._replace(novel=1) for each in plan(self, pieces, situation)]

Tuned.plan = plan
sys.exit(main())
"""


@pytest.mark.parametrize("later_end", ["sender", "receiver"])
def test_a_run_asks_only_the_fields_that_both_ends_know(tmp_path, later_end):
    old = Random(0).randbytes(100_000)
    new = old[:40_000] + old[40_001:]
    (tmp_path / "new").write_bytes(new)
    (tmp_path / "old").write_bytes(old)
    (tmp_path / "later.py").write_text(LATER_RELEASE)
    words = ["push", "new", "far:old"] if later_end == "sender" else ["pull", "far:new", "old"]
    far = ["-e", SHELL, "--remote-vsync", " ".join(steady.COMMAND)]
    command = [sys.executable, "later.py", *words, *far, "--json", "--rounds=max"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert (tmp_path / "old").read_bytes() == new
    assert json.loads(ran.stdout)["bits"]["literal"] < 1000
    assert ("both ends know 20 of 21" in ran.stderr) == (later_end == "receiver")
