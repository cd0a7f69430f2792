"""What is sent to a host follows from the package, and is fetched whatever pip's settings are."""

import os
import sys
import zipfile
from importlib import metadata

import pytest

from vsync_cli.deploy import far_files
from vsync_cli.deploy.downloads import pip_install
from vsync_cli.deploy.far.pip_settings import pip_environment
from vsync_cli.deploy.far_files import PACKAGE
from vsync_cli.deploy.host_facts import Platform, Python, python_choices
from vsync_cli.deploy.needed_modules import imported_by

MAC, LINUX = (Platform(system, "x86_64", False, (2, 17)) for system in ("Darwin", "Linux"))
OBSTRUCTIVE = """
[global]
require-virtualenv = true
quiet = 2
find-links = /nowhere
[install]
user = true
prefix = /nowhere
root = {folder}/root
dry-run = true
constraint = {folder}/constraints
find-links =
    /nowhere/either
    {folder}
"""


def touch(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_every_compiled_module_and_c_file_is_found():
    found = far_files.extensions()
    built = {path.relative_to(PACKAGE.parent).as_posix() for path in PACKAGE.rglob("*.so")}
    assert {f"{name.replace('.', '/')}.abi3.so" for name in found} == built
    assert set().union(*found.values()) == far_files.own_files(".c").keys()


def test_compiled_modules_are_found_in_any_folder(tmp_path, monkeypatch):
    names = "a/_x.pyi a/x.c a/part/more.c a/b/_y.pyi a/b/y.c a/__init__.pyi"
    touch(tmp_path / "pkg", dict.fromkeys(names.split(), ""))
    monkeypatch.setattr(far_files, "PACKAGE", tmp_path / "pkg")
    expected = {"pkg.a._x": ["pkg/a/part/more.c", "pkg/a/x.c"], "pkg.a.b._y": ["pkg/a/b/y.c"]}
    assert far_files.extensions() == expected


def test_the_installer_imports_only_itself_and_the_standard_library():
    files = far_files.installer()
    for name in imported_by(b"\n".join(files.values()).decode().splitlines()):
        is_sent = name.startswith(("vsync_cli.deploy.far.", "vsync_cli.__main__", "setuptools"))
        assert is_sent or name == "vsync_cli" or name.split(".")[0] in sys.stdlib_module_names


def test_a_copy_for_a_mac_has_what_its_dependencies_require(tmp_path, monkeypatch):
    def distribution(name, *requires):
        lines = [f"Name: {name}", "Version: 9", *(f"Requires-Dist: {each}" for each in requires)]
        info = {"METADATA": "\n".join(lines), "RECORD": f"{name}.py,,\n"}
        touch(tmp_path, {f"{name}.py": ""} | {f"{name}-9.dist-info/{n}": info[n] for n in info})

    distribution("xattr", "cffi>=1", "unwanted; extra == 'test'")
    distribution("cffi", "pycparser", "xattr")
    distribution("pycparser")
    distribution("unwanted")
    monkeypatch.syspath_prepend(tmp_path)
    assert metadata.version("xattr") == "9"
    mac, linux = (far_files.installed_dependencies(each, Python("3.12")) for each in (MAC, LINUX))
    assert mac.keys() - linux.keys() == {"xattr.py", "cffi.py", "pycparser.py"}


def test_a_macs_python_is_sought_where_homebrew_puts_it():
    assert "/opt/homebrew/bin/python3" in python_choices(None, "Darwin").split()
    assert "/" not in python_choices(None, "Linux")


def test_pip_obeys_its_sources_and_constraints_but_installs_where_we_say(tmp_path, monkeypatch):
    for version in "12":
        info = f"thing-{version}.dist-info"
        with zipfile.ZipFile(tmp_path / f"thing-{version}-py3-none-any.whl", "w") as wheel:
            wheel.writestr(f"{info}/RECORD", "")
            wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
            wheel.writestr(f"{info}/METADATA", f"Name: thing\nVersion: {version}")
    touch(tmp_path, {"pip.conf": OBSTRUCTIVE.format(folder=tmp_path), "constraints": "thing<2"})
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    monkeypatch.setenv("PIP_USER", "1")
    for name in "PIP_FIND_LINKS", "PIP_CONSTRAINT":
        monkeypatch.delenv(name, raising=False)
    pip_install(tmp_path / "target", "thing")
    assert os.listdir(tmp_path / "target") == ["thing-1.dist-info"]


def test_a_python_without_pip_raises_module_not_found():
    with pytest.raises(ModuleNotFoundError, match="does not list"):
        pip_environment("/bin/false")
