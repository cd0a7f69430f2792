"""--prune-empty-dirs: takes out of a listing the folders that hold nothing but such folders."""

from array import array
from collections.abc import Callable
from typing import TypeVar

from vsync_cli.tree.listing import Folder, Listing, split
from vsync_cli.tree.walk import Root

Value = TypeVar("Value")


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

    result, order = Listing(), array("q")
    for old in (folder for path, folder in listing.folders.items() if path in kept):
        start = len(order)
        order.extend(range(old.start, old.stop))
        result.add_folder(Folder(old.path, start, len(order), old.cover))
    noted = {*listing.targets, *listing.first_names, *listing.holes}
    moved = {old: new for new, old in enumerate(order) if old in noted}

    def renumbered(values: dict[int, Value]) -> dict[int, Value]:
        return {moved[index]: value for index, value in values.items()}

    result.names = [listing.names[index] for index in order]
    result.numbers = [array("q", map(column.__getitem__, order)) for column in listing.numbers]
    result.targets, result.holes = renumbered(listing.targets), renumbered(listing.holes)
    result.first_names = {moved[at]: moved[first] for at, first in listing.first_names.items()}
    result.missing, result.gitignores = listing.missing, listing.gitignores
    return result, [roots[index] for index in order]
