"""What views may cost beside each codec's own time: memory, and the work on a basis."""

import sys

from vsync_cli.views.sources import largest_view

# A conversation cannot go on once memory runs out, so views are taken only with room for the worst:
# zstd's tables, the views that are held, the engine's cache, and its pieces where edits are dense.
LEAST_MEMORY, MOST_MEMORY = 192 << 20, 512 << 20
_MEMORY_BY_BYTE = 8
_BASIS_SPEED = 64e6  # bytes a second, to make a basis and have the engine go through it


def largest_basis(size: int, bandwidth: float) -> int:
    """Return the longest basis that is worth unpacking for a new file of `size` bytes."""
    return min(int(size / max(bandwidth, 1) * _BASIS_SPEED), largest_view(size))


def affordable_size(memory: int) -> int:
    """The largest conversation with views, in bytes, that so much free memory is sure to hold."""
    return sys.maxsize if memory >= MOST_MEMORY else (memory - LEAST_MEMORY) // _MEMORY_BY_BYTE
