"""Symlinks at the destination that stand for folders, under -K and --no-implied-dirs.

They are found before anything changes, and each is tied to the very folder that it led to then.
So nothing that the sender has made or replaced since can lead anywhere else.
"""

import errno
import os
from collections import defaultdict
from contextlib import suppress
from functools import partial
from stat import S_IFDIR, S_ISLNK

from vsync_cli.protocol.session import Session
from vsync_cli.receiving.destination import Destination
from vsync_cli.tree.listing import Cover, Listing, join, split
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.scan.source_arguments import SourceArgument
from vsync_cli.tree.walk import Root, Walker


def follow_folder_symlinks(
    session: Session, destination: Destination, listing: Listing, source_args: list[SourceArgument]
) -> list[bytes]:
    """Graft the symlinks' folders onto the root. Return the paths that --delete must spare.

    -K follows any symlink where the listing has a folder. --no-implied-dirs follows one only in
    place of a folder that merely leads to a source, and only within the destination.
    """
    options, access, root = session.options, session.access, destination.root
    if not options.implied_dirs:
        _strip_implied_folders(listing, source_args)
    within = os.path.join(access.real(root, b""), b"")
    scanned, reached, targets = destination.own_if_of_root.folders, {b""}, dict[bytes, bytes]()
    with Walker() as walker:
        for path, folder in listing.folders.items():
            is_eligible = options.keep_dirlinks or folder.cover is Cover.BARE
            if not path or split(path)[0] not in reached:
                continue
            with suppress(OSError):  # it is not there, or plan will say what is wrong
                is_unscanned = is_eligible and path not in scanned
                if is_unscanned and S_ISLNK(walker.status(root, path).st_mode):
                    target = os.path.realpath(access.real(root, path))
                    is_allowed = options.keep_dirlinks or (target + b"/").startswith(within)
                    if is_allowed and _graft(access, root, path, target):
                        targets[path] = target
                reached.add(path)
    if not (options.keep_dirlinks and options.delete):
        return []
    aliases, shared = _overlaps(listing, targets | {b"": access.real(root, b"")})
    for path in sorted(shared):
        shown = root.show(path)
        session.journal.warn(f"nothing is deleted in {shown}: another path leads there too.", 0)
    return [*aliases, *shared]


def _strip_implied_folders(listing: Listing, source_args: list[SourceArgument]) -> None:
    """Make the folders that only lead to a source bare, so that their attributes stay."""
    named = {argument.path for argument in source_args}
    leading = {split(path)[0] for path in listing.missing}
    for path, folder in listing.folders.items():
        leads_on = folder.leaves or folder.subfolders or path in leading
        is_in_a_source = path and listing.folders[split(path)[0]].is_whole
        if folder.cover is Cover.SOME and leads_on and not (path in named or is_in_a_source):
            folder.cover, listing.modes[folder.start] = Cover.BARE, S_IFDIR | 0o777


def _graft(access: PathAccess, root: Root, path: bytes, target: bytes) -> bool:
    """Graft the folder at `target` onto `path`. Return whether it is a folder that may be used."""
    shown = os.fsencode(root.show(path))
    try:
        descriptor = access.open_real(target)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            root.grafts[path] = Root(None, shown, partial(_refuse, error))
        return False
    try:
        root.grafts[path] = Root(None, shown, partial(_open, access, target, os.fstat(descriptor)))
    finally:
        os.close(descriptor)
    return True


def _open(access: PathAccess, target: bytes, found: os.stat_result) -> int:
    descriptor = access.open_real(target)
    if not os.path.samestat(os.fstat(descriptor), found):
        os.close(descriptor)
        raise OSError(errno.ESTALE, "The folder that its symlink led to has been replaced")
    return descriptor


def _refuse(error: OSError) -> int:
    raise OSError(error.errno, error.strerror)


def _overlaps(listing: Listing, targets: dict[bytes, bytes]) -> tuple[list[bytes], set[bytes]]:
    """Return the other paths to grafted folders, and the listed paths that share a folder.

    A folder that is reached by two paths holds the entries of both, and so must lose none.
    """
    ways: dict[bytes, list[bytes]] = defaultdict(list)  # the paths that lead to each real folder
    for path, target in targets.items():
        ways[target.rstrip(b"/")].append(path)
    aliases, shared = [], set[bytes]()
    for target, paths in ways.items():
        shared.update(paths if len(paths) > 1 else ())
        outer = target
        while outer:
            outer = split(outer)[0]
            for way in ways.get(outer, ()):
                aliases.append(alias := join(way, target[len(outer) + 1 :]))
                shared.update(paths if alias in listing.folders else ())
                shared.update([way] if b"" in paths else ())  # that folder holds the destination
    return aliases, shared
