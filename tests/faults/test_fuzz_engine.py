import subprocess
import sys

import pytest

from tests.faults.fuzz_engine import ROOT, TARGETS


@pytest.mark.skipif(sys.platform != "linux", reason="preloads gcc's AddressSanitizer")
def test_a_short_run_under_the_sanitizers_finds_nothing():
    command = [sys.executable, "-m", "tests.faults.fuzz_engine", "--inputs=60"]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ran.stdout.count("60 inputs, no finding") == len(TARGETS), ran.stderr
