"""What a source argument stands for: a folder to start from, and a path in the transfer.

`a/b` is `b` from `a`, and `a/b/` is the root from `a/b`. With --relative it is `a/b` from here,
unless a `/./` in it marks where the kept part begins.
"""

import os
from collections.abc import Iterable
from typing import NamedTuple

from vsync_cli.errors import UsageError


class Top(NamedTuple):
    base: bytes
    path: bytes  # both below `base` and in the transfer; empty for the root
    contents: bool  # named with a last slash: what it holds is meant, even through a symlink
    keeps_root: bool = False  # the attributes of `base` go to the destination's root


def find_tops(
    sources: Iterable[bytes], *, relative: bool, files_from: Iterable[bytes] | None = None
) -> list[Top]:
    if files_from is None:
        return [_top(source, relative) for source in sources]
    tops = [_top(_without_climbing(name), relative) for name in files_from]
    return [top._replace(base=os.path.join(source, top.base)) for source in sources for top in tops]


def _top(source: bytes, relative: bool) -> Top:
    folder, name = os.path.split(source)
    contents = name in (b"", b".", b"..")
    if not relative:
        return Top(source, b"", True) if contents else Top(folder, name, False)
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
    return Top(base, b"/".join(names), contents, kept.startswith(b"./"))


def _without_climbing(name: bytes) -> bytes:
    """A line of --files-from, which cannot lead out of the source."""
    names: list[bytes] = []
    for part in name.lstrip(b"/").split(b"/"):
        if part != b"..":
            names.append(part)
        else:
            while names and names.pop() in (b"", b"."):
                pass
    return b"/".join(names)
