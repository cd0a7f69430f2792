"""What the literals of a lacking block will cost, as the sender can tell before it knows which.

Edits seldom lie in average data: in an archive they are in the headers, which compress to nearly
nothing. Where the gauge points out enough lacking windows, those are compressed as a trial.
"""

from collections.abc import Iterable
from itertools import chain, starmap
from math import sqrt
from typing import NamedTuple

from vsync_cli.codes.gauge import SPAN_LEVELS
from vsync_cli.codes.ladder import UNIT
from vsync_cli.engine.interface import Range
from vsync_cli.engine.literals import compressed_size
from vsync_cli.engine.one_round.excerpt import Excerpt

FEWEST_SUSPECTS = 8
ENOUGH_SUSPECTS = 32  # where cheap and dear edits mix, fewer may all be of one sort
TRIAL_BYTES = 1 << 16  # of windows, for each length
LONGEST_TRIED = 2048
INNOCENT = 1 / 4  # of the suspects, at the gauge's load; the dearest are taken to be those
NEIGHBOURS = 512  # bytes on each side, as the primer
TRIAL_LEVEL = 6
HARDER = 1.25  # what a trial shrinks to r, a long stream at a high level shrinks to r to this power
_LONG_SAMPLES, _LONG_SAMPLE_BYTES = 16, 1 << 15
_SAMPLES, _SAMPLE_BYTES = 48, 1024


class LiteralPrices(NamedTuple):
    """Bits for a byte."""

    lacking: list[float]  # in the lacking blocks of each level
    bulk: float  # if all is sent


def literal_prices(new: Excerpt, suspects: list[list[int]], novelty: float) -> LiteralPrices:
    """`suspects` are the ends of windows of each gauged length."""
    sizes = [UNIT << SPAN_LEVELS * span for span in range(len(suspects))]
    tried = {
        span: _trial(new, ends, size)
        for span, (ends, size) in enumerate(zip(suspects, sizes, strict=True))
        if len(ends) >= FEWEST_SUSPECTS and size <= LONGEST_TRIED
    }
    if not any(len(suspects[span]) >= ENOUGH_SUSPECTS for span in tried):
        tried = {len(sizes) - 1: _average(new)}
    # The shorter a block, the more of it is the edit itself, so the dearer each of its bytes is.
    prices = [
        max(ratio for each, ratio in tried.items() if each >= min(span, max(tried)))
        for span in range(len(sizes))
    ]
    between = [
        sqrt(one * other) for one, other in zip(prices, prices[1:] + prices[-1:], strict=True)
    ]
    ratios = (ratio for pair in zip(prices, between, strict=True) for ratio in pair)
    return LiteralPrices([8 * ratio**HARDER for ratio in ratios], 8 * min(_bulk(new), novelty))


def _bulk(new: Excerpt) -> float:
    """Long samples show what repeats from afar."""
    starts = range(0, new.size, max(new.size // _LONG_SAMPLES, _LONG_SAMPLE_BYTES))
    data = b"".join(new.read(start, min(start + _LONG_SAMPLE_BYTES, new.size)) for start in starts)
    return min(compressed_size(data) / len(data), 1)


def _trial(new: Excerpt, ends: list[int], size: int) -> float:
    ends = ends[:: 1 + len(ends) * size // TRIAL_BYTES]
    windows = {end: new.read(max(end - size, 0), end) for end in ends}
    cheapest = sorted(ends, key=lambda end: compressed_size(windows[end]))
    kept = _union(
        (max(end - size, 0), end) for end in cheapest[: round(len(ends) * (1 - INNOCENT))]
    )
    edges = [0, *chain.from_iterable(kept), new.size]
    sides = _union(  # of each gap between windows, so that no window is in its own primer
        side
        for start, stop in zip(edges[::2], edges[1::2], strict=True)
        for side in ((start, min(start + NEIGHBOURS, stop)), (max(stop - NEIGHBOURS, start), stop))
    )
    data, primer = (b"".join(starmap(new.read, ranges)) for ranges in (kept, sides))
    return min(compressed_size(data, TRIAL_LEVEL, primer) / len(data), 1)


def _union(ranges: Iterable[Range]) -> list[Range]:
    joined: list[Range] = []
    for start, stop in sorted(ranges):
        if joined and start <= joined[-1][1]:
            start, stop = joined[-1][0], max(stop, joined.pop()[1])
        joined.append((start, stop))
    return joined


def _average(new: Excerpt) -> float:
    """Edits lie where there is something to edit, so each sample counts by its own cost."""
    starts = range(0, new.size, max(new.size // _SAMPLES, _SAMPLE_BYTES))
    samples = [new.read(start, min(start + _SAMPLE_BYTES, new.size)) for start in starts]
    ratios = [min(compressed_size(sample) / len(sample), 1) for sample in samples]
    together = min(compressed_size(b"".join(samples)) / sum(map(len, samples)), 1)
    return together * len(ratios) * sum(ratio**2 for ratio in ratios) / sum(ratios) ** 2
