import ctypes
import platform
import sys
from pathlib import Path

import pytest

from tests.codes.conftest import PRESENT

AT_HWCAP, HWCAP_PMULL = 16, 1 << 4


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux what the processor has")
def test_the_paths_are_those_that_the_system_says_the_processor_has():
    expected = ["portable"]
    if platform.machine() == "x86_64":
        expected += ["vector"] * (
            {"avx2", "pclmulqdq"} <= {*Path("/proc/cpuinfo").read_text().split()}
        )
    elif platform.machine() == "aarch64" and sys.maxsize > 1 << 32:
        has_pmull = bool(ctypes.CDLL(None).getauxval(AT_HWCAP) & HWCAP_PMULL)
        expected += ["NEON alone"] + ["vector"] * has_pmull
    assert expected == PRESENT
