"""A method is one byte that says how streams are opened: as tokens, or plain with which matcher.

Its low four bits are the level, the next three are zlib's memLevel less 2, and the top bit says
that the input was compressed in chunks, as pigz does.
"""

TOKENS = 0
AS_BEFORE = 0  # in place of a method, in any segment but a stream's first
LEVELS = (6, 9, 1, 5, 4, 7, 8, 3, 2)  # the likeliest first, which wins a tie
MEMORIES = range(2, 10)
USUAL_MEMORY = 8  # zlib's default, and what GNU gzip and Info-ZIP amount to


def plain(level: int = 6, memory: int = USUAL_MEMORY) -> int:
    return level | (memory - MEMORIES.start) << 4


def is_method(method: int) -> bool:
    return method == TOKENS or (0 < method < 256 and level_of(method) in LEVELS)


def level_of(method: int) -> int:
    return method & 15


def at_level(method: int, level: int) -> int:
    return method & ~15 | level


def in_chunks(method: int) -> int:
    return method | 128
