"""--no-implied-dirs: the folders that only lead to a source under --relative are left as they are.

The listing is made to speak for what they hold alone, as it does for a bare root. One that is not
there is made with no attributes but the usual ones. A symlink in its place is followed, but only
to a folder within the destination.
"""

import os
from contextlib import suppress
from stat import S_IFDIR, S_ISLNK

from vsync_cli.receiving.context import Context
from vsync_cli.receiving.kept_dirlinks import graft
from vsync_cli.tree.listing import Cover, Listing, split
from vsync_cli.tree.source_arguments import SourceArgument


def strip_implied_folders(listing: Listing, source_args: list[SourceArgument]) -> None:
    named = {argument.path for argument in source_args}
    leading = {split(path)[0] for path in listing.missing}
    for path, folder in listing.folders.items():
        leads_on = folder.leaves or folder.subfolders or path in leading
        is_in_a_source = path and listing.folders[split(path)[0]].is_whole
        if folder.cover is Cover.SOME and leads_on and not (path in named or is_in_a_source):
            folder.cover, listing.modes[folder.start] = Cover.BARE, S_IFDIR | 0o777


def follow_implied_symlinks(context: Context) -> None:
    """Before anything changes, so that none can be of the sender's making."""
    access, root = context.session.access, context.root
    within = os.path.join(access.real(root, b""), b"")
    for path, folder in context.listing.folders.items():
        with suppress(OSError):  # it is not there, or the worklist will say what is wrong
            if (
                path
                and folder.cover is Cover.BARE
                and S_ISLNK(context.walker.status(root, path).st_mode)
                and (os.path.realpath(access.real(root, path)) + b"/").startswith(within)
            ):
                graft(context, path)
