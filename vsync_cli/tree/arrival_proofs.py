"""What a receiver shows of an entry before its source goes, under --remove-source-files.

A proof lets the sender tell that the receiver's entry has the same contents as its own, and that
it is not the very same entry, reached by another way.
"""

import os

from xxhash import xxh3_64_digest

from vsync_cli.named_tuples import NamedTuple
from vsync_cli.tree.temp_files import marked_name, temp_name

MAX_PROOFS = 10_000  # in one message


class ArrivalProof(NamedTuple):
    entry: int  # its index in the listing
    digest: bytes  # of a file's data; empty for any other kind
    inode: bytes  # the `inode_sign` of the receiver's entry; empty if that has been taken away
    is_marked: bool = False  # its folder holds a marker


def inode_sign(status: os.stat_result) -> bytes:
    """Return a sign that is the same wherever a disk is mounted, and on any machine."""
    return xxh3_64_digest(b"%d %d" % (status.st_ino, status.st_ctime_ns))


def marker_name(folder: bytes, mark: bytes) -> bytes:
    """Return the name of the empty file that the receiver keeps in a folder until it is answered.

    If the sender sees it in its own folder of that path, the two are one, whatever disk hides that.
    """
    return temp_name(marked_name(folder), mark)
