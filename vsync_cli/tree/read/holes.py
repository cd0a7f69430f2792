"""The long holes of a sparse file. They are listed, and never read or sent."""

import errno
import os
from collections.abc import Iterator

from vsync_cli.tree.listing import Holes

MAX_HOLES = 100_000  # in one file; further ones are read as zeros
HOLE_WORTHY = 16 << 20  # unstored bytes at which a file is searched for holes
_GRAIN = 1 << 20  # shorter runs of zeros cost little to read and less to send


def may_have_holes(status: os.stat_result) -> bool:
    return status.st_size - 512 * status.st_blocks >= HOLE_WORTHY


def find_holes(descriptor: int, size: int) -> Holes:
    holes: list[tuple[int, int]] = []
    for start, stop in gaps(tuple(stored_ranges(descriptor, 0, size)), size):
        start, stop = start + -start % _GRAIN, stop - stop % _GRAIN
        if start < stop:
            holes.append((start, stop))
    return tuple(holes[:MAX_HOLES])


def gaps(ranges: Holes, size: int) -> Iterator[tuple[int, int]]:
    """Yield the ranges that lie between `ranges` in a file of `size`."""
    done = 0
    for start, stop in (*ranges, (size, size)):
        if done < start:
            yield done, start
        done = stop


def data_size(holes: Holes, size: int) -> int:
    return size - sum(stop - start for start, stop in holes) if holes else size


def are_blank(descriptor: int, holes: Holes) -> bool:
    """Whether these ranges hold only zeros, be they stored or not."""
    for hole in holes:
        for start, stop in stored_ranges(descriptor, *hole):
            for at in range(start, stop, _GRAIN):
                data = os.pread(descriptor, min(_GRAIN, stop - at), at)
                if data != bytes(len(data)):
                    return False
    return True


def stored_ranges(descriptor: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Yield the ranges that may hold data: the whole range, where the disk cannot tell."""
    while start < stop:
        try:
            start = os.lseek(descriptor, start, os.SEEK_DATA)
            end = os.lseek(descriptor, start, os.SEEK_HOLE)
        except AttributeError:  # OpenBSD and NetBSD
            end = stop
        except OSError as error:
            if error.errno == errno.ENXIO:
                return
            end = stop
        if start < stop:
            yield start, min(end, stop)
        start = max(end, start + 1)
