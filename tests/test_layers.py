"""Imports point only down the list of packages, and the far end loads nothing it does not need."""

import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import vsync_cli

PACKAGE = Path(vsync_cli.__file__).parent
ROOMS = [  # from the top down; those on one level do not import each other
    ["__main__"],
    ["cli"],
    ["deploy"],
    ["__init__"],
    ["api"],
    ["session", "option_checks"],
    ["sending", "receiving"],
    ["protocol"],
    ["options", "report", "item_flags"],
    ["engine", "tree", "link"],
    ["patches"],
    ["views"],
    ["codes"],
    ["worker"],
    ["cache", "limits", "named_tuples", "quick_imports", "records"],
    ["errors"],
]
LEVELS = {room: level for level, rooms in enumerate(ROOMS) for room in rooms}


@cache
def statements(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports(path):
    for node in statements(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def room(dotted):
    name = f"{dotted}.".split(".")[1]
    return name if name in LEVELS else "__init__"


def test_imports_point_only_down():
    for path in PACKAGE.rglob("*.py"):
        here = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        reached = {room(name) for name in imports(path) if name.startswith("vsync_cli")}
        assert all(LEVELS[each] > LEVELS[here] for each in reached - {here}), path


@pytest.mark.parametrize(
    ("stage", "forbidden"),
    [
        ("plan", ["protocol", "link", "receiving.fetch", "receiving.commit", "tree.write"]),
        ("fetch", ["receiving.plan", "receiving.commit", "tree.write"]),
        ("commit", ["protocol", "link", "receiving.plan", "receiving.fetch"]),
    ],
)
def test_each_stage_of_the_receiver_touches_only_what_it_may(stage, forbidden):
    paths, barred = list(PACKAGE.glob(f"receiving/{stage}/*.py")), tuple(forbidden)
    assert paths
    for path in paths:
        reached = [name.removeprefix("vsync_cli.") for name in imports(path)]
        assert not [name for name in reached if name.startswith(barred)], path


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {each for name in imports(path) for each in (name, name.rpartition(".")[0])}
        for module, path in modules.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= modules.keys()


def test_the_engine_has_no_files_sockets_clocks_or_threads():
    for path in PACKAGE.glob("engine/**/*.py"):
        reached = {name.split(".")[0] for name in imports(path)}
        assert not reached & {"os", "pathlib", "socket", "time", "threading", "subprocess"}, path


def test_a_run_off_a_terminal_loads_nothing_slow_at_either_end(tmp_path):
    command = [sys.executable, "-m", "vsync_cli", "push", "--no-W", __file__, tmp_path]
    timing = {"PYTHONPROFILEIMPORTTIME": "1"}
    log = subprocess.run(command, env=timing, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert {"vsync_cli.session.near_end", "vsync_cli.session.far_end"} <= loaded
    assert not loaded & {"typer", "rich", "dataclasses", "inspect", "sqlite3"}
    assert not loaded & {"vsync_cli.tree.databases.snapshots", "vsync_cli.session.verification"}


def test_nothing_enters_an_exit_stack():
    """From Python 3.15 on, `enter_context` loads `inspect`. A callback does not."""
    for path in PACKAGE.rglob("*.py"):
        assert ".enter_context(" not in path.read_text(), path


def test_a_run_that_uses_no_view_loads_no_codec(tmp_path):
    def loaded(*options):
        command = [
            sys.executable,
            "-m",
            "vsync_cli",
            "push",
            "--no-W",
            *options,
            __file__,
            tmp_path,
        ]
        timing = {"PYTHONPROFILEIMPORTTIME": "1"}
        log = subprocess.run(command, env=timing, capture_output=True, text=True, check=True).stderr
        (tmp_path / Path(__file__).name).write_text("old" * 300)
        return set(re.findall(r"vsync_cli\.views\.(\w+)", log))

    assert loaded() == loaded("--no-unpack") == set()
    assert loaded() == {"glance", "registry", "sources"}  # to see that the old file has no view
