import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from vsync_cli import quick_imports

PROBE = """
from vsync_cli import quick_imports
quick_imports.install()
import inspect, vsync_cli.folder.leaf as leaf
print(leaf.VALUE, type(leaf.__loader__).__name__, inspect.getsource(leaf).strip())
"""


@pytest.fixture
def leaf(tmp_path):
    (folder := tmp_path / "vsync_cli/folder").mkdir(parents=True)
    shutil.copy(quick_imports.__file__, folder.parent)
    for package in folder, folder.parent:
        (package / "__init__.py").touch()
    (folder / "leaf.py").write_text("VALUE = 1")
    return folder / "leaf.py"


def load(leaf):
    ran = subprocess.run(
        [sys.executable, "-ESc", PROBE], cwd=leaf.parents[2], capture_output=True, text=True
    )
    return ran.stdout.strip() or ran.stderr


def test_python_loads_a_module_first_and_its_cache_serves_from_then_on(leaf):
    assert load(leaf) == "1 SourceFileLoader VALUE = 1"
    assert load(leaf) == "1 _Loader VALUE = 1"


@pytest.mark.parametrize(("text", "later"), [("VALUE = 2", 5), ("VALUE = 22", 0)])
def test_a_changed_source_is_loaded_and_not_its_old_cache(leaf, text, later):
    load(leaf)
    time = leaf.stat().st_mtime + later
    leaf.write_text(text)
    os.utime(leaf, (time, time))
    assert load(leaf) == f"{text.split()[-1]} SourceFileLoader {text}"


def test_a_cache_without_its_source_is_not_loaded(leaf):
    load(leaf)
    Path(leaf).unlink()
    assert "ModuleNotFoundError" in load(leaf)
