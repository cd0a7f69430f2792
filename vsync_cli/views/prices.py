"""What syncing a file through its view costs: time at both ends together, and memory at each.

The speeds are inflated bytes a second on a 2 GHz core; docs/views.md has the measurements. Only
their rough size matters.
"""

import sys

from vsync_cli.views.archive import largest_view
from vsync_cli.views.methods import TOKENS, level_of

# A conversation cannot go on once memory runs out, so views are taken only with room for the worst:
# zstd's tables, the views that are held, the engine's cache, and its pieces where edits are dense.
LEAST_MEMORY, MOST_MEMORY = 192 << 20, 512 << 20
_MEMORY_BY_BYTE = 8

_MATCHER = (90e6, 90e6, 50e6, 50e6, 45e6, 40e6, 35e6, 28e6, 15e6)  # by level; it runs at each end
_TOKENS = 240e6  # likewise: the mean of reading them and writing them
_BASIS = 180e6
_ENGINE = 100e6  # which has that much more to go through
_MEMBER_SECONDS = 250e-6  # in the view, the basis and the repacking
_CHOOSING_SECONDS = 1e-3


def seconds(unpacked: int, method: int, members: int = 1) -> float:
    speed = _TOKENS if method == TOKENS else _MATCHER[level_of(method) - 1]
    by_bytes = unpacked * (2 / speed + 1 / _BASIS + 1 / _ENGINE)
    return by_bytes + members * _MEMBER_SECONDS + _CHOOSING_SECONDS


def break_even(packed: int, unpacked: int, method: int, members: int = 1) -> float:
    """The bytes a second at which a link carries the packed members in that time."""
    return packed / seconds(unpacked, method, members)


def most_unpacked(packed: int, bandwidth: float, method: int, members: int = 1) -> int:
    """The largest unpacked size at which a view is quicker than sending the packed members."""
    fixed = seconds(0, method, members)
    return int((packed / max(bandwidth, 1) - fixed) / (seconds(1, method, members) - fixed))


def largest_basis(size: int, bandwidth: float) -> int:
    """The longest basis that is worth unpacking for a new file of `size` bytes."""
    return min(int(size / max(bandwidth, 1) / (1 / _BASIS + 1 / _ENGINE)), largest_view(size))


def affordable_size(memory: int) -> int:
    """The largest conversation with views, in bytes, that so much free memory is sure to hold."""
    return sys.maxsize if memory >= MOST_MEMORY else (memory - LEAST_MEMORY) // _MEMORY_BY_BYTE
