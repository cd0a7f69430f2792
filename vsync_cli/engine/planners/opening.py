"""Whether a conversation begins with a ladder. Only one that does loads the ladder's modules."""

from collections.abc import Sequence
from math import log2
from typing import TYPE_CHECKING

from vsync_cli.codes.ladder import UNIT
from vsync_cli.engine.interface import Content, Pair, Rounds
from vsync_cli.engine.planners.anchor_spans import do_anchors_mislead
from vsync_cli.engine.planners.costs import ROUNDS_FOR_CODES, SLOW_LINK, Prices

if TYPE_CHECKING:
    from vsync_cli.engine.planners.gauge_choice import GaugeChoice

LEAST_SIZE = 1 << 14  # below this a gauge costs about as much as it saves
# Splitting needs no gauge, and its codes mend an edit in a long piece. It is the cheaper if it has
# a round for each level of the sequence but so many. By trial, on text, tables and archives.
SPARED_LEVELS = 8
LEVELS_BY_ROUND = 4.5  # that it may take, against a ladder that cannot come in instalments
# What a ladder takes beyond splitting, at both ends together: to load, and for each byte.
LADDER_SECONDS, BYTE_SECONDS = 0.012, 12e-9
SPARED_ROUNDS = 3  # that splitting takes beyond a ladder's one, with the time of its further bytes


def choose_gauge(
    pairs: Sequence[Pair],
    rounds: Rounds,
    prices: Prices | None,
    hash_bits: int | None = None,
    *,
    old: Content | None = None,
    spares_flights: bool = True,
    has_instalments: bool = True,
) -> "GaugeChoice | None":
    """Return None if ordinary rounds will do better. The `prices` count under "auto" alone."""
    size = sum(pair.size for pair in pairs if pair.old_start < pair.old_stop)
    if size < (LEAST_SIZE if hash_bits is None else 1):
        return None
    if rounds == "auto":
        if not prices or 4 * size <= prices.round:  # two round trips may cost more than the whole
            return None
        seconds = LADDER_SECONDS + BYTE_SECONDS * sum(pair.size for pair in pairs)
        is_quick = has_instalments and seconds * prices.second < SPARED_ROUNDS * prices.round
        return _choice(0, prices, hash_bits) if spares_flights or is_quick else None
    levels = log2(size / UNIT)
    most = levels - SPARED_LEVELS if has_instalments else levels / LEVELS_BY_ROUND
    if rounds != 1 and old and do_anchors_mislead(old, pairs):  # so it must not be left to them
        rounds = ROUNDS_FOR_CODES if rounds == "max" else min(rounds, ROUNDS_FOR_CODES)
    elif rounds == "max" or rounds > max(most, 1):
        return None
    return _choice(rounds - 1, SLOW_LINK, hash_bits)


def _choice(rounds_after: int, prices: Prices, hash_bits: int | None) -> "GaugeChoice":
    from vsync_cli.engine.planners.gauge_choice import GaugeChoice

    return GaugeChoice(rounds_after, prices, hash_bits)
