"""What a source argument stands for: a folder to start from, and a path in the transfer.

`a/b` is `b` from `a`, and `a/b/` is the root from `a/b`. With --relative it is `a/b` from here,
unless a `/./` in it marks where the kept part begins.
"""

import os
from collections.abc import Iterable
from typing import NamedTuple

from vsync_cli.errors import UsageError


class SourceArgument(NamedTuple):
    base: bytes
    path: bytes  # both below `base` and in the transfer; empty for the root
    contents: bool  # named with a last slash: what it holds is meant, even through a symlink
    keeps_root: bool = False  # the attributes of `base` go to the destination's root


def find_source_args(
    sources: Iterable[bytes], *, relative: bool, files_from: Iterable[bytes] | None = None
) -> list[SourceArgument]:
    if files_from is None:
        return [_source_arg(source, relative) for source in sources]
    source_args = [_source_arg(_without_climbing(name), relative) for name in files_from]
    return [
        source_arg._replace(base=os.path.join(source, source_arg.base))
        for source in sources
        for source_arg in source_args
    ]


def _source_arg(source: bytes, relative: bool) -> SourceArgument:
    folder, name = os.path.split(source)
    contents = name in (b"", b".", b"..")
    if not relative:
        return (
            SourceArgument(source, b"", True) if contents else SourceArgument(folder, name, False)
        )
    base, mark, kept = source.partition(b"/./")
    if mark:
        base = base or b"/"
    else:
        base, kept = b"/" if source.startswith(b"/") else b"", source
    names = [name for name in kept.split(b"/") if name not in (b"", b".")]
    if b".." in names:
        raise UsageError(
            f"--relative cannot keep the .. in {os.fsdecode(source)}.\n"
            "Put /./ after it, to mark where the kept part begins."
        )
    return SourceArgument(base, b"/".join(names), contents, kept.startswith(b"./"))


def _without_climbing(name: bytes) -> bytes:
    """A line of --files-from, which cannot lead out of the source."""
    names: list[bytes] = []
    for component in name.lstrip(b"/").split(b"/"):
        if component != b"..":
            names.append(component)
        else:
            while names and names.pop() in (b"", b"."):
                pass
    return b"/".join(names)
