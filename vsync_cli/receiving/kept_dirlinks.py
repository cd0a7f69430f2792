"""--keep-dirlinks: a symlink to a folder, where the listing has a folder, stands for that folder.

They are found before anything changes, and each is tied to the very folder that it led to then.
So nothing that the sender has made or replaced since can lead anywhere else.
"""

import errno
import os
from collections import defaultdict
from contextlib import suppress
from functools import partial
from stat import S_ISLNK

from vsync_cli.receiving.context import Context
from vsync_cli.tree.listing import join, split
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.walk import Root


def keep_dirlinks(context: Context) -> list[bytes]:
    """Grafts the folders on. Returns the paths in which --delete would harm another's entries."""
    own = context.own.folders if context.own_is_destination else {}
    walker, present, targets = context.walker, {b""}, dict[bytes, bytes]()
    for path in context.listing.folders:
        if path and split(path)[0] in present:
            with suppress(OSError):  # it is not there, or the worklist will say what is wrong
                is_link = path not in own and S_ISLNK(walker.status(context.root, path).st_mode)
                if is_link and (target := graft(context, path)):
                    targets[path] = target
                present.add(path)
    return _overlaps(context, targets) if context.options.delete else []


def graft(context: Context, path: bytes) -> bytes | None:
    """Returns the real path of the folder, if the symlink leads to one that may be used."""
    access, root = context.session.access, context.root
    target, shown = os.path.realpath(access.real(root, path)), os.fsencode(root.show(path))
    try:
        descriptor = access.open_real(target)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            root.grafts[path] = Root(None, shown, partial(_refuse, error))
        return None
    try:
        root.grafts[path] = Root(None, shown, partial(_open, access, target, os.fstat(descriptor)))
    finally:
        os.close(descriptor)
    return target


def _open(access: PathAccess, target: bytes, found: os.stat_result) -> int:
    descriptor = access.open_real(target)
    if not os.path.samestat(os.fstat(descriptor), found):
        os.close(descriptor)
        raise OSError(errno.ESTALE, "The folder that its symlink led to has been replaced")
    return descriptor


def _refuse(error: OSError) -> int:
    raise OSError(error.errno, error.strerror)


def _overlaps(context: Context, targets: dict[bytes, bytes]) -> list[bytes]:
    """A folder that is reached by two paths holds the entries of both, and so loses none."""
    ways: dict[bytes, list[bytes]] = defaultdict(list)  # the paths that lead to each real folder
    for path, target in (targets | {b"": context.session.access.real(context.root, b"")}).items():
        ways[target.rstrip(b"/")].append(path)
    spared, shared = [], set[bytes]()
    for target, paths in ways.items():
        shared.update(paths if len(paths) > 1 else ())
        outer = target
        while outer:
            outer = split(outer)[0]
            for way in ways.get(outer, ()):
                spared.append(alias := join(way, target[len(outer) + 1 :]))
                shared.update(paths if alias in context.listing.folders else ())
                shared.update([way] if b"" in paths else ())  # it holds the whole destination
    for path in sorted(shared):
        shown = context.root.show(path)
        context.journal.warn(f"nothing is deleted in {shown}: another path leads there too.", 0)
    return [*spared, *shared]
