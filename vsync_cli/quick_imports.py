"""Loads vsync's own modules without Python's search, which takes longer than most take to run.

Each end of a run imports over a hundred, all from one known folder. A module whose cached bytecode
is missing or out of date is left to Python, which also writes that cache.
"""

import marshal
import os
import sys
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import MAGIC_NUMBER
from types import CodeType

_PREFIX = "vsync_cli."
_FOLDER = os.path.dirname(__file__)
_HEADER = 16  # of a .pyc file: the magic number, flags, and the source's time and size
_LONGEST = 1 << 16  # bytes of bytecode; a module with more is left to Python


def install() -> None:
    if not (sys.flags.optimize or sys.pycache_prefix):  # under those, the caches have other names
        sys.meta_path.insert(0, _Finder)


class _Loader(SourceFileLoader):
    code: CodeType | None = None

    def get_code(self, fullname: str) -> CodeType | None:
        code, self.code = self.code, None
        return code or super().get_code(fullname)


class _Finder:
    @staticmethod
    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        path = f"{_FOLDER}/{name.removeprefix(_PREFIX).replace('.', '/')}"
        if spec := _cached(name, *path.rsplit("/", 1)):
            return spec
        if spec := _cached(name, path, "__init__"):
            spec.submodule_search_locations = [path]
        return spec


def _cached(name: str, folder: str, stem: str) -> ModuleSpec | None:
    """Return the spec of a module whose bytecode fits its source, by Python's own rule."""
    source = f"{folder}/{stem}.py"
    cache = f"{folder}/__pycache__/{stem}.{sys.implementation.cache_tag}.pyc"
    try:
        status, descriptor = os.stat(source), os.open(cache, os.O_RDONLY)
        try:
            data = os.read(descriptor, _LONGEST)
        finally:
            os.close(descriptor)
        stamp = status.st_size << 64 | int(status.st_mtime) % 2**32 << 32
        if data[:_HEADER] != MAGIC_NUMBER + stamp.to_bytes(12, "little"):
            return None
        loader = _Loader(name, source)
        loader.code = marshal.loads(memoryview(data)[_HEADER:])
    except (OSError, EOFError, ValueError):
        return None
    spec = ModuleSpec(name, loader, origin=source)
    spec.has_location, spec.cached = True, cache
    return spec
