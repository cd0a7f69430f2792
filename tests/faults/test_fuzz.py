import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("targets", "inputs"),
    [(["frames", "listing", "attributes", "messages", "filters"], 500), (["runs"], 60)],
)
def test_a_short_fuzz_of_the_parsers_finds_nothing(targets, inputs):
    command = [sys.executable, "-m", "tests.faults.fuzz", *targets, f"--inputs={inputs}"]
    ran = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ran.stdout.count(f"{inputs} inputs, no finding") == len(targets), ran.stderr
