"""FOLDER_SIZES: what the sender's disk gives as the size of each folder, for --list-only.

The listing leaves these out, since they differ between two copies of one tree.
"""

from collections.abc import Sequence
from contextlib import suppress

from vsync_cli.protocol.fields import as_bytes, first, malformed
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.walk import Root, Walker

_WIDTH = 4  # bytes for each folder


def tell_folder_sizes(wire: Wire, listing: Listing, roots: Sequence[Root], walker: Walker) -> None:
    sizes = bytearray()
    for folder in listing.folders.values():
        size = 0
        with suppress(OSError, IndexError):  # it has gone, or is a root that no source gave
            size = walker.status(roots[folder.start], folder.path).st_size
        sizes += min(size, 256**_WIDTH - 1).to_bytes(_WIDTH)
    wire.tell(Kind.FOLDER_SIZES, bytes(sizes))


def ask_folder_sizes(wire: Wire, listing: Listing) -> None:
    """Ask for the folders' sizes, and put them into the listing."""
    wire.tell(Kind.FOLDER_SIZES)
    sizes = as_bytes(first(1, wire.expect(Kind.FOLDER_SIZES))[0])
    if len(sizes) != _WIDTH * len(listing.folders):
        raise malformed("the sizes are not those of the listed folders")
    for at, folder in enumerate(listing.folders.values()):
        listing.sizes[folder.start] = int.from_bytes(sizes[_WIDTH * at : _WIDTH * (at + 1)])
