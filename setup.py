"""Builds the one C extension. All else is declared in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

CODES = Path("vsync_cli/codes")

setup(
    ext_modules=[
        Extension(
            "vsync_cli.codes._kernels",
            sources=sorted(path.as_posix() for path in CODES.glob("*.c")),
            depends=sorted(path.as_posix() for path in CODES.glob("*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-std=c11", "-O3", "-Wall", "-Wextra", "-fvisibility=hidden"],
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
