"""The ways to put vsync on a host, the cheapest first. Only a trial there shows that one works."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from vsync_cli.deploy import far_files, small_python
from vsync_cli.deploy.cross_build import kernels_for
from vsync_cli.deploy.downloads import Cache
from vsync_cli.deploy.far_files import Files, own_files
from vsync_cli.deploy.host_facts import Platform, Python


class Method(NamedTuple):
    how: str  # words to follow "by" in a message
    python: Python
    modules: Callable[[], Files]
    for_pip: tuple[str, ...] = ()  # what the host's own pip is to fetch
    is_source: bool = False  # the host's pip is to build the modules


def install_methods(
    platform: Platform, python: Python | None, may_bring: bool, cache: Cache
) -> Iterator[Method]:
    """Yield the methods to try. `python` is the host's own; `may_bring` allows sending one."""
    if python and python.is_like_ours() and platform.is_like_ours():
        yield Method(
            "copying its modules",
            python,
            lambda: own_files(".py", ".so") | far_files.installed_dependencies(platform, python),
        )
    if python and not platform.lack:
        yield from _gathering(platform, python, cache)
    if may_bring:
        yield from _gathering(platform, Python(small_python.VERSION), cache)
    if python:
        needs = tuple(map(str, far_files.requirements(platform, python)))
        if platform.is_like_ours():
            how = "copying it, and fetching what it needs with pip"
            yield Method(how, python, lambda: own_files(".py", ".so"), needs)
        yield Method(
            "building it with pip", python, lambda: own_files(".py", ".c", ".h"), needs, True
        )


def _gathering(platform: Platform, python: Python, cache: Cache) -> Iterator[Method]:
    def wheels() -> Files:
        return far_files.fetched_dependencies(platform, python, cache)

    sent = "wheels" if python.program else "a Python and wheels"
    if platform.is_like_ours():
        yield Method(f"sending it with {sent}", python, lambda: own_files(".py", ".so") | wheels())
    yield Method(
        f"cross-compiling it, and sending it with {sent}",
        python,
        lambda: own_files(".py") | wheels() | kernels_for(platform, cache),
    )
