"""What syncing a file through its view costs in time, at both ends together.

The speeds are inflated bytes a second on a 2 GHz core; docs/views.md has the measurements. Only
their rough size matters.
"""

from vsync_cli.views.methods import TOKENS, level_of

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
