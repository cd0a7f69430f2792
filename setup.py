"""Builds the C extensions. All else is declared in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup


def extension(room: str, name: str) -> Extension:
    folder = Path("vsync_cli", room)
    return Extension(
        f"vsync_cli.{room}.{name}",
        sources=sorted(path.as_posix() for path in folder.rglob("*.c")),
        depends=sorted(path.as_posix() for path in Path("vsync_cli").rglob("*.h")),
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        extra_compile_args=["-std=c11", "-O3", "-Wall", "-Wextra", "-fvisibility=hidden"],
        py_limited_api=True,
    )


setup(
    # Apart, so that a run loads only those that it needs.
    ext_modules=[
        extension("codes", "_kernels"),
        extension("patches", "_aligner"),
        extension("tree", "_quick"),
        extension("views", "_kernels"),
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
