"""The files that make up a far end: vsync's own modules, and those of its dependencies."""

import io
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import vsync_cli
from vsync_cli.deploy.downloads import Cache, pip_install
from vsync_cli.deploy.elf import stripped
from vsync_cli.deploy.far import installer as far_installer
from vsync_cli.deploy.host_facts import Platform, Python
from vsync_cli.deploy.needed_modules import imported_by

Files = dict[str, bytes]  # by their relative paths

PACKAGE = Path(vsync_cli.__file__).parent
_NEAR_ONLY = {"packaging", "pip", "rich", "typer"}  # `serve` loads none of them


def own_files(*suffixes: str) -> Files:
    """Return vsync's files with these suffixes, except setup and what draws on a terminal."""
    paths = (path for path in PACKAGE.rglob("*") if path.suffix in suffixes)
    files = _read((path.relative_to(PACKAGE.parent), path) for path in paths)
    return {name: data for name, data in files.items() if not _is_near_only(name, data)}


def _is_near_only(name: str, data: bytes) -> bool:
    imports = imported_by(data.decode().splitlines()) if name.endswith(".py") else ()
    is_setup = (PACKAGE.parent / name).is_relative_to(Path(__file__).parent)
    return is_setup or any(each.partition(".")[0] in _NEAR_ONLY for each in imports)


def extensions() -> dict[str, list[str]]:
    """Return each compiled module's name, with the paths of its C files.

    A module is known by its stub, `_NAME.pyi`. A C file belongs to the stubs in the nearest folder,
    at or above its own, that has any.
    """
    stubs = [stub for stub in sorted(PACKAGE.rglob("_*.pyi")) if stub.stem != "__init__"]
    names = {
        stub: ".".join(stub.relative_to(PACKAGE.parent).with_suffix("").parts) for stub in stubs
    }
    found: dict[str, list[str]] = {name: [] for name in names.values()}
    folders = {stub.parent for stub in stubs}
    for source in sorted(PACKAGE.rglob("*.c")):
        folder = next((each for each in source.parents if each in folders), None)
        for stub in (each for each in stubs if each.parent == folder):
            found[names[stub]].append(source.relative_to(PACKAGE.parent).as_posix())
    return found


def installer() -> Files:
    """Return the files that make a zip into a program that installs the modules in it."""
    folder = Path(far_installer.__file__).parent
    files = _read((path.relative_to(PACKAGE.parent), path) for path in folder.glob("*.py"))
    above = folder.relative_to(PACKAGE.parent).parents[:-1]
    files |= {f"{package.as_posix()}/__init__.py": b"" for package in above}
    return files | {"__main__.py": f"from {far_installer.__name__} import main\nmain()\n".encode()}


def requirements(platform: Platform, python: Python) -> list[Requirement]:
    """Return the requirements that `serve` has on such a host."""
    needs = _required_by("vsync-cli", platform, python)
    return [need for need in needs if need.name not in _NEAR_ONLY]


def _required_by(distribution: str, platform: Platform, python: Python) -> list[Requirement]:
    there = {"python_version": python.version, "extra": ""}
    there |= {"sys_platform": platform.system.lower(), "platform_system": platform.system}
    return [
        Requirement(f"{each.name}{each.specifier}")
        for each in map(Requirement, metadata.requires(distribution) or ())
        if not each.marker or each.marker.evaluate(there)
    ]


def installed_dependencies(platform: Platform, python: Python) -> Files:
    """Return this machine's copies of the requirements, and of all that those require."""
    files: Files = {}
    waiting, seen = requirements(platform, python), set[str]()
    while waiting:
        if (name := waiting.pop().name) not in seen:
            seen.add(name)
            with suppress(metadata.PackageNotFoundError):  # the trial sync will tell
                listed = metadata.files(name) or ()
                files |= _read((Path(file), Path(file.locate())) for file in listed)
                waiting += _required_by(name, platform, python)
    return files


def fetched_dependencies(platform: Platform, python: Python, cache: Cache) -> Files:
    """Return the files of the wheels that the package index has for such a host."""
    if platform.is_musl:
        tags = ["musllinux_1_2", "musllinux_1_1"]
    else:
        minors = range(int(platform.baseline.partition(".")[2]), 16, -1)
        tags = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    words = [f"--platform={tag}_{platform.machine}" for tag in tags]
    words += ["--implementation=cp", f"--python-version={python.version}"]
    words += map(str, requirements(platform, python))
    folder = cache.entry(
        "wheels",
        (vsync_cli.__version__, words),
        f"fetching wheels for Python {python.version} on {platform.machine}",
        lambda folder: pip_install(folder, *words),
    )
    return files_in(folder)


def files_in(folder: Path) -> Files:
    return _read((path.relative_to(folder), path) for path in folder.rglob("*"))


def _read(paths: Iterable[tuple[Path, Path]]) -> Files:
    return {
        name.as_posix(): stripped(path.read_bytes())
        for name, path in paths
        if path.is_file() and (path.is_relative_to(PACKAGE) or _is_loaded(name))
    }


def _is_loaded(name: Path) -> bool:
    is_code = name.suffix in (".py", ".dylib") or ".so" in name.suffixes
    return is_code and not name.name.startswith("test_") and name.parts[0] != ".."


def zipped(files: Files) -> bytes:
    """Return a zip that depends only on the files. It is stored, as the link packs it whole."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name])
    return buffer.getvalue()
