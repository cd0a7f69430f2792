"""A hook or an injected fault that never fires fails its test."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from tests.hooks import Point, before
from vsync_cli.tree.scan.scanner import Scan

TESTS = Path(__file__).parent
SAMPLE = """
import os
from tests.hooks import before, failing

def in_a_fork(hook, call):
    if not (child := os.fork()):
        hook()
        call()
        os._exit(0)
    os.waitpid(child, 0)

def test_fired():
    in_a_fork(before(os, "getpid", int), lambda: os.getpid())

def test_call_never_came():
    in_a_fork(before(os, "getpid", int, call=2), lambda: os.getpid())

def test_fault_never_struck():
    in_a_fork(failing("stat", when=lambda path: path == "other"), lambda: os.stat("."))

def test_hook_never_used():
    before(os, "getpid", int)
"""


def test_only_a_hook_that_fires_lets_its_test_pass(tmp_path):
    (sample := tmp_path / "test_sample.py").write_text(SAMPLE)
    words = ["-m", "pytest", "-q", "-rp", "-p", "tests.hooks", f"--rootdir={tmp_path}", sample]
    environment = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    ran = subprocess.run(
        [sys.executable, *words], cwd=TESTS.parent, env=environment, capture_output=True, text=True
    )
    assert "3 failed, 1 passed" in ran.stdout and "::test_fired" in ran.stdout
    assert "a hook never fired: stat, from test_sample.py" in ran.stdout


def test_a_hook_cannot_name_a_private_function():
    private = next(name for name in vars(Scan) if name[0] == "_" and name[-1] != "_")
    with pytest.raises(AssertionError, match="give it a Point"):
        before(Scan, private, print)


def test_each_point_names_a_function():
    assert all(callable(getattr(*point.place)) for point in Point)


def test_no_test_patches_a_module_or_a_class_by_assignment():
    """Such a patch is not held to firing, and may name what no longer exists."""
    found = []
    for path in TESTS.rglob("test_*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        imported = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}
        found += (
            f"{path.name}:{node.lineno}"
            for node in nodes
            if isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and getattr(node.value, "id", None) in imported
        )
    assert found == []
