import shutil
import subprocess
import sys

from tests.deploy.stocked_cache import this_platform
from vsync_cli.deploy import small_python
from vsync_cli.deploy.downloads import Cache
from vsync_cli.deploy.far_files import PACKAGE, extensions


def test_kernels_that_are_built_with_the_headers_of_another_python_run_on_this_one(tmp_path):
    prefix = small_python.whole_python(this_platform(), Cache(print))
    shutil.copytree(PACKAGE, tmp_path / "vsync_cli", ignore=shutil.ignore_patterns("*.so"))
    for name, sources in extensions().items():
        flags = "-shared", "-fPIC", "-DPy_LIMITED_API=0x030B0000", "-DVSYNC_PORTABLE"
        headers = prefix / f"include/python{small_python.VERSION}"
        module = tmp_path / f"{name.replace('.', '/')}.so"
        subprocess.run(
            ["cc", *flags, "-I", headers, "-o", module, *sources], cwd=tmp_path, check=True
        )
        wanted = subprocess.check_output(["nm", "-Du", module], text=True).split()
        takers_of_formats = [name for name in wanted if name.startswith(("PyArg", "Py_Build"))]
        assert not takers_of_formats and "PyObject_CallFunction" not in wanted
    (tmp_path / "old").write_bytes(old := bytes(range(256)) * 99)
    (tmp_path / "new").write_bytes(old[:999] + old[1000:])
    words = "-m", "vsync_cli", "push", "--no-whole-file", "--rounds=max", "new", "old"
    subprocess.run([sys.executable, *words], cwd=tmp_path, env={"PYTHONPATH": "."}, check=True)
    assert (tmp_path / "old").read_bytes() == (tmp_path / "new").read_bytes()
