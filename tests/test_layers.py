"""Imports point only down the list of rooms, and the far end loads nothing it does not need."""

import ast
import subprocess
import sys
from pathlib import Path

import vsync_cli

PACKAGE = Path(vsync_cli.__file__).parent
MAY_IMPORT = {
    "__init__": {"api", "errors"},
    "__main__": {"cli", "errors"},
    "api": {"transfer", "tree", "errors"},
    "cli": {"__init__", "transfer", "engine", "tree", "link", "limits", "errors"},
    "transfer": {"engine", "tree", "link", "codes", "records", "limits", "errors"},
    "engine": {"codes", "errors"},
    "tree": {"codes", "limits", "errors"},
    "link": {"limits", "errors"},
    "codes": {"errors"},
    "limits": {"errors"},
    "records": set(),
    "errors": set(),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def room(dotted):
    name = f"{dotted}.".split(".")[1]
    return name if name in MAY_IMPORT else "__init__"


def test_imports_point_only_down():
    for path in PACKAGE.rglob("*.py"):
        here = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        reached = {room(name) for name in imports(path) if name.startswith("vsync_cli")}
        assert reached <= MAY_IMPORT[here] | {here}, path


def test_the_engine_has_no_files_sockets_clocks_or_threads():
    for path in PACKAGE.glob("engine/*.py"):
        reached = {name.split(".")[0] for name in imports(path)}
        assert not reached & {"os", "pathlib", "socket", "time", "threading", "subprocess"}, path


def test_a_run_off_a_terminal_loads_nothing_slow_at_either_end(tmp_path):
    command = [sys.executable, "-m", "vsync_cli", "push", "--no-W", __file__, tmp_path]
    timing = {"PYTHONPROFILEIMPORTTIME": "1"}
    log = subprocess.run(command, env=timing, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert {"vsync_cli.transfer.near", "vsync_cli.transfer.far"} <= loaded
    assert not loaded & {"typer", "rich", "dataclasses", "inspect"}
