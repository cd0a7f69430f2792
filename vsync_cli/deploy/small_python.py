"""A Python for a host that has none: conda-forge's, cut down to what the far end loads."""

import os
from pathlib import Path

import vsync_cli
from vsync_cli.deploy import far_files
from vsync_cli.deploy.downloads import Cache, run_python
from vsync_cli.deploy.elf import libraries_named, stripped
from vsync_cli.deploy.far_files import Files
from vsync_cli.deploy.host_facts import Platform
from vsync_cli.deploy.needed_modules import imported_by, needed_modules, outside_functions

VERSION = "3.13"
LIBRARY = f"lib/python{VERSION}"
LIBRARY_ZIP = f"lib/python{VERSION.replace('.', '')}.zip"  # where Python looks before LIBRARY

_SUBDIRS = {"x86_64": "linux-64", "aarch64": "linux-aarch64"}
_PACKAGES = "python", "libpython", "libffi", "libgcc", "liblzma", "libsqlite", "libzlib"
_FOR_WHEELS = "libgcc_s.so.1"  # wheels written in Rust expect this of the system
_CODECS = ["ascii", "cp437", "latin_1", "utf_8", "utf_8_sig"]
_CODECS += [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_be", "_le")]
# Modules that the interpreter or a function of the library loads, with no import that we can see.
_UNSEEN = ["copy", "runpy", "traceback", "warnings", *(f"encodings.{name}" for name in _CODECS)]
# For SQLite snapshots and xz files. These are sent whether or not a module of ours imports them.
_ALWAYS = ["lzma", "sqlite3", "sqlite3.dump"]
# What `serve` does without: each needs a large library, or is a slow twin, or is built in.
_LEFT_OUT = {"bz2", "hashlib", "_pydatetime"}
_LEFT_OUT |= {"importlib._bootstrap", "importlib._bootstrap_external"}


def whole_python(platform: Platform, cache: Cache) -> Path:
    """Return the prefix of a whole Python for such a host, with its headers."""
    channel = os.environ.get("VSYNC_CONDA_CHANNEL") or "conda-forge"
    wanted = f"python {VERSION}.* *_cp{VERSION.replace('.', '')}"
    words = channel, _SUBDIRS[platform.machine], platform.baseline, wanted, *_PACKAGES

    def fill(prefix: Path) -> None:
        script = Path(__file__).with_name("conda_fetch.py")
        run_python(script, prefix, *words, env={"PYTHONPATH": cache.tool("py-rattler")})

    doing = f"fetching Python {VERSION} for {platform.machine} from conda-forge"
    return cache.entry("python", (vsync_cli.__version__, words), doing, fill)


def cut_down(prefix: Path, modules: Files) -> Files:
    """Return what the modules and the installer need of a Python, in few enough files for sh."""
    sources, compiled = _library_for(prefix / LIBRARY, modules)
    files = {"bin/python3": stripped((prefix / f"bin/python{VERSION}").read_bytes())}
    for path in compiled:
        files[path.relative_to(prefix).as_posix()] = stripped(path.read_bytes())
    waiting = sorted({_FOR_WHEELS}.union(*map(libraries_named, files.values())))
    for name in waiting:  # the list grows, as a library may link to others
        if f"lib/{name}" not in files and (path := prefix / "lib" / name).exists():
            files[f"lib/{name}"] = stripped(path.read_bytes())
            waiting += sorted(libraries_named(files[f"lib/{name}"]))
    return files | {LIBRARY_ZIP: far_files.zipped(sources)}


def _library_for(library: Path, modules: Files) -> tuple[Files, list[Path]]:
    """Return the standard library's sources that are needed, and its compiled modules."""
    sources: Files = {}

    def source_of(name: str) -> tuple[str, str] | None:
        stem = name.replace(".", "/")
        for place in f"{stem}.py", f"{stem}/__init__.py":
            if (library / place).is_file():
                sources[place] = (library / place).read_bytes()
                return sources[place].decode(), os.path.dirname(place).replace("/", ".")
        return None

    roots = [*_UNSEEN, *_ALWAYS]
    for name, data in [*modules.items(), *far_files.installer().items()]:
        lines = data.decode(errors="replace").splitlines() if name.endswith(".py") else []
        roots += imported_by(lines if name.startswith("vsync_cli/") else outside_functions(lines))
    needed = needed_modules(roots, source_of, but=_LEFT_OUT)
    compiled = sorted(library.glob("lib-dynload/*.so"))
    return sources, [path for path in compiled if path.name.partition(".")[0] in needed]
