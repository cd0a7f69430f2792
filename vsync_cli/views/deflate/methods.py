"""A method is one byte that says how streams are opened: as tokens, or plain with which matcher.

For zlib's family its low four bits are the level, the next three are memLevel less 2, and the top
bit says that the input was compressed in chunks, as pigz does. For Go's encoder the low four bits
are 10, and the level is in the high four.
"""

TOKENS = 0
AS_BEFORE = 0  # in place of a method, in any segment but a stream's first
LEVELS = (6, 9, 1, 5, 4, 7, 8, 3, 2)  # the likeliest first, which wins a tie
MEMORIES = range(2, 10)
USUAL_MEMORY = 8  # zlib's default, and what GNU gzip and Info-ZIP amount to
_GO = 10
GO_METHODS = tuple(_GO | level << 4 for level in (6, 1, 9, 5, 4, 7, 8))

# Inflated bytes a second on a 2 GHz core. Only their rough size matters.
_MATCHER = (90e6, 90e6, 50e6, 50e6, 45e6, 40e6, 35e6, 28e6, 15e6)  # by level; it runs at each end
_TOKENS = 240e6  # likewise: the mean of reading them and writing them
_BASIS = 180e6
_ENGINE = 100e6  # which has that much more to go through


def plain(level: int = 6, memory: int = USUAL_MEMORY) -> int:
    return level | (memory - MEMORIES.start) << 4


def is_method(method: int) -> bool:
    return method in (TOKENS, *GO_METHODS) or (0 < method < 256 and method & 15 in LEVELS)


def at_other_levels(method: int) -> tuple[int, ...]:
    return GO_METHODS if method in GO_METHODS else tuple(method & ~15 | level for level in LEVELS)


def in_chunks(method: int) -> int:
    return method if method in GO_METHODS else method | 128


def seconds_a_byte(method: int) -> float:
    """Return the work of both ends on each inflated byte."""
    level = method >> 4 if method in GO_METHODS else method & 15
    return 2 / (_TOKENS if method == TOKENS else _MATCHER[level - 1]) + 1 / _BASIS + 1 / _ENGINE
