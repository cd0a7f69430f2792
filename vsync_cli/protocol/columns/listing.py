"""The listing as it travels: columns of text that compress well and change little under edits.

No entry refers to another's position, so a renamed folder is one edit and one move. Whatever
`unpack` returns is a tree of plain, distinct names within the limits. docs/internals/protocol.md
has the layout.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, pairwise
from operator import lt, not_
from stat import (
    S_IFBLK,
    S_IFCHR,
    S_IFDIR,
    S_IFIFO,
    S_IFLNK,
    S_IFREG,
    S_IFSOCK,
    S_ISDIR,
    S_ISLNK,
    S_ISREG,
)

from vsync_cli.errors import ProtocolError
from vsync_cli.tree.listing import (
    MAX_FOLDER_PATHS,
    MAX_PATH,
    Cover,
    Folder,
    Listing,
    folder_order,
    join,
)
from vsync_cli.tree.read.holes import MAX_HOLES

COLUMNS = 9
MAX_ENTRIES = 10_000_000
MAX_NAME = 1023  # macOS allows 255 characters, which may take more bytes than that
_MAX_DIGITS = 20

_LEAF_KINDS = {S_IFREG, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK}
_COVERS = {cover.value: cover for cover in Cover}
_NOT_NAMES = {b"", b".", b".."}


def pack(listing: Listing) -> list[bytes]:
    links = (
        number
        for index, first in sorted(listing.first_names.items())
        for number in (index, index - first)
    )
    holes = (
        number
        for index, ranges in listing.holes.items()
        for number in (index, len(ranges), *chain.from_iterable(ranges))
    )
    return [
        b"".join(_pack_names(listing)),
        *map(pack_numbers, _folders_first(listing)),
        b"".join(target + b"\0" for target in listing.targets.values()),
        pack_numbers(list(links)),
        pack_numbers(list(holes)),
    ]


def unpack(columns: Sequence[bytes], known: tuple[Listing, list[bytes]] | None = None) -> Listing:
    """Return the listing in these columns, or raise ProtocolError if it is unsound.

    `known` is a listing of our own with its columns. A column that equals ours is not parsed.
    """
    names, *numbers, targets, links, holes = columns[:COLUMNS]
    listing, ready = Listing(), {}
    try:
        if known and known[1][0] == names:
            listing.share_names(known[0])
            ready = dict(zip(known[1][1:], known[0].numbers, strict=False))
        else:
            _unpack_names(names, listing)
        places = _places(listing) if set(numbers).difference(ready) else array("I")
        listing.numbers = [
            ready[column][:] if column in ready else _in_listing_order(column, places)
            for column in numbers
        ]
        _check_kinds(listing)
        _unpack_targets(targets, listing)
        _unpack_links(unpack_numbers(links), listing)
        _unpack_holes(unpack_numbers(holes), listing)
    except (ValueError, OverflowError, IndexError) as error:
        raise ProtocolError(f"the far end's listing is refused: {error}.") from None
    return listing


def _pack_names(listing: Listing) -> Iterator[bytes]:
    """Yield each folder as a dot for each level climbed, its cover, its name and its leaves."""
    depth = -1
    for folder in listing.folders.values():
        previous, depth = depth, folder.path.count(b"/") + bool(folder.path)
        names = b"\0".join(listing.names[folder.start : folder.stop])
        yield b"." * (previous - depth + 1) + folder.cover.value + names + b"/"


def _unpack_names(column: bytes, listing: Listing) -> None:
    if column.count(b"/") + column.count(b"\0") > MAX_ENTRIES:
        raise ValueError(f"it has more than {MAX_ENTRIES:,} entries")
    *blocks, rest = column.split(b"/")
    if rest or not blocks:
        raise ValueError("its names end early")
    if blocks[0][1:2] not in (b"", b"\0") or blocks[0].startswith(b"."):
        raise ValueError("it does not begin with the root")
    above: list[bytes] = []  # the paths from the root down to the last folder read
    room, entries = MAX_FOLDER_PATHS, listing.names
    for block in blocks:
        marked = block.lstrip(b".")
        names, levels = marked[1:].split(b"\0"), len(above) - (len(block) - len(marked))
        if above and not names[0]:
            raise ValueError("a name is empty, . or ..")
        if above and levels < 1:
            raise ValueError("it climbs above the root")
        path = join(above[levels - 1], names[0]) if above else b""
        above[levels:] = [path]
        room -= len(path)
        if room < 0 or len(path) > MAX_PATH:
            raise ValueError("its folders are nested past the limit")
        if not (cover := _COVERS.get(marked[:1])):
            raise ValueError("a folder's cover is unknown")
        if path in listing.folders or (path and cover is Cover.BARE):
            raise ValueError(f"the folder {path!r} is repeated or bare")
        if len(names) > 2:
            _check_rising(names[1:])
        listing.add_folder(Folder(path, len(entries), len(entries) + len(names), cover))
        entries += names
    _check_names(entries[1:])
    for folder in listing.folders.values():
        if len(folder.subfolders) > 1:
            _check_rising(list(map(folder_order, folder.subfolders)))
        leaves = folder.subfolders and listing.leaf_names(folder)
        if leaves and (both := set(folder.subfolders).intersection(leaves)):
            raise ValueError(f"the name {both.pop()!r} is repeated")


def _check_names(names: list[bytes]) -> None:
    if not _NOT_NAMES.isdisjoint(names):
        raise ValueError("a name is empty, . or ..")
    if max(map(len, names), default=0) > MAX_NAME:
        raise ValueError(f"a name is longer than {MAX_NAME} bytes")


def _check_rising(names: list[bytes]) -> None:
    if not all(map(lt, names, names[1:])):
        raise ValueError("names are repeated or out of order")


def _folders_first(listing: Listing) -> Iterator[list[int]]:
    """Yield the columns of numbers, with folders first: they are more like each other."""
    is_folder = bytes(map(S_ISDIR, listing.modes))
    is_leaf = bytes(map(not_, is_folder))
    for column in listing.numbers:
        yield [*compress(column, is_folder), *compress(column, is_leaf)] if any(column) else []


def _in_listing_order(column: bytes, places: "array[int]") -> "array[int]":
    """Parse a column, and undo the order of `_folders_first`."""
    if column and column.count(b" ") != len(places):
        raise ValueError("its columns differ in length")
    if not column:
        return array("q", [0]) * len(places)
    return array("q", map(unpack_numbers(column).__getitem__, places))


def _places(listing: Listing) -> "array[int]":
    """Return the place at which `_folders_first` puts each entry."""
    places, count = array("I"), len(listing.folders)
    for number, folder in enumerate(listing.folders.values()):
        places.append(number)
        places.extend(range(folder.start + count - number, folder.stop + count - number - 1))
    return places


def pack_numbers(numbers: Sequence[int]) -> bytes:
    """Return decimal numbers, each followed by a space. A repeat is only the space."""
    pairs = pairwise(chain([0], numbers))
    return b"".join([b" " if last == number else b"%d " % number for last, number in pairs])


def unpack_numbers(column: bytes) -> "array[int]":
    if column.count(b" ") > 2 * MAX_ENTRIES:
        raise ValueError("a column is too long")
    *words, rest = column.split(b" ")
    if rest or max(map(len, words), default=0) > _MAX_DIGITS:
        raise ValueError("a number is malformed")
    last = 0
    return array("q", [(last := int(word)) if word else last for word in words])


def _check_kinds(listing: Listing) -> None:
    kinds: Counter[int] = Counter()
    for mode, times in Counter(listing.modes).items():
        kinds[mode & ~0o7777] += times
    folders = listing.folders.values()
    if (
        kinds.pop(S_IFDIR, 0) != len(folders)
        or not _LEAF_KINDS.issuperset(kinds)
        or not all(S_ISDIR(listing.modes[folder.start]) for folder in folders)
    ):
        raise ValueError("a mode does not fit its entry")
    if min(min(listing.sizes), min(listing.users), min(listing.groups)) < 0:
        raise ValueError("a size or an account is negative")


def _unpack_targets(column: bytes, listing: Listing) -> None:
    links = [index for index, is_link in enumerate(map(S_ISLNK, listing.modes)) if is_link]
    if column.count(b"\0") != len(links):
        raise ValueError("its symlinks and their targets differ in number")
    listing.targets = dict(zip(links, column.split(b"\0"), strict=False))
    if max(map(len, listing.targets.values()), default=0) > MAX_PATH:
        raise ValueError("a symlink's target is too long")


def _unpack_links(numbers: Sequence[int], listing: Listing) -> None:
    for index, back in _twos(numbers):
        first = index - back
        listing.first_names[index] = first
        if (
            not 0 < first <= index < len(listing)
            or listing.first_names.get(first) != first
            or listing.modes[first] & ~0o7777 not in _LEAF_KINDS
            or listing.modes[first] & ~0o7777 != listing.modes[index] & ~0o7777
        ):
            raise ValueError("a hard link does not fit its first name")


def _unpack_holes(numbers: Sequence[int], listing: Listing) -> None:
    at = 0
    while at < len(numbers):
        index, count = numbers[at : at + 2]
        if not (0 < index < len(listing) and S_ISREG(listing.modes[index]) and count > 0):
            raise ValueError("holes are given for what is not a file")
        start, at = at + 2, at + 2 + 2 * count
        if at > len(numbers) or not holes_fit(numbers[start:at], listing.sizes[index]):
            raise ValueError("holes do not fit their file")
        listing.holes[index] = tuple(_twos(numbers[start:at]))


def holes_fit(edges: Sequence[int], size: int) -> bool:
    """Whether `edges` are the starts and stops of holes in a file of `size`."""
    return (
        len(edges) % 2 == 0
        and len(edges) <= 2 * MAX_HOLES
        and all(left <= right for left, right in pairwise([0, *edges, size]))
    )


def _twos(numbers: Sequence[int]) -> Iterable[tuple[int, int]]:
    return zip(numbers[::2], numbers[1::2], strict=True)
