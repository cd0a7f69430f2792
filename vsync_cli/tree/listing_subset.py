"""Makes a listing of some of another's entries."""

from array import array
from collections import Counter
from collections.abc import Container
from typing import TypeVar

from vsync_cli.tree.listing import Folder, Listing, split

Value = TypeVar("Value")


def without(listing: Listing, dropped: Container[int]) -> tuple[Listing, "array[int]"]:
    """Return the other entries, and the index that each of them had.

    A folder takes with it all that it holds. The root stays.
    """
    result, order = Listing(), array("q")
    for path, old in listing.folders.items():
        if not path or (old.start not in dropped and split(path)[0] in result.folders):
            start = len(order)
            order.extend([old.start, *(leaf for leaf in old.leaves if leaf not in dropped)])
            result.add_folder(Folder(path, start, len(order), old.cover))
    noted = {*listing.targets, *listing.first_names, *listing.holes}
    moved = {old: new for new, old in enumerate(order) if old in noted}

    def renumbered(values: dict[int, Value]) -> dict[int, Value]:
        return {moved[index]: value for index, value in values.items() if index in moved}

    def picked(column: list[Value]) -> list[Value]:
        return [column[index] for index in order] if column else []

    result.names = picked(listing.names)
    result.numbers = [array("q", map(column.__getitem__, order)) for column in listing.numbers]
    result.atimes = array("q", picked(listing.atimes.tolist()))
    result.xattrs, result.acls = picked(listing.xattrs), picked(listing.acls)
    result.targets, result.holes = renumbered(listing.targets), renumbered(listing.holes)
    sets, firsts = renumbered(listing.first_names), dict[int, int]()
    sizes = Counter(sets.values())
    result.first_names = {
        index: firsts.setdefault(old, index)
        for index, old in sorted(sets.items())
        if sizes[old] > 1
    }
    result.missing, result.gitignores = listing.missing, listing.gitignores
    return result, order
