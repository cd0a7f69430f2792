"""What a source argument stands for: a folder to start from, and a path in the transfer.

`a/b` is `b` from `a`, and `a/b/` is the root from `a/b`. With --relative it is `a/b` from here,
unless a `/./` in it marks where the kept part begins.
"""

import os
from collections.abc import Iterable

from vsync_cli.errors import UsageError
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.filters.list_files import is_comment
from vsync_cli.tree.listing import MAX_PATH

# Begins an entry of --files-from that is a name if the source has it, and otherwise a comment. A
# release that does not know this prefix drops it, as it does any `..` that leaves the source.
_MAY_BE_COMMENT = b"/../"


class SourceArgument(NamedTuple):
    base: bytes
    path: bytes  # both below `base` and in the transfer; empty for the root
    contents: bool  # named with a trailing slash: its contents are meant, even through a symlink
    keeps_root: bool = False  # the attributes of `base` go to the destination's root
    may_be_comment: bool = False  # it is no error if it does not exist


def find_source_args(
    sources: Iterable[bytes], *, relative: bool, files_from: Iterable[bytes] | None = None
) -> list[SourceArgument]:
    if files_from is None:
        return [_source_arg(source, relative) for source in sources]
    source_args = [_listed_source(name, relative) for name in files_from]
    return [
        source_arg._replace(base=os.path.join(source, source_arg.base))
        for source in sources
        for source_arg in source_args
    ]


def listed_names(
    entries: list[bytes], list_name: str, *, from0: bool, is_at_sender: bool
) -> tuple[bytes, ...]:
    """Return the entries of --files-from without the comments.

    rsync takes an entry that begins with `#` or `;` for a comment only if the list is at the
    sending end. And a program that divides its names by NULs writes no comments. Where only one of
    these two suggests a name, the entry counts as a name if the source has it.
    """
    names = []
    for entry in entries:
        if not is_comment(entry) or (from0 and not is_at_sender):
            names.append(entry)
        elif from0 or not (is_at_sender or _is_prose(entry)):
            names.append(_MAY_BE_COMMENT + entry)
    for name in names:
        _refuse_overlong(name, list_name)
    return tuple(names)


def _is_prose(comment: bytes) -> bool:
    return not comment.lstrip(b"#;")[:1].strip()


def _refuse_overlong(name: bytes, list_name: str) -> None:
    if len(name) > MAX_PATH:
        raise UsageError(
            f"{list_name} has a name of {len(name):,} bytes, past the limit of {MAX_PATH:,}: "
            f"{os.fsdecode(name[:60])}...\nPut each name on a line of its own."
        )


def _listed_source(entry: bytes, relative: bool) -> SourceArgument:
    _refuse_overlong(entry, "--files-from")
    source = _source_arg(_without_climbing(entry), relative)
    is_marked = entry.startswith(_MAY_BE_COMMENT) and is_comment(entry[len(_MAY_BE_COMMENT) :])
    return source._replace(may_be_comment=True) if is_marked else source


def _source_arg(source: bytes, relative: bool) -> SourceArgument:
    folder, name = os.path.split(source)
    contents = name in (b"", b".", b"..")
    if not relative:
        base, path = (source, b"") if contents else (folder, name)
        return SourceArgument(base, path, contents)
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
    """Resolve each `..` in an entry of --files-from, so that it stays within the source."""
    names: list[bytes] = []
    for component in name.split(b"/"):
        if component != b"..":
            names.append(component)
        else:
            while names and names.pop() in (b"", b"."):
                pass
    return (b"/".join(names) + b"/" * name.endswith(b"/..")).lstrip(b"/")
