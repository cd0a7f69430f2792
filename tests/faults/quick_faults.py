"""A build of vsync's quick calls in which a function decides the fate of each system call."""

import ctypes
import importlib.util
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from vsync_cli.tree import _quick

HEADER = Path(__file__).with_suffix(".h")
_FUNCTIONS = "list_folders", "read_files", "do_jobs", "begin_flush"
_Judge = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p)


@cache
def build():
    """Return the module and its library. Call this before forking, so that it is built once."""
    with tempfile.TemporaryDirectory() as scratch:
        built = f"{scratch}/_quick.so"
        sources = sorted(Path(_quick.__file__).parent.rglob("*.c"))
        flags = "-shared", "-fPIC", "-w", "-DPy_LIMITED_API=0x030B0000", "-include", HEADER
        headers = sysconfig.get_path("include")
        subprocess.run(["cc", *flags, "-I", headers, *sources, "-o", built], check=True)
        spec = importlib.util.spec_from_file_location(_quick.__name__, built)
        module = importlib.util.module_from_spec(spec)
        sys.modules[_quick.__name__] = _quick
        return module, ctypes.CDLL(built)


def judge_by(verdict):
    """Have `verdict(name)` return for each call an error's number, minus a signal's, or 0."""
    module, library = build()
    library.kept = _Judge(lambda name: verdict(name.decode()))
    ctypes.c_void_p.in_dll(library, "judge").value = ctypes.cast(
        library.kept, ctypes.c_void_p
    ).value
    for name in _FUNCTIONS:
        setattr(_quick, name, getattr(module, name))


@contextmanager
def judging(verdict):
    """Do as `judge_by` for a while, in a process that goes on to other tests."""
    usual = {name: getattr(_quick, name) for name in _FUNCTIONS}
    judge_by(verdict)
    try:
        yield
    finally:
        vars(_quick).update(usual)
