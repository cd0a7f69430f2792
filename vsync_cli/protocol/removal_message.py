"""REMOVE: the receiver has these entries for good, so the sender may remove its own.

Each comes with what lets the sender tell that the receiver's is the same in contents, and is not
the very same entry by another way. The sender answers with an empty REMOVE when it is done.
"""

import os
from collections.abc import Sequence
from stat import S_ISDIR
from typing import NamedTuple

from xxhash import xxh3_64_digest

from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed, records
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.temp_files import MARK_SIZE, marked_name, temp_name

MAX_RECEIPTS = 10_000  # in one message


class Receipt(NamedTuple):
    entry: int  # its index in the listing
    digest: bytes  # of a file's data, read back from its place; empty for any other kind
    inode: bytes  # `inode_sign` of what the receiver has


def inode_sign(status: os.stat_result) -> bytes:
    """The same wherever a disk is mounted, and on any machine that shares it."""
    return xxh3_64_digest(b"%d %d" % (status.st_ino, status.st_ctime_ns))


def marker_name(folder: bytes, mark: bytes) -> bytes:
    """Of the empty file that the receiver has in a folder while it waits for the answer.

    If the sender sees it in its own folder of that path, the two are one, whatever disk hides that.
    """
    return temp_name(marked_name(folder), mark)


def write_removal(wire: Wire, mark: bytes, receipts: Sequence[Receipt]) -> None:
    last, steps = -1, list[Fields]()
    for entry, digest, inode in receipts:
        steps.append([entry - last, digest, inode])
        last = entry
    wire.tell(Kind.REMOVE, mark, steps)


def read_removal(message: Fields, listing: Listing) -> tuple[bytes, list[Receipt]]:
    mark, steps = first(2, message)
    if len(mark := as_bytes(mark)) != MARK_SIZE or len(as_list(steps)) > MAX_RECEIPTS:
        raise malformed("a removal is past its limits")
    entry, receipts = -1, []
    for step, digest, inode in records(3, steps):
        entry += as_int(step, 1, len(listing) - 1 - entry)
        if S_ISDIR(listing.modes[entry]):
            raise malformed("it asks to remove a folder")
        receipts.append(Receipt(entry, as_bytes(digest), as_bytes(inode)))
    return mark, receipts
