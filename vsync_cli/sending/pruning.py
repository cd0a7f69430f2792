"""--prune-empty-dirs: takes out of a listing the folders that hold nothing but such folders."""

from collections.abc import Callable

from vsync_cli.tree.listing import Listing, split
from vsync_cli.tree.listing_subset import without
from vsync_cli.tree.walk import Root


def pruned(
    listing: Listing, roots: list[Root], is_protected: Callable[[Root, bytes], bool]
) -> tuple[Listing, list[Root]]:
    """Return the listing and its roots without empty folders.

    The root stays. A folder also stays if the filters protect it, or if a missing source is in it.
    """
    kept = {b"", *(split(path)[0] for path in listing.missing)}.intersection(listing.folders)
    for path, folder in reversed(listing.folders.items()):
        if path and (path in kept or folder.leaves or is_protected(roots[folder.start], path)):
            kept.update((path, split(path)[0]))
    if len(kept) == len(listing.folders):
        return listing, roots
    empty = {folder.start for path, folder in listing.folders.items() if path not in kept}
    result, order = without(listing, empty)
    return result, [roots[index] for index in order]
