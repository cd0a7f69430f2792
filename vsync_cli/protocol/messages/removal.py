"""REMOVE: the receiver has these entries for good, so the sender may remove its own.

The sender answers each request with an empty REMOVE when it has dealt with the entries. If both
ends have PROMPT, a request may come at any time, even during a conversation, and a request without
a mark is the last.
"""

from collections.abc import Sequence
from stat import S_ISDIR

from vsync_cli.protocol.fields import as_bytes, as_int, as_list, first, malformed
from vsync_cli.protocol.wire import Fields, Kind, Wire
from vsync_cli.tree.arrival_proofs import MAX_PROOFS, ArrivalProof
from vsync_cli.tree.listing import Listing
from vsync_cli.tree.temp_files import MARK_SIZE


def write_removal(wire: Wire, mark: bytes | None, proofs: Sequence[ArrivalProof]) -> None:
    last, steps = -1, list[Fields]()
    for entry, digest, inode, is_marked in proofs:
        steps.append([entry - last, digest, inode, is_marked])
        last = entry
    wire.tell(Kind.REMOVE, mark, steps)


def read_removal(message: Fields, listing: Listing) -> tuple[bytes | None, list[ArrivalProof]]:
    mark, steps = first(2, message)
    if mark is None:
        return None, []
    if len(mark := as_bytes(mark)) != MARK_SIZE or len(as_list(steps)) > MAX_PROOFS:
        raise malformed("a removal is past its limits")
    entry, proofs = -1, []
    for record in as_list(steps):
        step, digest, inode, is_marked = first(4, [*as_list(record), 0])
        entry += as_int(step, 1, len(listing) - 1 - entry)
        if S_ISDIR(listing.modes[entry]):
            raise malformed("it asks to remove a folder")
        proofs.append(ArrivalProof(entry, as_bytes(digest), as_bytes(inode), bool(is_marked)))
    return mark, proofs
